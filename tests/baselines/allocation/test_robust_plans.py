import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

from restock.baselines import TooLarge, Unsolvable, make_policy
from restock.baselines.allocation import closed_form, jackson_muckstadt
from restock.baselines.allocation.robust import RobustAllocation
from restock.baselines.numerics.highs import Programme, SolveFailed
from restock.envs import InputError, State, make_system
from restock.envs.dynamics.layout import layout_of


def system_of(mean, sd, positions, stock):
    retailers = [
        {"demand": {"kind": "normal", "mean": list(m), "sd": list(s)}, "initial_stock": v}
        for m, s, v in zip(mean.T, sd.T, positions, strict=True)
    ]
    warehouse = {"initial_stock": stock}
    return make_system(
        kind="allocation", horizon=len(mean), warehouse=warehouse, retailers=retailers
    )


def enumerated(mean, sd, positions, stock, weights, delta, regions, regional_sd):
    """The optimal B of the paper's linear form (11)-(14), with the set (25) written out in full."""
    periods, count = mean.shape
    groups = regional_sd.shape[1]
    pools = [np.flatnonzero(regions == g) for g in range(groups)] + [count + np.arange(groups)]
    rows, limits = [], []
    for pool, t in itertools.product(pools, range(1, periods + 1)):
        for size in range(1, len(pool) + 1):
            for subset in itertools.combinations(pool, size):
                row = np.zeros((periods, count + groups))
                row[:t, subset] = 1
                rows.append(row.ravel())
                limits.append(delta * np.sqrt(size * t))
    peaks = mean + delta * (sd + regional_sd[:, regions])
    cuts, rooms, deviations = [], [], {}
    for last in itertools.product(range(-1, periods), repeat=count):
        exposure, cut, room = np.zeros((periods, count + groups)), np.zeros(periods), stock
        for i, t in enumerate(last):
            if t >= 0:
                exposure[:t, i] = sd[:t, i]
                exposure[:t, count + regions[i]] += regional_sd[:t, regions[i]]
                cut[t] -= 1 / weights[t, i]
                room -= peaks[t, i] - positions[i] + mean[:t, i].sum()
        if (key := exposure.tobytes()) not in deviations:
            deviations[key] = -linprog(-exposure.ravel(), rows, limits, bounds=(None, delta)).fun
        cuts.append(cut)
        rooms.append(room - deviations[key])
    least = linprog(np.ones(periods), cuts, rooms).fun
    # Of the optimal plans, the one that ships least at first.
    return linprog(-np.eye(periods)[0], [*cuts, np.ones(periods)], [*rooms, least + 1e-9]).x


@pytest.mark.parametrize("seed", range(18))
def test_benders_agrees_with_full_enumeration(seed):
    rng = np.random.default_rng(seed)
    periods, count = [(2, 4), (3, 3), (4, 2)][seed % 3]
    mean, sd, weights = (rng.uniform(1, high, (periods, count)) for high in (20, 12, 2))
    regions, regional_sd = np.zeros(count, int), np.zeros((periods, 1))
    if seed // 3 % 3 == 1:
        regions, regional_sd = np.arange(count) % 2, rng.uniform(0, 5, (periods, 2))
    if seed // 3 % 3 == 2:  # equal retailers, with a whole face of optima
        mean, sd, weights = mean[:, [0] * count], sd[:, [0] * count], np.ones_like(weights)
    positions, stock = rng.uniform(-10, 35, count), mean.sum() * rng.uniform(0.2, 1.2)
    delta = rng.uniform(1, 3)
    expected = enumerated(mean, sd, positions, stock, weights, delta, regions, regional_sd)
    assert expected.sum() > 0
    for method in ("auto", "milp"):
        policy = RobustAllocation(
            system_of(mean, sd, positions, stock),
            delta=delta,
            weights=weights.T,
            regions=regions,
            regional_sd=regional_sd.T,
            method=method,
        )
        assert policy.plan.worst_backorders.sum() == pytest.approx(expected.sum(), abs=1e-5)
        assert policy.plan.worst_backorders[0] == pytest.approx(expected[0], abs=1e-4)


@pytest.mark.parametrize("periods", [3, 4])
def test_each_later_period_is_planned_afresh(periods):
    rng = np.random.default_rng(periods)
    mean, sd = rng.uniform(5, 20, (periods, 3)), rng.uniform(2, 9, (periods, 3))
    system = system_of(mean, sd, np.zeros(3), mean.sum())
    state = State.initial(layout_of(system), 6)
    state.stock[:] = np.vstack([rng.uniform(10, 120, 6), rng.uniform(-15, 25, (3, 6))])
    state.period = 1
    orders = RobustAllocation(system).orders(state)
    for (stock, *positions), sent in zip(state.stock.T, orders.T, strict=True):
        rest = RobustAllocation(system_of(mean[1:], sd[1:], positions, stock))
        assert sent[1:] == pytest.approx(np.maximum(rest.plan.targets[0] - positions, 0), abs=1e-5)


