"""What an outcome keeps of its paths' costs, so that any two outcomes can be paired later.

For one seed, path i has the same demand under every policy. An outcome keeps running sums at
marks that thin out as the paths go on, so the paths that two outcomes share always split into 100
to 200 equal blocks, or into single paths. A history's "paths" are runs of consecutive periods.
"""

import math
from typing import Any

import numpy as np

from ...envs.arrays import Floats, Ints
from ..planning.tasks import Outcome

_BLOCKS = 200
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


def _block_size(paths: int) -> int:
    return int(2 ** max(math.ceil(math.log2(paths / _BLOCKS)), 0))


def _marks(paths: int) -> Ints:
    """The counts of paths after which a sum is kept."""
    sizes = 2 ** np.arange(_block_size(paths).bit_length())
    marks = np.unique(np.outer(sizes, np.arange(1, _BLOCKS + 1)))
    return np.asarray(marks[marks <= paths])
