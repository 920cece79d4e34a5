import pytest

from restock.baselines import TooLarge, solve
from restock.baselines.solvers import cache, solving
from restock.baselines.solvers.single_stage.pipeline import PipelineMethod

NAME, COST = "zipkin-poisson-p9-L2", 6.0936


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.setenv("RESTOCK_CACHE", str(tmp_path))
    calls, run = [], PipelineMethod.run
    monkeypatch.setattr(PipelineMethod, "run", lambda *args: calls.append(1) or run(*args))
    return calls


def test_an_answer_is_kept_per_system_and_solver_version(runs, monkeypatch):
    first, second = solve(NAME), solve(NAME)
    assert (len(runs), first) == (1, second)
    assert second.policy.predict([0.5, 0.0])[0] == first.policy.predict([0.5, 0.0])[0]
    solve("zipkin-poisson-p4-L2")
    monkeypatch.setattr(cache, "solver_version", lambda: "another")
    solve(NAME)
    assert len(runs) == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data.replace("6.09".encode("utf-32-le"), "7.09".encode("utf-32-le")),
        lambda data: data.replace(bytes([7, 7, 7]), bytes([7, 1, 7])),
    ],
)
def test_a_damaged_entry_is_recomputed(runs, tmp_path, damage):
    solve(NAME)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert solve(NAME).cost == pytest.approx(COST, abs=5e-5)
    solve(NAME)
    assert len(runs) == 2


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RESTOCK_CACHE", str(tmp_path / "file" / "below"))
    assert solve(NAME).cost == pytest.approx(COST, abs=5e-5)


def test_a_slow_refusal_is_kept_until_there_is_more_memory(runs, monkeypatch):
    def refuse(*arguments):
        runs.append(1)
        raise TooLarge("found out late")

    monkeypatch.setattr(solving, "_SLOW_REFUSAL", -1)
    monkeypatch.setattr(PipelineMethod, "run", refuse)
    for gigabytes, count in (("1", 1), ("1", 1), ("2", 2)):
        monkeypatch.setenv("RESTOCK_MEMORY_GB", gigabytes)
        assert solve(NAME).cost == pytest.approx(COST, abs=5e-5)  # by the general solver
        assert len(runs) == count
