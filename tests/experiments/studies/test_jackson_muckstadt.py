import pytest

from restock.baselines.allocation import jackson_muckstadt, pooling_metrics
from restock.baselines.allocation.robust import RobustAllocation
from restock.envs import InputError, make_system
from restock.experiments.studies import run_study
from restock.experiments.studies.jackson_muckstadt_2015.cases import EXPERIMENTS, published


def test_the_default_case_is_the_named_instance():
    assert jackson_muckstadt() == make_system("jackson-muckstadt")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand_shape": 0.22}, "demand_shape: must be 0.2 for equal sizes, or above 1/4"),
        ({"period_shape": 1}, "period_shape: .* below 1"),
        ({"safety_factor": -50}, "safety_factor: leaves a stock of"),
        ({"retailers": 0}, "retailers: must be 1 or more"),
    ],
)
def test_the_generator_names_bad_settings(keys, message):
    with pytest.raises(InputError, match=message):
        jackson_muckstadt(**keys)


@pytest.mark.parametrize("table", [3, 4, 5, 6])
def test_equal_retailers_reproduce_the_printed_figures(table):
    experiment = EXPERIMENTS[table]
    for settings, printed in zip(experiment.rows, published(table), strict=True):
        keys = experiment.fixed | settings
        delta = keys.pop("delta", 2)
        system = jackson_muckstadt(**keys)
        metrics = pooling_metrics(system, RobustAllocation(system, delta=delta), cycles=10_000)
        for name, (figure, _) in printed.items():
            tolerance = 2.5 if "capture" in name else 0.3
            assert getattr(metrics, name).value == pytest.approx(figure, abs=tolerance)


def test_the_study_tables_unequal_retailers_beside_the_optimum(tmp_path):
    findings, _ = run_study("jackson-muckstadt-2015", tmp_path, overrides=["tables=[7, 9]"])
    tables = {table.name: table.rows for table in findings.tables}
    for row in tables["table-7"]:
        assert row["daily_mean"] == pytest.approx(row["published_daily_mean"], abs=0.01)
        assert row["cv"] == pytest.approx(row["published_cv"], abs=0.01)
    assert "25 of 25 intervals overlap" in findings.remarks[0]
    for row in tables["optimum"]:
        assert row["exact"]
        assert row["rebalance_bound"] < row["optimum"]
        assert row["robust_capture"] < row["optimal_capture"] < 100


def test_the_study_draws_its_figure_and_checks_its_options(tmp_path):
    run_study("jackson-muckstadt-2015", tmp_path, overrides=["tables=5", "cycles=200"])
    assert (tmp_path / "capture.png").stat().st_size > 0
    with pytest.raises(InputError, match="tables: must be at most 9"):
        run_study("jackson-muckstadt-2015", tmp_path, overrides=["tables=[10]"])
