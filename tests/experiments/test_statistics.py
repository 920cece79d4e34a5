import numpy as np
import pytest

from restock.experiments import compare
from restock.experiments.results.statistics import difference, suite_summaries

SYSTEM = {"instance": "zipkin-poisson-p9-L1", "horizon": 8}
LEVELS = {str(level): {"kind": "base-stock", "level": level} for level in (13, 14)}


def test_paired_intervals_are_narrow_and_cover_the_true_difference():
    exact = compare(SYSTEM, LEVELS, paths=2).set_index("policy")["cost"]
    covered = []
    for seed in range(200):
        table = compare(SYSTEM, LEVELS, seed=seed, method="simulation", paths=100)
        (pair,) = table.attrs["differences"]
        low, high = pair["ci95"]
        covered.append(low <= exact[pair["policy"]] - exact[pair["against"]] <= high)
        assert pair["paired"]
        assert pair["tie"] == (low <= 0) == table["ties_best"].all()
        assert high - low < table["simulation_error"].min()
    assert 0.91 <= np.mean(covered) <= 0.99


def test_the_spread_between_seeds_widens_a_difference():
    def row(*costs):
        return [{"cost": cost, "error": 0.0} for cost in costs]

    assert not difference(row(10.1), row(10.0))["tie"]
    assert difference(row(10.0), row(10.0))["tie"]
    spread = difference(row(9.1, 10.1, 11.1), row(10.0))
    assert spread["tie"]
    assert spread["ci95"][1] == pytest.approx(0.1 + 4.3027 / 3**0.5, abs=1e-3)  # Student, 2 degrees


def test_a_suites_summary_counts_what_is_missing():
    base = {"experiment": "e", "policy": "p", "gap_against": "optimum", "seconds": 1.0}
    rows = [base | {"status": "ok", "gap_percent": gap} for gap in (-1.0, 1.0, 2.0, 10.0)]
    (summary,) = suite_summaries([*rows, base | {"status": "failed", "gap_percent": None}])
    found = [summary[key] for key in ("mean_gap", "median_gap", "worst_gap", "missing")]
    assert found == [3, 1.5, 10, 1]
    assert -1 <= summary["mean_gap_ci95"][0] < 3 < summary["mean_gap_ci95"][1] <= 10
