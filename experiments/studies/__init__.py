"""The papers' experiments, with our figures beside the published ones."""

import csv
import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...envs.registry import Registry
from ...envs.validation import choice
from ..reading import override
from ..results import make_folder, plain, versions, write_text
from .study import Findings, Study, Table

__all__ = ["STUDIES", "Findings", "Study", "Table", "run_study"]

FORMAT = 1

STUDIES = Registry[Study]("study", __package__, {})


def run_study(
    name: str,
    out: Path | None = None,
    *,
    full: bool = False,
    seed: int = 0,
    overrides: Iterable[str] = (),
) -> tuple[Findings, Path]:
    """Run a study, and write `study.json`, a CSV file per table and a PNG file per figure."""
    name = choice("study", name, STUDIES.names())
    options: dict[str, Any] = {"full": full, "seed": seed}
    for assignment in overrides:
        override(options, assignment)
    study = STUDIES.get(name)(**options)
    folder = out or Path("runs", name)
    make_folder(folder)
    findings = study.run()
    for table in findings.tables:
        text = io.StringIO()
        writer = csv.DictWriter(text, table.columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(plain(table.rows))
        write_text(folder / f"{table.name}.csv", text.getvalue())
    for stem, figure in findings.figures.items():
        figure.savefig(folder / f"{stem}.png", dpi=130)
    tables = {table.name: {"title": table.title, "rows": table.rows} for table in findings.tables}
    content = {"format": FORMAT, "study": name, "options": dict(study), "tables": tables}
    content |= {"remarks": findings.remarks, "versions": versions()}
    write_text(folder / "study.json", json.dumps(plain(content), indent=1) + "\n")
    return findings, folder
