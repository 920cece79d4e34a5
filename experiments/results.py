"""The files of a run folder."""

import json
import math
import os
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..envs import InputError
from .config import Config
from .grading import Row

FORMAT = 1
_PACKAGES = ("restock", "numpy", "scipy", "numba", "gymnasium", "stable-baselines3", "torch")


def make_folder(folder: Path) -> None:
    """Make sure, before any work, that files can be written in `folder`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}", "--out") from None


def prepare_folder(folder: Path, config: Config) -> None:
    """Make sure, before any work, that the results can go to `folder` and will destroy nothing."""
    make_folder(folder)
    path = folder / "results.json"
    try:
        same = not path.exists() or json.loads(path.read_bytes())["config"] == plain(config.tables)
    except (OSError, ValueError, KeyError, TypeError):
        same = False
    if not same:
        problem = f"{folder} holds the results of another experiment; choose another folder"
        raise InputError(problem, "--out")


def write_results(folder: Path, config: Config, rows: list[Row]) -> None:
    """Write `results.json`."""
    content = {"format": FORMAT, "rows": rows, "config": config.tables, "versions": versions()}
    write_text(folder / "results.json", json.dumps(plain(content), indent=1) + "\n")


def write_text(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    scratch = path.with_name(f"{path.name}.partial")
    scratch.write_text(text, "utf-8")
    os.replace(scratch, path)


def versions() -> dict[str, str]:
    """The versions of the packages that results depend on."""
    return {name: metadata.version(name) for name in _PACKAGES}


def plain(value: Any) -> Any:
    """`value` as strict JSON can hold it. Numbers that are not finite become null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else repr(value)
