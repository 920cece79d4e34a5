"""Agents from Stable-Baselines3, and the `VecEnv` that they train on."""
