import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

from restock.envs import InputError, make_demand

LAWS = [
    ({"kind": "poisson", "mean": 5}, stats.poisson(5)),
    ({"kind": "poisson", "mean": 900}, stats.poisson(900)),
    ({"kind": "geometric", "mean": 5}, stats.geom(1 / 6, loc=-1)),
    ({"kind": "negative-binomial", "mean": 6, "sd": 4}, stats.nbinom(3.6, 0.375)),
    ({"kind": "uniform", "low": 2, "high": 7, "whole_units": True}, stats.randint(2, 8)),
    ({"kind": "normal", "mean": 50, "sd": 8}, stats.norm(50, 8)),
    ({"kind": "gamma", "mean": 6, "sd": 3}, stats.gamma(4, scale=1.5)),
    ({"kind": "lognormal", "mean": 2, "sd": 2}, stats.lognorm(np.log(2) ** 0.5, scale=2**0.5)),
    ({"kind": "uniform", "low": 2, "high": 7}, stats.uniform(2, 5)),
]
MARKOV = {
    "kind": "markov",
    "regimes": [{"kind": "poisson", "mean": 2}, {"kind": "poisson", "mean": 9}],
    "transition": [[0.9, 0.1], [0.3, 0.7]],
}
OTHERS = [
    {"kind": "normal", "mean": 1, "sd": 2},
    {"kind": "normal", "mean": 3, "sd": 2, "whole_units": True},
    {"kind": "discrete", "values": [0.5, 0, 10_000], "probabilities": [0.2, 0.5, 0.3]},
    {"kind": "gamma", "mean": [1, 5, 9, 3], "sd": [2, 1, 1, 0]},
    {"kind": "ima", "mean": 50, "half_width": 9, "alpha": 0.6},
    {"kind": "arma", "mean": 50, "ar": [0.5, -0.3], "ma": [0.4], "sd": 3},
    MARKOV,
    MARKOV | {"regimes": [{"kind": "gamma", "mean": 2, "sd": 1}, {"kind": "poisson", "mean": 9}]},
]


def draw(table, envs=40_000, periods=4):
    """Demand (periods, envs), and the observations before each period."""
    made = gym.make_vec(
        "restock/SingleStage-v0", envs, demand=table, horizon=periods, observation="units"
    )
    observations, demand = [made.reset(seed=3)[0]], []
    for _ in range(periods):
        observation, *_, info = made.step(np.zeros((envs, 1)))
        observations.append(observation)
        demand.append(info["demand"][:, 0])
    return np.array(demand), np.array(observations[:-1])


@pytest.mark.parametrize(("table", "known"), LAWS)
def test_a_law_agrees_with_scipy(table, known):
    law, chances = make_demand(table).law(), np.array([0.01, 0.3, 0.9, 0.999])
    assert (law.mean, law.variance) == pytest.approx((known.mean(), known.var()), rel=1e-7)
    assert law.quantile(chances) == pytest.approx(known.ppf(chances))
    assert law.sample(chances) == pytest.approx(known.ppf(chances), rel=1e-8)
    for level in (-2.0, known.ppf(0.3) + 0.25, known.ppf(0.9)):
        edges = known.ppf([1e-15, 1 - 1e-15])
        if law.whole_units:
            sizes = np.arange(edges[0], edges[1] + 1)
            moments = [known.pmf(sizes) @ np.maximum(sizes - level, 0) ** k for k in (1, 2)]
        else:
            moments = [
                integrate.quad(
                    lambda d, k=k, y=level: (d - y) ** k * known.pdf(d),
                    max(level, edges[0]),
                    edges[1],
                    limit=200,
                )[0]
                for k in (1, 2)
            ]
        assert law.cdf(level) == pytest.approx(known.cdf(level), abs=1e-9)
        assert (law.loss(level), 2 * law.second_loss(level)) == pytest.approx(moments, rel=1e-6)
        assert law.leftover(level) == pytest.approx(moments[0] + level - known.mean(), abs=1e-6)


@pytest.mark.parametrize("table", [table for table, _ in LAWS] + OTHERS, ids=str)
def test_the_env_draws_from_the_laws_and_their_sums(table):
    process, demand = make_demand(table), draw(table)[0]
    for law, sample in [(process.law(2), demand[2]), (process.total(3, 1), demand[1:].sum(axis=0))]:
        assert sample.mean() == pytest.approx(law.mean, abs=4 * stats.sem(sample))
        assert sample.std() == pytest.approx(law.sd, rel=0.06)
        for level in law.quantile([0.2, 0.5, 0.95]):
            short = np.maximum(sample - level, 0)
            assert short.mean() == pytest.approx(law.loss(level), abs=4 * stats.sem(short) + 1e-9)


def test_a_normal_laws_negative_part_is_an_atom_at_zero():
    law = make_demand(OTHERS[0]).law()
    assert (law.cdf(-1e-9), law.cdf(0), law.quantile(0.1)) == (
        0,
        pytest.approx(stats.norm.cdf(-0.5)),
        0,
    )
    moments = [stats.norm(1, 2).expect(lambda d, k=k: d**k, lb=0) for k in (1, 2)]
    assert (law.mean, law.variance + law.mean**2) == pytest.approx(moments)


def test_a_sum_without_closed_form_is_accurate():
    triangle = make_demand({"kind": "uniform", "low": 0, "high": 1}).total(2)
    assert triangle.loss(1.5) == pytest.approx(0.5**3 / 6, abs=1e-6)


def test_ima_and_arma_follow_their_recursions_and_show_their_forecasts():
    demand, seen = draw(OTHERS[4], 50, 6)
    shocks = demand - seen[:, :, 1]
    assert abs(shocks).max() <= 9
    assert demand == pytest.approx(50 + shocks + 0.6 * (shocks.cumsum(axis=0) - shocks))
    demand, seen = draw(OTHERS[5], 50, 6)
    d, z = demand - 50, demand - seen[:, :, 1]
    assert d[2:] == pytest.approx(0.5 * d[1:-1] - 0.3 * d[:-2] + z[2:] + 0.4 * z[1:-1])
    assert make_demand(OTHERS[5]).loadings(0, 6) @ z == pytest.approx(d)


def test_markov_demand_follows_the_observed_regime_and_not_the_next():
    demand, seen = draw(MARKOV)
    now, then = seen[2, :, 1], seen[3, :, 1]
    assert [then[now == z].mean() for z in (0, 1)] == pytest.approx([0.1, 0.7], abs=0.02)
    means = [demand[2][(now == z) & (then == w)].mean() for z in (0, 1) for w in (0, 1)]
    assert means == pytest.approx([2, 2, 9, 9], rel=0.04)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "negative-binomial", "mean": 9, "sd": 2}, "sd: must be at least"),
        ({"kind": "uniform", "low": 3, "high": 2}, "high: must be at least"),
        ({"kind": "arma", "mean": 5, "ar": [1.1], "sd": 1}, "ar: makes demand drift"),
        ({"kind": "arma", "mean": 5}, "either sd"),
        (MARKOV | {"transition": [[0.9, 0.2], [0, 1]]}, r"transition\[0\]: must sum to 1"),
        (MARKOV | {"regimes": [MARKOV, MARKOV]}, r"regimes\[0\]: must be an independent"),
        ({"kind": "os:getcwd"}, "must be a subclass"),
    ],
)
def test_bad_parameters_are_named(table, message):
    with pytest.raises(InputError, match=message):
        make_demand(table)
