"""Agents from Stable-Baselines3, and the `VecEnv` that they train on."""

from ...baselines.policies.external.generators import own_generators

with own_generators():  # rich, which it loads, draws from `random` as it is imported
    import stable_baselines3  # noqa: F401
