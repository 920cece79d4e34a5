"""A saved agent: a folder of plain data, which loads without unpickling or importing anything."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..envs import InputError

FORMAT = 1
_MAX_BYTES = 2**30


def write_agent(folder: Path, head: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write `head` as `agent.json` and `arrays` as `weights.npz` into `folder`."""
    weights = io.BytesIO()
    np.savez(weights, **arrays)
    digest = hashlib.sha256(weights.getvalue()).hexdigest()
    head = {"format": FORMAT, **head, "weights_sha256": digest}
    try:
        text = json.dumps(head, indent=1)
    except TypeError as error:
        raise InputError(f"only settings that are plain data can be saved: {error}") from None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in (("weights.npz", weights.getvalue()), ("agent.json", text.encode())):
            (folder / f"{name}.partial").write_bytes(data)
        for name in ("weights.npz", "agent.json"):
            os.replace(folder / f"{name}.partial", folder / name)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def read_agent(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """What `write_agent` wrote."""
    head, path = json.loads((folder / "agent.json").read_bytes()), folder / "weights.npz"
    if head["format"] != FORMAT:
        raise InputError(f"has format {head['format']!r}; this restock reads {FORMAT}; upgrade")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError("weights.npz is larger than the limit of 1 GB")
    data = path.read_bytes()
    if hashlib.sha256(data).hexdigest() != head["weights_sha256"]:
        raise InputError("weights.npz is damaged, or belongs to another agent")
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if sum(entry.file_size for entry in archive.zip.infolist()) > _MAX_BYTES:
            raise InputError("weights.npz unpacks to more than the limit of 1 GB")
        return head, dict(archive)
