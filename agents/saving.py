"""A saved agent: a folder of plain data, which loads without unpickling or importing anything."""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..baselines import POLICY_KINDS
from ..envs import InputError, make_system
from ..envs.environments.interface import Interface
from ..envs.environments.sources import system_of
from ..envs.registry import without_imports
from ..envs.simulation.policy import structure_of
from ..envs.systems.shapes import system_table
from .agent import Agent
from .training import Point

FORMAT = 1
_MAX_BYTES = 2**30


def save_agent(agent: Agent, folder: Path) -> None:
    """Write `agent.json` and `weights.npz` into `folder`."""
    weights = io.BytesIO()
    arrays = {name: tensor.cpu().numpy() for name, tensor in agent.network.state_dict().items()}
    np.savez(weights, **arrays)
    rebound = agent.interface.system != agent.system
    head = {
        "format": FORMAT,
        "kind": POLICY_KINDS.name_of(type(agent)),
        "settings": agent.settings,
        "system": system_table(agent.system),
        "env_system": system_table(agent.interface.system) if rebound else None,
        "structure": structure_of(agent.system),
        "forms": {k: v for k, v in agent.interface.arguments().items() if k != "system"},
        "warm_start": agent.imitated,
        "caveat": agent.caveat,
        "curve": agent.curve,
        "chosen": agent.chosen,
        "weights_sha256": hashlib.sha256(weights.getvalue()).hexdigest(),
    }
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


def load_agent(folder: str | Path, env: Any = None) -> Agent:
    """The agent that `Agent.save` wrote. It keeps the scaling of the system that it trained on.

    Args:
        folder: The agent's folder.
        env: The env or system to run on, which must have the structure of the one trained on.
            By default `predict` has the forms that it had when it was saved.
    """
    folder = Path(folder)
    try:
        head = json.loads((folder / "agent.json").read_bytes())
        if head["format"] != FORMAT:
            raise InputError(f"has format {head['format']!r}; this restock reads {FORMAT}; upgrade")
        arrays = _read_weights(folder / "weights.npz", head["weights_sha256"])
        with without_imports():
            agent = _rebuild(head, env)
        agent.restore(arrays)
        agent.curve = [Point(*point) for point in head["curve"]]
        agent.chosen = head["chosen"] and Point(*head["chosen"])
        agent.imitated, agent.caveat = head["warm_start"], head["caveat"]
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read the agent in {folder}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile) as error:
        problem = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"{folder} does not hold a whole saved agent ({problem})") from None
    return agent if env is None else agent.for_env(env)


def _read_weights(path: Path, digest: str) -> dict[str, Any]:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError("weights.npz is larger than the limit of 1 GB")
    data = path.read_bytes()
    if hashlib.sha256(data).hexdigest() != digest:
        raise InputError("weights.npz is damaged, or belongs to another agent")
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if sum(entry.file_size for entry in archive.zip.infolist()) > _MAX_BYTES:
            raise InputError("weights.npz unpacks to more than the limit of 1 GB")
        return dict(archive)


def _rebuild(head: dict[str, Any], env: Any) -> Agent:
    kind = POLICY_KINDS.get(head["kind"])
    if not issubclass(kind, Agent):
        raise InputError(f"{head['kind']!r} is not a kind of agent")
    if env is not None and structure_of(system_of(env)) != head["structure"]:
        raise InputError("trained on a system with other nodes, lead times, horizon or signals")
    try:
        system = make_system(head["system"])
        seen = make_system(head["env_system"] or system)
    except InputError as error:  # such as a user's own demand class, which is not imported here
        if env is None:
            raise InputError(f"pass the env to run on, as its system is unclear: {error}") from None
        system = seen = system_of(env)
    agent = kind(system, **head["settings"])
    agent.interface = Interface(seen, **head["forms"])
    return agent
