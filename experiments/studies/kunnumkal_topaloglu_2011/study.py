"""The base cases with the exact optimum beside them, and the variations of one parameter."""

from collections.abc import Iterable
from statistics import fmean
from typing import Annotated, Any

from pydantic import StrictBool

from ....envs import InputError
from ....envs.simulation.sampling import MAX_PATHS
from ....envs.systems.kunnumkal_topaloglu import PROFILES
from ....envs.validation import checked, choice, is_list, whole
from ..study import Findings, Study, Table
from .contest import MEASURES, METHODS, REFERENCE, RIVALS, Contest, lead, play
from .printed import printed_figures, printed_lead

VARIATIONS: dict[str, tuple[float, ...]] = {
    "warehouse_holding_cost": (0.1, 0.3, 0.6, 0.9),
    "shortage_cost": (1, 9, 19, 29, 39),
    "zero_probability": (0, 0.25, 0.5, 0.75),
    "retailers": (1, 2, 3, 4, 5),
    "warehouse_lead_time": (1, 2, 3),
    "retailer_lead_time": (1, 2, 3),
    "horizon": (25, 50, 75, 100),
    "small_size": (0.5, 0.6, 0.7, 0.8, 0.9, 1),
    "small_holding_cost": (0.6, 0.8, 1, 1.2),
    "small_shortage_cost": (1, 9, 19, 29, 39),
}
_UNEQUAL = {"retailers": 2, "small_size": 0.9}  # the base case of the `small_` variations


def _names(value: Any, what: str, known: Iterable[str]) -> tuple[str, ...]:
    names = (choice(what, name, known) for name in (value if is_list(value) else [value]))
    return tuple(dict.fromkeys(names))


class KunnumkalTopaloglu2011(Study):
    """Five decompositions of a warehouse system: their costs and bounds, and the exact optimum.

    Attributes:
        profiles: The demand profiles. The variations leave out D0, as the paper's do.
        instances: How many of each profile.
        paths: The simulated paths behind each cost.
        optimum: Whether to solve the base cases exactly, which takes most of the time.
        vary: Parameters to vary, in place of the base cases. `full` runs those and all of these.
    """

    profiles: Annotated[tuple[str, ...], checked(_names, "profile", PROFILES)] = PROFILES
    instances: Annotated[int, checked(whole, 1, 1000)] = 7
    paths: Annotated[int, checked(whole, 2, MAX_PATHS)] = 20_000
    optimum: StrictBool = True
    vary: Annotated[tuple[str, ...], checked(_names, "parameter", VARIATIONS)] = ()

    def run(self) -> Findings:
        varied = self.vary or (tuple(VARIATIONS) if self.full else ())
        if not set(self.profiles) - ({"D0"} if varied else set()):
            raise InputError("leaves nothing to run; add D1 or D2", "profiles")
        findings = self._base_cases() if self.full or not varied else Findings([])
        for parameter in varied:
            self._add_variation(findings, parameter)
        return findings

    def _play(self, profile: str, optimum: bool = False, **changes: float) -> list[Contest]:
        return [
            play(profile, instance, self.seed, self.paths, optimum, **changes)
            for instance in range(1, self.instances + 1)
        ]

    def _base_cases(self) -> Findings:
        by_profile = {profile: self._play(profile, self.optimum) for profile in self.profiles}
        contests = [contest for group in by_profile.values() for contest in group]
        costs, bounds = zip(*map(_rows, contests), strict=True)
        tables = [
            Table("costs", "Total expected cost (as table 1), simulated", list(costs), 1),
            Table("bounds", "Lower bounds (as table 2), then the LPs' own", list(bounds), 1),
        ]
        for measure in MEASURES:
            title = f"Mean {measure}s; the published ones are of the paper's own random instances"
            rows = [row for group in by_profile.values() for row in _means(group, measure)]
            tables.append(Table(f"mean-{measure}s", title, rows))
        findings = Findings(tables, remarks=[_remark(group) for group in by_profile.values()])
        if self.optimum:
            findings.remarks.append(_consistency(contests))
        if solved := [contest for contest in contests if contest.optimum]:
            from .figures import gaps_figure

            findings.figures["gaps"] = gaps_figure(solved)
        return findings

    def _add_variation(self, findings: Findings, parameter: str) -> None:
        base = _UNEQUAL if parameter.startswith("small_") else {}
        groups = {
            (profile, value): self._play(profile, False, **(base | {parameter: value}))
            for profile in self.profiles
            for value in VARIATIONS[parameter]
            if profile != "D0"
        }
        for measure in MEASURES:
            rows, agreeing = [], []
            for (profile, value), group in groups.items():
                row: dict[str, Any] = {"profile": profile, "value": value}
                for method in RIVALS:
                    ours = fmean(lead(c.figures(measure), method, measure) for c in group)
                    theirs = printed_lead(parameter, value, profile, measure, method)
                    row |= {method: ours, f"published {method}": theirs}
                    agreeing += [ours * theirs > 0] if abs(theirs) >= 1 else []
                rows.append(row)
            title = f"Varying {parameter}: percent by which the {measure} of {REFERENCE} is better"
            findings.tables.append(Table(f"{parameter}-{measure}s".replace("_", "-"), title, rows))
            findings.remarks.append(
                f"Varying {parameter}, {sum(agreeing)} of the {len(agreeing)} published leads in "
                f"{measure} of 1% or more either way have the same sign here."
            )