def test_the_two_period_path_agrees_with_the_milp_on_regions_of_unequal_retailers():
    system = jackson_muckstadt(retailers=9, cv=1, demand_shape=0.4, safety_factor=3)
    settings = {"regions": list("aabbbbccc"), "regional_sd": [4, 1, 2.5], "sd_exponent": 1}
    fast, milp = (RobustAllocation(system, method=m, **settings).plan for m in ("auto", "milp"))
    assert fast.worst_backorders.sum() > 0
    assert fast.targets == pytest.approx(milp.targets, abs=1e-5)


def test_the_closed_form_is_the_plan_where_its_count_is_whole():
    # With so little stock neither target is at its upper limit, and n = 16 * 1 / (3 + 1) = 4.
    system = jackson_muckstadt(retailers=16, cv=1, safety_factor=-5)
    stock, sd = system.nodes[0].initial_stock, 5 * 5**0.5
    form = closed_form(retailers=16, stock=stock, mean=25, sd=sd, delta=3, first_weight=3)
    plan = RobustAllocation(system, delta=3, weights=[[3, 1]] * 16).plan
    assert (form.served_again, form.reserve) == pytest.approx((4, 3 * sd))
    assert plan.targets[:, 0] @ [3, 1] == pytest.approx(3 * form.first_target + form.second_target)
    # The optimal face runs between the cuts for n = 3 and 5, and the closed form lies on it.
    needs = [
        (16 - n) * form.first_target + n * (form.second_target + 25) + 3 * sd * n**0.5
        for n in range(17)
    ]
    assert (max(needs), np.argmax(needs)) == pytest.approx((stock, 4))


def test_the_closed_form_refuses_what_the_theorem_leaves_out():
    with pytest.raises(InputError, match=r"retailers: must be above .* = 2"):
        closed_form(retailers=2, stock=100, mean=25, sd=5)
    with pytest.raises(InputError, match="stock: must cover the reserve of 10"):
        closed_form(retailers=8, stock=9, mean=25, sd=5)


def test_the_exponents_scale_the_weights():
    system = jackson_muckstadt(cv=2, demand_shape=0.5, safety_factor=0)
    weights = [[1 / d.sd, 4 / d.sd] for d in system.demands]
    by_exponents = RobustAllocation(system, period_exponent=2, sd_exponent=1).plan
    assert by_exponents.targets == pytest.approx(
        RobustAllocation(system, weights=weights).plan.targets
    )
    assert by_exponents.reserve != pytest.approx(RobustAllocation(system).plan.reserve)


def test_a_timed_out_solve_is_an_error_that_names_the_system():
    policy = RobustAllocation("jackson-muckstadt", method="milp", time_limit=1e-9)
    with pytest.raises(Unsolvable, match=r"period 0 for the 231.623 units .* 4 retailers .* limit"):
        policy.fit()


def test_an_infeasible_programme_is_an_error():
    programme = Programme()
    programme.at_most(programme.columns((1,), 0.0, 1.0), [1], -1.0)
    with pytest.raises(SolveFailed, match="Infeasible"):
        programme.solve(np.inf)


def test_a_hopeless_size_is_refused_at_once():
    with pytest.raises(TooLarge, match="500 retailers and 3 periods"):
        RobustAllocation(jackson_muckstadt(retailers=500, periods=3))


def test_a_fitted_policy_can_be_pickled():
    policy = make_policy("robust-allocation", jackson_muckstadt(periods=3))
    assert pickle.loads(pickle.dumps(policy)).parameters == policy.parameters


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delta": -1}, "delta: must be 0 or more"),
        ({"weights": [1, 2]}, "weights: has 2 entries; give 4"),
        ({"weights": [1, 1, 0, 1]}, r"weights\[2\]: must be 1e-12 or more"),
        ({"weights": [1, 1, [1, 2, 3], 1]}, r"weights\[2\]: has 3 values; give one number, or 2"),
        ({"weights": [1, 1, 1, 1e10]}, "weights: .* within a factor"),
        ({"regions": "north"}, "regions: must list 4 labels"),
        ({"regions": [0, 0, 1, [1]]}, r"regions\[3\]: must be a name"),
        ({"regions": [0, 0, 1, 1], "regional_sd": [1]}, "regional_sd: .* one for each region"),
        ({"method": "mlip"}, "did you mean 'milp'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        make_policy("robust-allocation", "jackson-muckstadt", **settings)
