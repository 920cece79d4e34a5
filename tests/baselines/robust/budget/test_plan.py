"""The robust plan against the paper's own formulation, its closed form, and the simulator."""

from itertools import product

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from restock.baselines import Unsolvable, make_policy
from restock.baselines.robust.budget import program, robust_levels, robust_plan
from restock.envs import State, make_system
from restock.envs.dynamics import kernel
from restock.envs.dynamics.layout import layout_of
from restock.envs.dynamics.what_if import admitted, play


def random_case(seed, suppliers, horizon, options):
    """A system with per-period data and the `options` switched on, and settings for it."""
    rng = np.random.default_rng(seed)
    echelon = len(suppliers) > 1 and rng.random() < 0.5

    def series(low, high):
        return rng.uniform(low, high, horizon).tolist()

    nodes, budgets, widths = [], {}, {}
    for i, supplier in enumerate(suppliers):
        lead_time, is_leaf = int(rng.integers(3)), i not in suppliers
        node = {
            "name": f"n{i}",
            "supplier": None if supplier < 0 else f"n{supplier}",
            "lead_time": lead_time,
            "holding_cost": series(0.2, 4),
            "unit_cost": series(0, 5),
            "transit_holding_cost": series(0, 1),
            "terminal_holding_cost": rng.uniform(0, 2),
            "initial_stock": rng.uniform(-15 * is_leaf, 25),
            "initial_pipeline": rng.uniform(0, 12, lead_time).tolist(),
        }
        if is_leaf or echelon:
            node |= {"shortage_cost": series(2, 15), "terminal_shortage_cost": rng.uniform(0, 9)}
        if is_leaf:
            node["demand"] = {"kind": "gamma", "mean": series(8, 20), "sd": 2}
            budgets[f"n{i}"], widths[f"n{i}"] = np.cumsum(series(0, 1)).tolist(), series(0, 4)
        extras = {"fixed_cost": series(0, 60), "max_order": series(5, 40)}
        extras["max_stock"] = rng.uniform(50, 60)
        nodes.append(node | {name: extras[name] for name in options})
    keys = {"horizon": horizon, "discount": rng.choice([1, 0.9]), "echelon_costs": bool(echelon)}
    system = make_system({"kind": "network", "nodes": nodes} | keys)
    return system, {"budgets": budgets, "half_width": widths}


def rate(node, name, t, horizon):
    value = getattr(node, name)
    extra = getattr(node, f"terminal_{name}", 0.0) if t == horizon - 1 else 0.0
    return (value[t] if isinstance(value, tuple) else value) + extra


def papers_optimum(system, budgets, half_width):
    """Problem 32 written out with its dual variables q and r, period by period."""
    model, horizon, nodes = highspy.Highs(), system.horizon, system.nodes
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-9)
    model.setOptionValue("mip_feasibility_tolerance", 1e-9)
    zero = 0 * model.addVariable()
    stock = [zero + node.initial_stock for node in nodes]
    pipes = [list(node.initial_pipeline) for node in nodes]
    cost, deviation = zero, dict.fromkeys(system.leaves, zero)
    for t in range(horizon):
        orders = [model.addVariable() for _ in nodes]
        for i, node in enumerate(nodes):
            if node.lead_time:
                stock[i] = stock[i] + pipes[i].pop(0)
            if node.max_order is not None:
                model.addConstr(orders[i] <= node.max_order[t])
            if node.max_stock is not None:
                position = stock[i] + sum(pipes[i]) + deviation.get(i, 0)
                model.addConstr(position + orders[i] <= node.max_stock)
            if not node.demand:
                stock[i] = stock[i] - sum(
                    u for u, s in zip(orders, system.suppliers, strict=True) if s == i
                )
                model.addConstr(stock[i] >= 0)
            if node.lead_time:
                pipes[i].append(orders[i])
            else:
                stock[i] = stock[i] + orders[i]
            if node.demand:
                stock[i] = stock[i] - node.demand.mean[t]
                q = model.addVariable()
                deviation[i] = q * budgets[node.name][t]
                for width in half_width[node.name][: t + 1]:
                    r = model.addVariable()
                    model.addConstr(q + r >= width)
                    deviation[i] = deviation[i] + r
        for i, node in enumerate(nodes):
            below = [
                j for j in range(len(nodes)) if i in system.path(j)[1:] and system.echelon_costs
            ]
            held = stock[i] + sum(stock[j] + sum(pipes[j]) for j in below)
            doubt = sum(deviation.get(j, zero) for j in [i, *below])
            y = model.addVariable()
            model.addConstr(y >= rate(node, "holding_cost", t, horizon) * (held + doubt))
            model.addConstr(y >= rate(node, "shortage_cost", t, horizon) * (doubt - held))
            paid = y + node.unit_cost[t] * orders[i] + node.transit_holding_cost[t] * sum(pipes[i])
            if node.fixed_cost:
                setup = model.addBinary()
                model.addConstr(orders[i] <= 1000 * setup)
                paid = paid + node.fixed_cost[t] * setup
            cost = cost + system.discount**t * paid
    model.minimize(cost)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


