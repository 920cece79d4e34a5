import numpy as np
import pytest
from scipy import integrate, optimize, sparse

from restock.baselines.robust.fill_rate import DemandFamily
from restock.envs import InputError

KEYS = {"low": 10, "high": 110, "density": [0.004, 0.02]}


def extreme(family, stock, sign, median=None):
    """The least (`sign` 1) or greatest (-1) fill rate of a histogram in the family, by an LP."""
    edges = np.linspace(family.low, family.high, 401)
    width, middles = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    rows, limits = [], []
    if family.median:
        rows += [width * (middles < family.median[0]), width * (middles > family.median[1])]
        limits += [0.5, 0.5]
    if family.peak:  # monotone on the side of the median that has no peak
        rising = sparse.diags([1.0, -1.0], [0, 1], (399, 400)).toarray()
        below = family.peak == "below-median"
        rows += list(-rising[middles[:-1] > median] if below else rising[middles[1:] < median])
        limits += [0] * (len(rows) - len(limits))
    rates = sign * width * np.minimum(stock / middles, 1)
    found = optimize.linprog(
        rates, rows or None, limits or None, [[width] * 400], [1], family.density
    )
    assert found.success
    return sign * found.fun


@pytest.mark.parametrize("stock", [5, 40, 75])
@pytest.mark.parametrize("median", [None, [50, 70], 45, [0, 200]])
def test_theorems_6_and_7_give_the_extremes_over_all_laws(median, stock):
    family = DemandFamily(**KEYS, median=median)
    assert family.lower_bound(stock) == pytest.approx(extreme(family, stock, 1), abs=2e-5)
    assert family.upper_bound(stock) == pytest.approx(extreme(family, stock, -1), abs=2e-5)


@pytest.mark.parametrize("stock", [5, 30, 75])
def test_theorems_8_and_9_give_the_extremes_over_laws_with_one_peak(stock):
    early = DemandFamily(**KEYS, median=50, peak="below-median")
    assert early.lower_bound(stock) == pytest.approx(extreme(early, stock, 1, 50), abs=2e-5)
    assert early.lower_bound(stock) > early.replace(peak=None).lower_bound(stock)
    late = DemandFamily(**KEYS, median=70, peak="above-median")
    assert late.upper_bound(stock) == pytest.approx(extreme(late, stock, -1, 70), abs=2e-5)
    if stock < 70:  # demand below the stock is filled wherever it lies
        assert late.upper_bound(stock) < late.replace(peak=None).upper_bound(stock)


@pytest.mark.parametrize(
    ("density", "most", "median", "peak"),
    [
        (lambda t: 2 * t, 2, 0.5**0.5, "above-median"),
        (lambda t: 3 * (1 - t) ** 2, 3, 1 - 0.5 ** (1 / 3), "below-median"),
    ],
)
def test_bounds_hold_the_integral_of_a_smooth_law(density, most, median, peak):
    family = DemandFamily(low=0, high=1, density=[0, most], median=median, peak=peak)
    for x in (0.05, 0.3, 0.8):
        true = integrate.quad(lambda t, x=x: min(x / t, 1) * density(t), 0, 1, points=[x])[0]
        assert family.lower_bound(x) < true < family.upper_bound(x)


def test_a_single_density_is_the_uniform_law():
    family, stocks = DemandFamily(low=0, high=3, density=1 / 3), np.array([0.3, 1.5, 3])
    expected = stocks / 3 * (1 + np.log(3 / stocks))
    assert family.lower_bound(stocks) == pytest.approx(expected)
    assert family.upper_bound(stocks) == pytest.approx(expected)
    assert family.lower_bound([0, 7]).tolist() == [0, 1]


def test_the_buffered_uniform_law_of_section_6_1():
    """The text says that these use the median, but they are the bounds without it."""
    bounds = [
        DemandFamily(low=1, high=100, density=[(1 - d) / 99, (1 + d) / 99]).lower_bound(60)
        for d in (0.2, 0.4, 0.6, 0.8)
    ]
    assert bounds == pytest.approx([0.89, 0.87, 0.85, 0.83], abs=0.005)


@pytest.mark.parametrize("target", [0, 0.01, 0.5, 0.95, 1 - 1e-9, 1])
def test_the_order_just_meets_its_target(target):
    family = DemandFamily(**KEYS, median=[50, 70])
    order = family.order_for(target)
    assert family.lower_bound(order) == pytest.approx(target, abs=1e-12)
    assert order == 0 or family.lower_bound(order * 0.999) < target


def test_estimates_from_samples():
    samples = [0, 1, 2, 3, 4, 4, 4, 8]
    family = DemandFamily.from_samples(samples, bins=4, median_margin=0.1, density_margin=0.5)
    assert (family.low, family.high) == (0, 8)
    assert family.density == pytest.approx((0.5 / 16, 1.5 * 3 / 16))
    assert family.median == pytest.approx((3.15, 3.85))
    # One bar allows only the uniform law, whatever the sample's median.
    assert DemandFamily.from_samples(samples, bins=1).median == pytest.approx((4, 4))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density": [0, 0.009]}, "cannot integrate to 1"),
        ({"density": [0.011, 1]}, "cannot integrate to 1"),
        ({"density": [0.02, 0.004]}, r"\[least, most\]"),
        ({"high": 10}, "must be above low"),
        ({"low": -1}, "0 or more"),
        ({"median": [10, 20]}, "fits no law"),
        ({"peak": "left"}, "unknown peak"),
    ],
)
def test_impossible_families_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        DemandFamily(**KEYS | keys)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="unreachable"):
        DemandFamily(**KEYS).order_for(95)
    with pytest.raises(InputError, match="0 or more"):
        DemandFamily(**KEYS).lower_bound([1, -1])
    for samples in ([], [3, 3, 3]):
        with pytest.raises(InputError, match="two different"):
            DemandFamily.from_samples(samples)


@pytest.mark.parametrize("most", [1e3, 1e6, 1e12])
def test_a_density_without_real_limit_allows_all_mass_at_one_point(most):
    family = DemandFamily(low=1e6, high=2e6, density=[0, most])
    assert family.order_for(0.9) == pytest.approx(0.9 * 2e6)
    assert family.upper_bound(5e5) == pytest.approx(0.5)
    assert family.replace(median=1.5e6).lower_bound(1.5e6) == pytest.approx((1 + 1.5 / 2) / 2)
