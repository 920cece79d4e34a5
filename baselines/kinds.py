"""Policies by `kind`, and building one from its settings."""

import inspect
from collections.abc import Mapping
from typing import Any

from ..envs import InputError, Policy, System
from ..envs.environments import interface_of
from ..envs.registry import Registry
from ..envs.validation import check_keys

POLICY_KINDS = Registry[Policy](
    "policy kind",
    __package__,
    {
        "optimal": ".optimal.policy:Optimal",
        "base-stock": ".classical.base_stock:BaseStock",
        "constant-order": ".classical.constant_order:ConstantOrder",
    },
)


def make_policy(kind: str, system: Any, /, *, seed: int = 0, **settings: Any) -> Policy:
    """A policy of some `kind` for a system or an env, tuned where settings are left out.

    Example:
        >>> make_policy("base-stock", "zipkin-poisson-p9-L2").parameters
        {'level': 19.0}
    """
    return build_policy(kind, system, settings).fit(seed)


def build_policy(kind: str, system: Any, settings: Mapping[str, Any]) -> Policy:
    """The policy, checked but not yet tuned."""
    interface = interface_of(system)
    policy_class = POLICY_KINDS.get(kind)
    if not (isinstance(policy_class, type) and issubclass(policy_class, Policy)):
        raise InputError(f"{kind!r} must be a subclass of restock.envs.Policy", "kind")
    if inspect.isabstract(policy_class):
        raise InputError(f"{kind!r} must define `orders`", "kind")
    if (reason := policy_class.misfit(interface.system)) is not None:
        fitting = ", ".join(kinds_for(interface.system))
        raise InputError(f"{kind!r} {reason}; these kinds fit the system: {fitting}", "kind")
    _, *parameters = inspect.signature(policy_class).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        check_keys(settings, [parameter.name for parameter in parameters])
    for parameter in parameters:
        named = parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        if named and parameter.default is parameter.empty and parameter.name not in settings:
            raise InputError(f"is missing; {kind!r} needs it", parameter.name)
    # The class is given a plain system, which is what a user's own will expect.
    policy = policy_class(interface.system, **settings)
    policy.interface = interface
    return policy


def kinds_for(system: System) -> list[str]:
    """The registered kinds that can run on `system`."""
    return [name for name in POLICY_KINDS.names() if POLICY_KINDS.get(name).misfit(system) is None]
