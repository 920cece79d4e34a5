"""Running a config: solve, tune, train, evaluate, and store the results."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..envs import progress
from .config import PolicySpec, load_config
from .grading import Grader, Reference, Row, with_gaps
from .results import prepare_folder, write_results


def run(
    source: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    overrides: Iterable[str] = (),
) -> list[Row]:
    """Run an experiment, and return the rows of its results.

    The optimum gets a row whether or not the config lists it. A policy that fails gets a row
    with its cause, and the others go on.

    Args:
        source: A path, the name of a bundled config or of an instance, or the tables themselves.
        out: The folder for `results.json`. Without it, nothing is written.
        overrides: Assignments such as `"system.lead_time=4"`.
    """
    config = load_config(source, overrides)
    if out is not None:
        prepare_folder(Path(out), config)
    grader = Grader(config.instance, config.system, config.seed, config.evaluation)
    with progress.task("optimum"):
        reference = Reference.of(config.system)
    specs = list(config.policies)
    listed = any(spec.name == "optimal" or spec.is_optimum for spec in specs)
    if not listed and reference.solution and reference.solution.policy:
        specs.insert(0, PolicySpec("optimal", "optimal"))
    rows = []
    for spec in specs:
        start = time.perf_counter()
        try:
            rows.append(grader.grade(spec, reference))
        except Exception as error:  # one policy's failure must not cost the others' results
            rows.append(grader.failure(spec, error, time.perf_counter() - start))
    rows = with_gaps(rows, reference)
    if out is not None:
        write_results(Path(out), config, rows)
    return rows
