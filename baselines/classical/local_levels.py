"""Tuning the base-stock levels of several nodes."""

from collections.abc import Callable

import numpy as np

from ...envs import Policy, System
from ...envs.arrays import Floats
from ...envs.dynamics import kernel
from ...envs.dynamics.layout import layout_of
from ...envs.environments.scales import scales_of
from ...envs.simulation.sampling import default_warmup, tuning_costs, tuning_paths
from ..numerics.newsvendor_costs import critical_ratio
from ..numerics.trees import alike_nodes, tiers
from ..policies.tuning import Parameter, ranked, stock_parameter, tune_parameters, without_purchases

_MAX_GROUPS = 8  # beyond this many kinds of node, those of one tier move together
_FEW_UNITS = 8
_NODE_PERIODS = 5_000_000  # simulated to see the leaves' shortages


def tune_local_levels(
    policy: Policy, start: Floats, apply: Callable[[Floats], None], seed: int
) -> None:
    """Leave `policy`, whose levels `apply` sets, with `start` moved by a tuned amount per node.

    The search moves echelon levels: what a node gains, its supplier gives up. Costs are nearly
    separable in those (Clark & Scarf 1960), and far from it in the local ones.
    """
    system, layout = policy.system, layout_of(policy.system)
    snap = np.rint if system.whole_units else np.asarray
    to_local = np.linalg.inv(layout.echelons).round()
    loadings, parameters = _moves(system)
    shifts = np.zeros(len(system.nodes))

    def search(parameters: list[Parameter], starts: list[Floats]) -> Floats:
        def moved(values: Floats) -> Floats:
            return np.asarray(shifts + to_local @ snap(loadings @ values))

        values = tune_parameters(
            policy, lambda v: apply(start + moved(v)), parameters, seed, starts=starts
        )
        return moved(values)

    # Where levels are a few units, those with no stock at all may lie in another valley.
    stock = np.maximum(start, 0.0).max(axis=0)
    empty = np.linalg.lstsq(loadings, -layout.echelons @ stock, rcond=None)[0].round()
    slow = bool(system.whole_units and stock[layout.leaves].max() <= _FEW_UNITS)
    shifts = search(parameters, [empty] * slow)
    if alike_nodes(system).max() < _MAX_GROUPS:
        return

    def cost(moves: Floats) -> float:
        apply(start + moves)
        return float(tuning_costs(system, policy, seed).mean())

    # One move for all the leaves suits none of them exactly. Slow movers gain a unit each only
    # where their suppliers hold less, so that is tried too.
    supplied = (tiers(system) > 0) * scales_of(system).sd
    options = [shifts]
    for less in (0, 1, 2, 3, -1) if slow else (0,):
        base = shifts - snap(less * supplied)
        apply(start + base)
        options.append(base + snap(_leaf_shifts(policy, seed)))
    if (best := ranked(options, cost)[0]) is shifts:
        apply(start + shifts)
    else:
        shifts = best
        search([each._replace(step=2 * each.unit) for each in parameters], [])


def _moves(system: System) -> tuple[Floats, list[Parameter]]:
    """The parameters, and how each moves every node's echelon level, (nodes, parameters)."""
    groups = alike_nodes(system)
    if groups.max() < _MAX_GROUPS:
        _, first = np.unique(groups, return_index=True)
        return np.eye(len(first))[groups], [stock_parameter(system, 0, node=i) for i in first]
    scales = scales_of(system)
    sizes = np.where(scales.sd > 0, scales.sd, scales.spread)
    sizes = np.maximum(sizes, 2.0 * system.whole_units)  # a first step is a unit or more
    groups = tiers(system)
    loadings = np.eye(groups.max() + 1)[groups] * sizes[:, None]
    return loadings, [Parameter(start=0.0, unit=1 / 16, step=0.5)] * loadings.shape[1]


def _leaf_shifts(policy: Policy, seed: int) -> Floats:
    """Per node, the move that would leave a leaf short with probability h / (h + p).

    Under backlog a leaf's level changes no request in the long run, and only shifts the leaf's
    own stock; so this is its best level, given the others (the projection of Graves 1985).
    """
    system, layout = policy.system, layout_of(without_purchases(policy.system))
    periods, shifts = system.horizon or 500, np.zeros(len(system.nodes))
    paths = max(_NODE_PERIODS // (periods * len(system.nodes)), 8)
    run = tuning_paths(system, policy, seed, paths)
    run.run(0 if system.horizon else default_warmup(system))
    deficits = np.empty((len(layout.leaves), periods, paths))
    for t in range(periods):
        flows = run.step()
        deficits[:, t] = flows[layout.short] - np.maximum(flows[layout.closing][layout.leaves], 0)
    holding, shortage = layout.rates[:, [kernel.HOLDING, kernel.SHORTAGE]].mean(axis=0)
    for leaf, deficit in zip(layout.leaves, deficits, strict=True):
        fractile = critical_ratio(shortage[leaf], holding[leaf], rarest=0)
        shifts[leaf] = np.quantile(deficit, fractile, method="inverted_cdf")
    return shifts
