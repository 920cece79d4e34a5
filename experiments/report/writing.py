"""Writing a run's report, from what its folder holds and nothing else."""

from pathlib import Path

import jinja2

from ...envs import InputError
from ..planning.files import make_folder, write_file
from .page import as_html
from .results import Results
from .tables import as_csv, as_latex, as_markdown

_FILES = {
    "results.csv": as_csv,
    "results.md": as_markdown,
    "results.tex": as_latex,
    "report.html": as_html,
}


def write_report(results: Results) -> Path:
    """Write the tables, the figures and the page, and return the page's path."""
    for name, render in _FILES.items():
        write_file(results.folder.path / name, render(results))
    return results.folder.path / "report.html"


def rebuild_report(folder: str | Path) -> Path:
    """`write_report` for a folder that may be in use, or damaged."""
    try:
        results = Results(folder)
        make_folder(results.folder.path)
        with results.folder.locked():
            return write_report(results)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, jinja2.TemplateError) as error:
        problem = f"{type(error).__name__}: {error}"
        raise InputError(f"the results in {folder} are damaged ({problem}); run it again") from None
