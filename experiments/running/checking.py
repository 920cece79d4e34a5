"""Holding the optimal policy's own grade against the cost that the solver claims."""

from ...baselines.numerics.refinement import TOLERANCE
from ..planning.tasks import Outcome
from .samples import smoothed

SOLVERS_COST = "the cost is the solver's"
_HALF_WIDTHS = 2.5  # of a simulation's 95% interval, so about five standard errors


def disagreement(solution: Outcome, grade: Outcome) -> str | None:
    """How the grade of the solver's policy contradicts the solver's brackets, if it does."""
    lower, upper = solution["lower"], solution["upper"]
    # A grid's policy is not quite the optimal one, and an exact grade has a tolerance too.
    slack = upper - lower + TOLERANCE * abs(solution["cost"]) + 1e-7
    if grade["unbounded"]:  # harmless if what piles up is free
        cost, how = sum(grade["cost_parts"].values()), "and rising"
        lower, slack = 0.0, slack + upper
    elif grade["status"] != "ok":
        return None
    else:
        grade = smoothed(grade)
        cost, slack = grade["cost"], slack + _HALF_WIDTHS * grade["error"]
        how = "exactly" if grade["exact"] else f"± {grade['error']:,.3g} in a simulation"
    if lower - slack <= cost <= upper + slack:
        return None
    return (
        f"the solver's policy costs {cost:,.7g} {how}, but the solver puts the optimum "
        f"between {solution['lower']:,.7g} and {upper:,.7g}"
    )


def solvers_cost_note(grade: Outcome) -> str:
    """What the optimal row's figure is, where its policy could only be simulated."""
    if grade["unbounded"] or grade["status"] != "ok":
        return f"{SOLVERS_COST}, which a simulation could not check: {grade['note']}"
    simulated = f"{grade['cost']:,.6g} ± {grade['error']:,.3g}"
    return f"{SOLVERS_COST}; its policy costs {simulated} on the simulated paths"
