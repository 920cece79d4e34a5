import pytest

from restock.baselines import evaluate, make_policy


@pytest.mark.parametrize(
    ("instance", "printed"),
    [("poisson-p39-L1", 9.31), ("poisson-p9-L3", 6.78), ("geometric-p39-L2", 34.55)],
)
def test_total_holding_with_minmax_rounding_is_zipkins_rule(instance, printed):
    name = f"zipkin-{instance}"  # Zipkin (2008), tables 3 and 4
    policy = make_policy("dual-balancing", name, holding="total", rounding="minmax")
    result = evaluate(name, policy, paths=20, periods=400)
    # To the last printed digit, as in the study: 34.5447 is printed as 34.55.
    assert (result.exact, result.cost) == (True, pytest.approx(printed, abs=0.01))
