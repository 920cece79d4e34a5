"""The study against what the text of Bertsimas & Thiele (2006), section 5, reports."""

from functools import partial

import pytest

from restock.experiments.studies import run_study
from restock.experiments.studies.bertsimas_thiele_2006 import study
from restock.experiments.studies.bertsimas_thiele_2006.contests import contests
from restock.experiments.studies.bertsimas_thiele_2006.systems import BASE, station


def test_gain_over_dp_on_the_wrong_law():
    contest = contests(partial(station, **BASE), "optimal", ("gamma",), paths=10_000)["gamma"]
    assert contest.gain("two-point")[0] == pytest.approx(10.5, abs=0.5)
    assert 0 < contest.gain("five-point")[0] < 0.4


def test_a_small_run_shows_the_papers_pattern(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "SWEEPS", {"sd": (20,), "c": (3,), "h": (2, 3, 7), "p": (20,)})
    monkeypatch.setattr(study, "HORIZONS", (5, 10))
    sizes = ["station_paths=500", "tree_paths=30", "series_paths=3"]
    findings, _ = run_study("bertsimas-thiele-2006", tmp_path, overrides=sizes)
    _, claims, networks = (table.rows for table in findings.tables)
    turn = next(row for row in claims if row["quantity"].startswith("h at which"))
    assert 2 < turn["lowest"] <= turn["highest"] < 3
    assert all(row["R"] > 5 for row in networks)
    assert len(list(tmp_path.glob("*.png"))) == 5
