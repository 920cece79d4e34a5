"""The paper's instances, and the study on a few of them."""

import numpy as np
import pytest

from restock.baselines.warehouse import kunnumkal_topaloglu_system
from restock.envs import InputError
from restock.experiments.studies import run_study
from restock.experiments.studies.kunnumkal_topaloglu_2011.contest import lead, play
from restock.experiments.studies.kunnumkal_topaloglu_2011.figures import gaps_figure
from restock.experiments.studies.kunnumkal_topaloglu_2011.printed import (
    printed_figures,
    printed_lead,
)
from restock.experiments.studies.kunnumkal_topaloglu_2011.study import VARIATIONS


def rates(*arguments, **keys):
    system = kunnumkal_topaloglu_system(*arguments, **keys)
    return np.array([demand.mean for demand in system.demands])


def test_the_profiles_follow_the_recipe():
    steady, on_off, mixed = (rates(profile, horizon=200) for profile in ("D0", "D1", "D2"))
    assert 5 <= steady.min() < steady.max() <= 15
    assert set(on_off.ravel()) == {0, 10}
    assert 5 <= mixed[mixed > 0].min() < mixed.max() <= 15
    assert [(on_off == 0).mean(), (mixed == 0).mean()] == pytest.approx([0.5, 0.5], abs=0.07)
    assert (rates(zero_probability=0) == 10).all()


def test_a_variation_keeps_the_draws():
    base = rates("D2", 4)
    assert np.array_equal(rates("D2", 4, retailers=5, horizon=75)[:3, :50], base)
    assert np.array_equal(rates("D2", 4, retailers=2, small_size=0.5), base[:2] * [[1], [0.5]])
    assert not np.array_equal(rates("D2", 5), base)


@pytest.mark.parametrize(
    "keys", [{"profile": "D3"}, {"retailers": 0}, {"zero_probability": 2}, {"small_size": -1}]
)
def test_the_generator_names_a_bad_argument(keys):
    with pytest.raises(InputError, match=f"^{next(iter(keys))}: "):
        kunnumkal_topaloglu_system(**keys)


def test_every_variation_is_an_argument_with_published_figures():
    for parameter, values in VARIATIONS.items():
        changed = kunnumkal_topaloglu_system(**{parameter: values[0], "profile": "D2"})
        assert changed != kunnumkal_topaloglu_system(**{parameter: values[1], "profile": "D2"})
        assert all(abs(printed_lead(parameter, v, "D2", "cost", "balance")) < 40 for v in values)


@pytest.mark.parametrize(("measure", "printed"), [("cost", 29.78), ("bound", 11.94)])
def test_leads_are_measured_as_in_the_paper(measure, printed):
    leads = [lead(figures, "relaxation", measure) for figures in printed_figures("D1", measure)]
    assert np.mean(leads) == pytest.approx(printed, abs=0.02)


def test_the_optimum_lies_between_bounds_and_costs():
    contest = play("D2", 1, seed=0, paths=2000, optimum=True, retailers=2, horizon=10)
    assert max(contest.bounds.values()) < contest.optimum < min(contest.figures("cost").values())
    assert contest.contradictions() == []
    assert len(gaps_figure([contest]).axes) == 1
    contest.bounds["balance"] = 1.01 * contest.optimum
    assert contest.contradictions() == ["balance bound"]


def test_the_study_shows_the_pattern(tmp_path):
    options = ["instances=1", "optimum=false", "paths=2000", 'profiles=["D0", "D1"]']
    findings, _ = run_study("kunnumkal-topaloglu-2011", tmp_path, overrides=options)
    (steady, on_off), (bounds, _) = (table.rows for table in findings.tables[:2])
    assert steady["randomized-lp"] == pytest.approx(bounds["relaxation"], rel=0.005)
    assert on_off["randomized-lp"] < 0.9 * on_off["relaxation"]


def test_the_steady_profile_has_base_cases_but_no_variations(tmp_path):
    options = ["instances=1", "optimum=false", "paths=2", 'profiles="D0"', 'vary="horizon"']
    with pytest.raises(InputError, match="profiles: leaves nothing to run"):
        run_study("kunnumkal-topaloglu-2011", tmp_path, overrides=options)
    findings, _ = run_study("kunnumkal-topaloglu-2011", tmp_path, full=True, overrides=options)
    assert [table.name for table in findings.tables][:2] == ["costs", "bounds"]
