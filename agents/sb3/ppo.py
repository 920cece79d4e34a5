"""Proximal policy optimisation (Schulman et al. 2017), from Stable-Baselines3."""

import inspect
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from ...envs import InputError, State, progress
from ...envs.arrays import Floats
from ...envs.streams import derive_seed
from ...envs.validation import check_keys, number, whole
from ..agent import Agent, one_thread
from ..view import View
from .training_env import TrainingEnv

_NOT_SETTABLE = {"policy", "env", "seed", "_init_setup_model"}


class Ppo(Agent):
    """PPO on the native `VecEnv`, with defaults that follow the system's scale.

    Args:
        system: A system or an env.
        steps: Periods of experience, over all envs together.
        num_envs: Envs stepped at once.
        **options: Keywords of SB3's `PPO`. A number as `learning_rate` is the rate at the start,
            from which it falls linearly to 0.

    Attributes:
        model: The SB3 model. It works on the features and actions of `view`; `predict` on this
            object works on the env's own.
    """

    model: PPO

    def __init__(
        self, system: Any, *, steps: int = 2_000_000, num_envs: int = 256, **options: Any
    ) -> None:
        super().__init__(system)
        known = set(inspect.signature(PPO).parameters) - _NOT_SETTABLE
        check_keys(options, known | {"steps", "num_envs"})
        self.steps = whole(steps, 1, field="steps")
        self.num_envs = whole(num_envs, 1, 2**16, field="num_envs")
        self.view = View(self.system)
        self.options = self._with_defaults(options)
        try:
            with torch.random.fork_rng():
                self._make_model(None)
        except (AssertionError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"Stable-Baselines3 refuses these settings: {error}") from None

    def tune(self, seed: int) -> None:
        with one_thread(), progress.task("training") as update:
            self.model = self._make_model(derive_seed(seed, "training") % 2**32)
            self.model.learn(self.steps, _Progress(update, self.steps))
        self.model.env = None

    def orders(self, state: State) -> Floats:
        with one_thread():
            actions, _ = self.model.predict(self.view.features(state), deterministic=True)
        return self.view.orders(actions, state)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"steps": self.model.num_timesteps}

    def _with_defaults(self, options: dict[str, Any]) -> dict[str, Any]:
        system, layout = self.system, self.interface.layout
        delay = max(layout.lead_times[system.path(leaf)].sum() for leaf in layout.leaves)
        # The discount's horizon must span the lead times, and a whole order cycle.
        horizon = max(20, 3 * delay) * (2.5 if "fixed_cost" in system.features else 1)
        defaults: dict[str, Any] = {
            "n_steps": 64,
            "n_epochs": 5,
            "gamma": float(min(system.discount, 1 - 1 / horizon)),
            "gae_lambda": 0.9,
            "learning_rate": 3e-3,
            "device": "cpu",
        }
        merged = defaults | options
        for name in ("n_steps", "n_epochs", "batch_size"):
            if name in merged:
                merged[name] = whole(merged[name], 1, 10**6, field=name)
        for name in ("gamma", "gae_lambda"):
            number(merged[name], 0, 1, field=name)
        for name in ("ent_coef", "vf_coef", "max_grad_norm"):
            number(merged.get(name, 0), field=name)
        if not callable(rate := merged["learning_rate"]):
            number(rate, field="learning_rate")
            merged["learning_rate"] = lambda remaining: rate * max(remaining, 0.0)
        samples = self.num_envs * merged["n_steps"]
        merged.setdefault(
            "batch_size", samples // 8 if samples % 8 == 0 and samples > 8 else samples
        )
        width = 32 if system.is_single_stage else 64
        network = {"net_arch": [width, width], "log_std_init": -0.7}
        given = options.get("policy_kwargs") or {}
        return merged | {"policy_kwargs": network | check_keys(given, given, "policy_kwargs")}

    def _make_model(self, seed: int | None) -> PPO:
        env = TrainingEnv(self.view, self.num_envs, self.options["gamma"])
        model = PPO("MlpPolicy", env, seed=seed, **self.options)
        if not (model.verbose or model.tensorboard_log):
            model.set_logger(Logger(None, []))  # the default one leaves a temporary folder behind
        return model


class _Progress(BaseCallback):
    def __init__(self, update: progress.Update, steps: int) -> None:
        super().__init__()
        self._update, self._steps = update, steps

    def _on_step(self) -> bool:
        self._update(min(self.num_timesteps / self._steps, 1.0))
        return True
