"""gym-invmgmt's side."""

import gym_invmgmt  # noqa: F401

from .stepping import single_steps


def warehouse_env():
    """Its smallest env: a chain that also takes an order for each link."""
    return single_steps("GymInvMgmt/Serial-v0")
