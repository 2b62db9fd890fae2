import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "examples"
CHECKED_BELOW = {"alkylation.py", "ask_tell.py", "calibration.py"}


def run(name, folder, budget):
    command = [sys.executable, str(FOLDER / name), "--budget", str(budget)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("name", sorted({path.name for path in FOLDER.glob("[!_]*.py")} - CHECKED_BELOW))
def test_example_runs_from_another_folder(name, tmp_path):
    assert re.search(r"\d", run(name, tmp_path, budget=60))


def test_the_calibration_needs_few_evaluations_with_its_residuals(tmp_path):
    errors = dict(re.findall(r"With the (.*), the worst part is off by (.*)%", run("calibration.py", tmp_path, 100)))
    assert float(errors["residuals"]) < 2 < float(errors["value alone"])


def test_the_alkylation_unit_reaches_its_known_profit(tmp_path):
    profit, violation = re.search(
        r": (.*), with a largest violation of (.*)", run("alkylation.py", tmp_path, 600)
    ).groups()
    assert profit == "1,768.81"
    assert float(violation) <= 1e-6


def test_manual_loop_resumes(tmp_path):
    assert "Resuming" not in run("ask_tell.py", tmp_path, budget=20)
    output = run("ask_tell.py", tmp_path, budget=50)
    assert "Resuming from springs.lel after 20 evaluations" in output
    assert "Least energy after 50 evaluations" in output


def test_both_sides_of_a_comparison_get_the_same_start_and_budget(monkeypatch, capsys):
    monkeypatch.syspath_prepend(FOLDER)
    points = []

    def sphere(x):
        points.append(np.array(x))
        return float(x @ x)

    start = np.array([1.0, -2.0, 0.5])
    compare = importlib.import_module("_versus_cma").compare
    result, cma_x = compare(sphere, np.tile([-3.0, 3.0], (3, 1)), start, budget=101, seed=0)
    assert len(points) == 202
    np.testing.assert_array_equal([points[0], points[101]], [start, start])
    assert cma_x @ cma_x == min(x @ x for x in points[101:])
    assert capsys.readouterr().out.split()[-4:] == ["101", "evaluations", f"{result.fun:.5g}", f"{cma_x @ cma_x:.5g}"]
