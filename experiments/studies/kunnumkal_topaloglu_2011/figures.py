"""The study's figure: where each method's cost and bound lie around the optimum."""

from matplotlib.figure import Figure

from .contest import METHODS, Contest


def gaps_figure(contests: list[Contest]) -> Figure:
    """A panel for each profile, with a dot for each instance. All must have an optimum."""
    profiles = list(dict.fromkeys(contest.profile for contest in contests))
    figure = Figure(figsize=(2 + 3 * len(profiles), 3.6), layout="constrained")
    panels = figure.subplots(1, len(profiles), sharex=True, sharey=True, squeeze=False)[0]
    for profile, panel in zip(profiles, panels, strict=True):
        for measure, marker in (("bound", "<"), ("cost", "o")):
            points = [
                (100 * (value / contest.optimum - 1), METHODS.index(method))
                for contest in contests
                if contest.profile == profile and contest.optimum
                for method, value in contest.figures(measure).items()
            ]
            panel.plot(*zip(*points, strict=True), marker, alpha=0.6, label=measure)
        panel.axvline(0, color="black", linewidth=0.8)
        panel.set(title=f"Profile {profile}", xlabel="percent above the optimum")
    panels[0].set_yticks(range(len(METHODS)), METHODS)
    panels[0].invert_yaxis()
    panels[0].legend()
    return figure
