"""The gaps of Stable-Baselines3's PPO on the `-v1` envs, beside that of the action 0.

By default PPO has no settings. With `--zoo`, rl_zoo3 trains it with `examples/ppo.yml`.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from measuring import print_head, print_row
from stable_baselines3 import PPO

from restock import ENV_IDS
from restock.experiments import compare

SEEDS, STEPS = (0, 1, 2), 100_000
SETTINGS = Path(__file__).parents[1] / "examples/ppo.yml"


def without_settings(env_id, seed):
    """A model trained as SB3's first page does it."""
    return PPO("MlpPolicy", gym.make(env_id), seed=seed).learn(STEPS)


def through_zoo(env_id, seed):
    """A model trained by rl_zoo3's own command."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", env_id]
        command += ["--gym-packages", "restock", "--conf-file", SETTINGS, "--seed", str(seed)]
        subprocess.run([*command, "--log-folder", folder], check=True, stdout=subprocess.DEVNULL)
        # Reading the schedules would import rl_zoo3, which patches Gymnasium for the whole process.
        unread = {"learning_rate": 0.0, "lr_schedule": None}
        return PPO.load(next(Path(folder).rglob("restock-*.zip")), custom_objects=unread)


def gap_cells(env_id, models):
    """One env's row. Where the reference is only a bound, gaps overstate the distance."""
    nodes = gym.make(env_id).action_space.shape[0]
    table = compare(env_id, {"rule": lambda batch: np.zeros((len(batch), nodes))} | models)
    rule, *gaps = table["gap_percent"]
    each = ", ".join(f"{gap:z.1f}%" for gap in gaps)
    return f"`{env_id}`", table["gap_against"][0], f"{rule:z.1f}%", each, f"{np.mean(gaps):z.1f}%"


if __name__ == "__main__":
    headings = "Env", "Gaps against", "Action 0", "PPO, by seed", "Mean"
    if "--zoo" in sys.argv:
        env_id, start = "restock/LostSales-v1", time.perf_counter()
        models = {seed: through_zoo(env_id, seed) for seed in SEEDS}
        seconds = (time.perf_counter() - start) / len(SEEDS)
        print_head(*headings, "Seconds a seed")
        print_row(*gap_cells(env_id, models), f"{seconds:.0f}")
    else:
        print_head(*headings)
        for env_id in (env_id for env_id in ENV_IDS if env_id.endswith("v1")):
            print_row(*gap_cells(env_id, {seed: without_settings(env_id, seed) for seed in SEEDS}))
