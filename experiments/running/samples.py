"""What an outcome keeps of its paths' costs, so that any two outcomes can be paired later.

For one seed, path i has the same demand under every policy. An outcome keeps running sums at
marks that thin out as the paths go on, so the paths that two outcomes share always split into 100
to 200 equal blocks, or into single paths. A history's "paths" are runs of consecutive periods.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ...envs.arrays import Floats, Ints
from ..planning.tasks import Outcome

_BLOCKS = 200
_NORMAL = 1.96
_FEWEST_BLOCKS = 4  # that a history counts for
_KINDS = ("smoothed", "plain")  # the better first


def sample_of(costs: Floats, mean: float) -> dict[str, Any]:
    """What is kept of `costs`. The sums are of deviations from `mean`, which loses fewer digits."""
    return {"mean": mean, "sums": np.cumsum(costs - mean)[_marks(len(costs)) - 1]}


def shared_blocks(*outcomes: Outcome) -> list[Floats] | None:
    """Each outcome's mean cost in each block of the paths that all have, if there are several."""
    kinds = [kind for kind in _KINDS if all(kind in own.get("samples", ()) for own in outcomes)]
    if not kinds or (paths := min(own["paths"] for own in outcomes)) < 2:
        return None
    size, found = _block_size(paths), []
    for own in outcomes:
        sample, marks = own["samples"][kinds[0]], _marks(own["paths"])
        sums = np.asarray(sample["sums"])[(marks % size == 0) & (marks <= paths)]
        blocks = np.diff(sums, prepend=0.0) / size
        if all(other["paths"] == paths for other in outcomes):
            blocks -= blocks.mean()  # so that the paths after the last whole block count too
        found.append(blocks + sample["mean"])
    return found


def pooled(outcomes: list[Outcome]) -> Outcome:
    """The mean of an agent's seeds as one outcome, with samples if all have the same paths."""
    first = outcomes[0]
    mean = first | {key: np.mean([own[key] for own in outcomes]) for key in ("cost", "error")}
    if not all("samples" in own and own["paths"] == first["paths"] for own in outcomes):
        return mean | {"samples": {}}
    samples = {
        kind: {key: np.mean([own["samples"][kind][key] for own in outcomes], 0) for key in sample}
        for kind, sample in first["samples"].items()
        if all(kind in own["samples"] for own in outcomes)
    }
    return mean | {"samples": samples}


def smoothed(outcome: Outcome) -> Outcome:
    """`outcome` with its `blocks`, and with the cost and interval of its smoothed paths, if any."""
    if outcome["exact"] or (own := shared_blocks(outcome)) is None:
        return outcome
    found = outcome | {"blocks": own[0]}
    if "smoothed" in outcome["samples"]:
        shift, error = block_interval(own[0])
        found |= {"cost": float(own[0].mean()), "shift": shift, "error": error}
    return found


def block_interval(blocks: Floats, replayed: bool = False) -> tuple[float, float]:
    """A 95% interval for the mean of `blocks`: its centre less their mean, and half its width.

    Where rare, large values carry the mean, a sample that has too few of them also has too little
    variance, and Student's interval misses. So the variance is taken to rise with the mean, at the
    rate of the third moment over the second. For counts of rare events that is Wilson's interval.
    Only the arm on the side of the skew is taken from it, as one outlier may have set that side.

    `replayed` blocks follow each other in one history. They count for fewer independent ones, by
    their autocorrelation at lag one.
    """
    count, deviations = float(len(blocks)), blocks - blocks.mean()
    if (squares := float(deviations @ deviations)) < 1e-150:
        return 0.0, 0.0
    variance = squares / (count - 1)
    if replayed:
        linked = float(deviations[1:] @ deviations[:-1]) / squares
        linked = min(max(linked + (1 + 3 * linked) / count, 0.0), 1.0)  # less its bias
        count = max(count * (1 - linked) / (1 + linked), min(count, _FEWEST_BLOCKS))
    student = float(special.stdtrit(count - 1, 0.975)) * math.sqrt(variance / count)
    lean = _NORMAL**2 * float((deviations**3).sum()) / squares / count / 2
    extra = abs(lean) + math.hypot(student, lean) - student
    return math.copysign(extra / 2, lean), student + extra / 2


def _block_size(paths: int) -> int:
    return int(2 ** max(math.ceil(math.log2(paths / _BLOCKS)), 0))


def _marks(paths: int) -> Ints:
    """The counts of paths after which a sum is kept."""
    sizes = 2 ** np.arange(_block_size(paths).bit_length())
    marks = np.unique(np.outer(sizes, np.arange(1, _BLOCKS + 1)))
    return np.asarray(marks[marks <= paths])
