import csv
import json
import re
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.optimize import linprog

from fem_halm.errors import InputError
from fem_halm.studies.papers import EXPERIMENTS, instances, lee_park, oikonomidis, reproduce
from fem_halm.studies.papers.oikonomidis import Method


def rows(name, directory):
    return reproduce([name], directory, False, lambda line: None)["experiments"][name]["rows"]


def test_the_list_covers_the_five_papers_without_importing_numpy():
    assert len(EXPERIMENTS) == 7 + 5 + 2 + 1 + 1
    code = "import sys, fem_halm.studies.papers; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_an_unknown_name_is_refused_before_anything_runs(tmp_path):
    with pytest.raises(InputError, match="did you mean he-yuan"):
        reproduce(["lee-park-6", "heyuan"], tmp_path, False, print)
    assert not list(tmp_path.iterdir())


def test_the_page_links_every_file_and_the_curves_are_the_reference_errors(tmp_path):
    said = []
    summary = reproduce(["lee-park-6", "gao-geng-2"], tmp_path, False, said.append)
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    linked = set(re.findall(r'(?:href|src)="([^#"]+)"', (tmp_path / "index.html").read_text(encoding="utf-8")))
    assert linked | {"index.html"} == {path.name for path in tmp_path.iterdir()} and len(linked) == 6
    assert any("here" in line and "published" in line for line in said)
    assert all(row["here"] == row["published"] for row in summary["experiments"]["lee-park-6"]["rows"])
    with (tmp_path / "lee-park-6-curves.csv").open(encoding="utf-8") as file:
        curve = [float(row["y"]) for row in csv.DictReader(file) if (row["panel"], row["curve"]) == ("r = 3", "ε = 1")]
    assert curve[1:4] == pytest.approx([0.226129, 0.0190722, 8.3736e-05], rel=1e-4)


def test_without_firedrake_its_figures_are_skipped_and_the_rest_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(lee_park, "_darcy", lambda: None)
    first, fourth = reproduce(["lee-park-1", "lee-park-4"], tmp_path, False, print)["experiments"].values()
    assert [row["explicit_stalls"] for row in first["rows"]] == ["yes", "yes"]
    assert fourth["skipped"] and "Firedrake" in fourth["notes"][0] and "Firedrake" in first["notes"][-1]


@pytest.mark.skipif(find_spec("firedrake") is None, reason="needs Firedrake")
def test_the_darcy_forchheimer_errors_match_the_reference():
    errors = lee_park._darcy()(order=3, epsilon=1, dual_update="stable", max_iterations=2)
    assert errors[1:] == pytest.approx(np.array([[0.000310113, 0.00147059], [7.81702e-07, 3.79762e-06]]), rel=0.01)


def test_rockafellars_rates_are_the_predicted_ones(tmp_path):
    checked = [row for row in rows("rockafellar", tmp_path) if row["stopping"] != "rockafellar-a"]
    assert len(checked) == 8
    for row in checked:
        assert (row["rate"] or 0) == pytest.approx(row["predicted_if_exact"], rel=0.02)


def test_gao_and_gengs_quadratic_converges_within_their_rate(tmp_path):
    found = rows("gao-geng-1", tmp_path)
    assert all(row["iterations"] for row in found) and all(row["rate"] < row["published_rate"] for row in found[:3])


def test_the_random_linear_programme_has_its_stated_optimum_and_condition():
    instance = instances.linear_programme(40, 15, 1)
    limits, cost = instance.arguments["constraints"], instance.arguments["fun"](np.zeros(15))[1]
    assert linprog(cost, limits.A, limits.ub, bounds=(None, None)).fun == pytest.approx(instance.optimum)
    assert np.linalg.cond(limits.A) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("make", "penalty", "options"),
    [
        (instances.linear_programme, 100, {"inner": "bfgs", "norm": "separable"}),
        (lambda *size: instances.quadratic_programme(10, 30, 0, True), 1, {"inner": "gradient", "norm": "euclidean"}),
    ],
)
def test_a_table_says_when_the_published_ordering_does_not_hold(make, penalty, options):
    methods = [Method(1, penalty), Method(1, penalty, 0.1), Method(0.8, penalty)]
    first = oikonomidis._counts(make, {(30, 10): (1, 2, 3)}, methods, [(30, 10)], 1, **options)
    counts = [row["here"] for row in first.table.rows]
    assert all(counts)
    for published, verdict in ((counts, "ordering holds"), ([-count for count in counts], "does NOT hold")):
        assert verdict in oikonomidis._counts(make, {(30, 10): published}, methods, [(30, 10)], 1, **options).notes[1]
