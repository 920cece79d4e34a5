import csv
import json
import re
import shutil
import sys

import pytest

from restock.envs import InputError
from restock.experiments import run
from restock.experiments.report import Results, plot_losses, plot_orders, plot_sweeps
from restock.experiments.report.writing import rebuild_report

NAME = "=1+1 <script>x</script> $\\input{a}$ 5% | ../../up \x1b[2J"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "out"
    policies = [
        {"kind": "base-stock", "name": NAME},
        {"kind": "a2c", "steps": 9000, "num_envs": 32, "seeds": 2},
    ]
    system = {"instance": "zipkin-poisson-p9-L2", "unit_cost": 0.1}
    run({"name": NAME, "system": system, "policy": policies, "evaluation": {"paths": 20}}, out)
    return out


def test_the_page_is_self_contained_and_has_every_figure(folder):
    html = (folder / "report.html").read_text("utf-8")
    kinds = {path.stem.rpartition("-")[2] for path in folder.glob("figures/*.png")}
    assert kinds == {"gaps", "learning", "orders", "losses", "paths", "parts"}
    assert set(re.findall(r'(?:src|href)="(.{10})', html)) == {"data:image"}
    assert html.count("<img") == 6


def test_a_name_stays_text_everywhere(folder):
    assert [path.name for path in folder.parent.iterdir()] == ["out"]
    assert "<script" not in (folder / "report.html").read_text("utf-8")
    with (folder / "results.csv").open(newline="", encoding="utf-8") as file:
        row = list(csv.DictReader(file))[1]
    assert row["policy"] == row["instance"] == f"'{NAME}"
    assert float(row["cost"]) == Results(folder).rows[1]["cost"]
    latex, markdown = ((folder / f"results.{end}").read_text("utf-8") for end in ("tex", "md"))
    assert r"\$\textbackslash{}input\{a\}\$ 5\% \textbar{}" in latex
    assert r"&lt;script&gt;x&lt;/script&gt; \$\\input{a}\$ 5% \|" in markdown
    assert "\x1b" not in latex + markdown


def test_the_loss_map_adds_up_to_the_gap_and_plots_serve_notebooks(folder):
    results = Results(folder)
    row = results.rows[1]
    lost = sum(cell[2] for cell in results.details(row)["loss"])
    assert lost == pytest.approx(row["cost"] - row["reference"], rel=1e-3)
    assert plot_orders(results).axes[0].get_title() == "optimal"
    assert plot_losses(results, NAME) is not None
    assert plot_sweeps(results) is None


def test_rebuilding_reads_data_only_and_names_damage(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "copy")
    results = json.loads((out / "results.json").read_text())
    for row in results["rows"]:
        row |= {"kind": "this:Zen", "tasks": ["../../run"]}
    (out / "results.json").write_text(json.dumps(results))
    (out / "report.html").unlink()
    assert "a2c" in rebuild_report(out).read_text("utf-8")
    assert "this" not in sys.modules
    (out / "results.json").write_text(json.dumps(results | {"rows": [{}]}))
    with pytest.raises(InputError, match="damaged"):
        rebuild_report(out)