def _rows(contest: Contest) -> tuple[dict[str, Any], dict[str, Any]]:
    """An instance's row of costs, and its row of bounds."""
    head: dict[str, Any] = {"profile": contest.profile, "instance": contest.instance}
    head |= {"optimum": contest.optimum} if contest.solution else {}
    half_width = max(result.ci95[1] - result.cost for result in contest.evaluations.values())
    low, high = contest.sampled_ci95
    own = {"mean LP": contest.lp_bound, "sampled LP": contest.sampled_bound}
    return (
        head | contest.figures("cost") | {"widest 95% half-width": half_width},
        head | contest.bounds | own | {"95% low": low, "95% high": high},
    )


def _means(group: list[Contest], measure: str) -> list[dict[str, Any]]:
    ours = [contest.figures(measure) for contest in group]
    theirs = printed_figures(group[0].profile, measure)
    rows = []
    for method in METHODS:
        row: dict[str, Any] = {"profile": group[0].profile, "method": method}
        for prefix, figures in (("", ours), ("published ", theirs)):
            row[f"{prefix}{measure}"] = fmean(each[method] for each in figures)
        for name, figures in ((f"lead of {REFERENCE} %", ours), ("published lead %", theirs)):
            row[name] = fmean(lead(each, method, measure) for each in figures)
        if (gap := _gap(group, measure, method)) is not None:
            row["above optimum %"] = gap
        rows.append(row)
    return rows


def _gap(group: list[Contest], measure: str, method: str) -> float | None:
    """The mean percent above the optimum, if every instance has one."""
    gaps = [100 * (c.figures(measure)[method] / c.optimum - 1) for c in group if c.optimum]
    return fmean(gaps) if len(gaps) == len(group) else None


def _remark(group: list[Contest]) -> str:
    costs = [contest.figures("cost") for contest in group]
    saving = fmean(100 * (1 - cost[REFERENCE] / cost["relaxation"]) for cost in costs)
    widest = max(
        100 * abs(cost[method] / contest.bounds[method] - 1)
        for contest, cost in zip(group, costs, strict=True)
        for method in METHODS
    )
    remark = (
        f"On {group[0].profile}, every method's cost is within {widest:.2f}% of its own bound, and "
        f"{REFERENCE} is on average {abs(saving):.1f}% {'dearer' if saving < 0 else 'cheaper'} "
        "than relaxation."
    )
    if (gap := _gap(group, "cost", REFERENCE)) is not None:
        remark += f" Its cost is {gap:+.1f}% from the optimum."
    return remark


def _consistency(contests: list[Contest]) -> str:
    solved = [contest for contest in contests if contest.optimum]
    broken = [
        f"{contest.profile} {contest.instance} ({', '.join(found)})"
        for contest in solved
        if (found := contest.contradictions())
    ]
    remark = (
        f"Bound <= optimum <= cost holds, sampled figures within their 95% intervals, on "
        f"{len(solved) - len(broken)} of the {len(solved)} instances that were solved exactly"
    )
    return f"{remark}; not on {', '.join(broken)}." if broken else f"{remark}."