OPTIONS = [
    (),
    ("max_order", "max_stock"),
    ("fixed_cost",),
    ("fixed_cost", "max_order", "max_stock"),
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("suppliers", [(-1,), (-1, 0, 1), (2, 2, -1), (-1, 0, 0, 1, 1)])
def test_objective_is_the_optimum_of_the_papers_programme(suppliers, options):
    for seed in range(3):
        system, settings = random_case(seed, suppliers, 5, options)
        wanted = papers_optimum(system, **settings)
        assert robust_plan(system, **settings).objective == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("seed", range(4))
def test_objective_is_ordering_cost_plus_each_periods_simulated_worst_case(seed, options):
    system, settings = random_case(seed, (-1,), 4, options)
    plan, layout = robust_plan(system, **settings), layout_of(system)
    means, widths = np.array(system.demands[0].mean), np.array(settings["half_width"]["n0"])
    total = 0.0
    for t, budget in enumerate(settings["budgets"]["n0"]):
        # Every vertex of the set has its entries among these.
        entries = (-1, -(budget % 1), 0, budget % 1, 1)
        scores = np.array(list(product(entries, repeat=t + 1)))
        scores = scores[np.abs(scores).sum(axis=1) <= budget + 1e-12]
        state = State.initial(layout, len(scores))
        for k in range(t + 1):
            demand = (means[k] + widths[k] * scores[:, k])[None]
            orders = np.full((1, len(scores)), plan.orders[0, k])
            state, flows = play(state, admitted(state, orders), demand)
        assert flows[layout.sent] == pytest.approx(orders)  # no capacity clips the plan
        total += system.discount**t * flows[kernel.TOTAL].max()
    assert plan.objective == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_lp_agrees_with_theorem_3_2(seed):
    rng, horizon = np.random.default_rng(seed), 8
    c, h = rng.uniform(0.1, 2), rng.uniform(0.5, 9)
    p, start = c + rng.uniform(0.1, 9), rng.uniform(-50, 200)
    means, widths = rng.uniform(50, 100, horizon), rng.uniform(0, 40, horizon)
    budgets = rng.uniform(0, 1, horizon).cumsum()
    deviation = [
        -linprog(-widths[: k + 1], np.ones((1, k + 1)), [budgets[k]], bounds=(0, 1)).fun
        for k in range(horizon)
    ]
    modified = means + (p - h) / (p + h) * np.diff(deviation, prepend=0)
    supply = np.maximum(modified.cumsum(), start)
    cost = c * (supply[-1] - start) + h * (supply - modified.cumsum()).sum()

    keys = {"holding_cost": h, "shortage_cost": p, "unit_cost": c, "initial_stock": start}
    keys |= {"horizon": horizon, "demand": {"kind": "gamma", "mean": means, "sd": 9}}
    system = make_system({"kind": "single-stage"} | keys)
    plan = robust_plan(system, budgets=budgets, half_width=widths)
    assert plan.orders[0] == pytest.approx(np.diff(supply, prepend=start), abs=1e-7)
    assert plan.objective == pytest.approx(cost + 2 * p * h / (p + h) * sum(deviation))
    assert robust_levels(system, budgets=budgets, half_width=widths) == pytest.approx(modified)


@pytest.mark.parametrize("options", [*OPTIONS, ("fixed_cost", "max_stock"), ("max_order",)])
@pytest.mark.parametrize("seed", range(4))
def test_single_stage_shortcuts_give_the_solvers_first_order(seed, options):
    system, settings = random_case(seed, (-1,), 6, options)
    policy = make_policy("robust-budget", system, **settings)
    state = State.initial(layout_of(system), 5)
    state.stock[0] = [-90.0, -7.3, 4.1, 18.6, 70.0]
    for state.period in (0, 2, 5):
        solver = program.RobustProgram(*policy._problem(state.period))
        wanted = [solver.solve([stock])[0, 0] for stock in state.node_stock().T]
        node = system.nodes[0]
        limit = node.max_order[state.period] if node.max_order else np.inf
        assert np.minimum(policy.orders(state)[0], limit) == pytest.approx(wanted, abs=1e-5)


def test_one_very_dear_cost_does_not_hide_the_others():
    system, settings = random_case(4, (-1, 0, 0), 6, ())
    hub, first, second = system.nodes
    system = system.replace(nodes=(hub, first.replace(terminal_shortage_cost=1e7), second))
    plan = robust_plan(system, **settings)
    assert plan.objective == pytest.approx(papers_optimum(system, **settings), rel=1e-9)


def test_a_failed_solve_is_retried_with_safer_settings_and_then_reported(monkeypatch):
    wanted = robust_plan("bertsimas-thiele-tree").objective
    monkeypatch.setitem(program._OPTIONS, "simplex_iteration_limit", 0)
    assert robust_plan("bertsimas-thiele-tree").objective == pytest.approx(wanted)
    monkeypatch.setitem(program._SAFER, "simplex_iteration_limit", 0)
    with pytest.raises(Unsolvable, match="Iteration limit"):
        robust_plan("bertsimas-thiele-tree")
