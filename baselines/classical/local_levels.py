"""Tuning the base-stock levels of several nodes."""

from collections.abc import Callable

import numpy as np

from ...envs import Policy, System, streams
from ...envs.arrays import Floats
from ...envs.dynamics import kernel
from ...envs.dynamics.layout import layout_of
from ...envs.environments.scales import scales_of
from ...envs.simulation.paths import Paths
from ...envs.simulation.sampling import default_warmup, tuning_cost
from ..trees import alike_nodes, tiers
from .search import Knob, quantity_knob, turn

_MAX_GROUPS = 8  # beyond this many kinds of node, those of one tier move together
_NODE_PERIODS = 1_000_000  # simulated for each candidate


def tune_local_levels(
    policy: Policy, start: Floats, apply: Callable[[Floats], None], seed: int
) -> None:
    """Leave `policy`, whose levels `apply` sets, with `start` moved by a tuned amount per node.

    The search moves echelon levels: what a node gains, its supplier gives up. Costs are nearly
    separable in those (Clark & Scarf 1960), and far from it in the local ones.
    """
    system, layout = policy.system, layout_of(policy.system)
    periods = _NODE_PERIODS // len(system.nodes)
    snap = np.rint if system.whole_units else np.asarray
    to_local = np.linalg.inv(layout.echelons).round()
    loadings, knobs = _moves(system)
    shifts = np.zeros(len(system.nodes))

    def search(knobs: list[Knob]) -> Floats:
        def moved(values: Floats) -> Floats:
            return np.asarray(shifts + to_local @ snap(loadings @ values))

        return moved(turn(policy, lambda v: apply(start + moved(v)), knobs, seed, periods=periods))

    shifts = search(knobs)
    if alike_nodes(system).max() < _MAX_GROUPS:
        return
    # One move for all the leaves suits none of them exactly.
    cost = tuning_cost(system, policy, seed, periods)
    own = snap(_leaf_shifts(policy, seed))
    apply(start + shifts + own)
    if tuning_cost(system, policy, seed, periods) < cost:
        shifts = shifts + own
        search([knob._replace(step=2 * knob.unit) for knob in knobs])
    else:
        apply(start + shifts)


def _moves(system: System) -> tuple[Floats, list[Knob]]:
    """The knobs, and how each moves every node's echelon level, (nodes, knobs)."""
    groups = alike_nodes(system)
    if groups.max() < _MAX_GROUPS:
        _, first = np.unique(groups, return_index=True)
        return np.eye(len(first))[groups], [quantity_knob(system, 0, node=i) for i in first]
    scales = scales_of(system)
    sizes = np.where(scales.sd > 0, scales.sd, scales.spread)
    groups = tiers(system)
    loadings = np.eye(groups.max() + 1)[groups] * sizes[:, None]
    return loadings, [Knob(start=0.0, unit=1 / 16, step=0.5)] * loadings.shape[1]


def _leaf_shifts(policy: Policy, seed: int) -> Floats:
    """Per node, the move that would leave a leaf short with probability h / (h + p).

    Under backlog a leaf's level changes no request in the long run, and only shifts the leaf's
    own stock; so this is its best level, given the others (the projection of Graves 1985).
    """
    system, layout = policy.system, layout_of(policy.system)
    periods, shifts = system.horizon or 500, np.zeros(len(system.nodes))
    paths = max(5 * _NODE_PERIODS // (periods * len(system.nodes)), 8)
    run = Paths(system, policy, streams.draw_keys(streams.derive_seed(seed, "tuning"), paths))
    run.run(0 if system.horizon else default_warmup(system))
    deficits = np.empty((len(layout.leaves), periods, paths))
    for t in range(periods):
        flows = run.step()
        deficits[:, t] = flows[layout.short] - np.maximum(flows[layout.closing][layout.leaves], 0)
    holding, shortage = layout.rates[:, [kernel.HOLDING, kernel.SHORTAGE]].mean(axis=0)
    for leaf, deficit in zip(layout.leaves, deficits, strict=True):
        fractile = shortage[leaf] / (shortage[leaf] + holding[leaf] or 1.0)
        shifts[leaf] = np.quantile(deficit, fractile, method="inverted_cdf")
    return shifts
