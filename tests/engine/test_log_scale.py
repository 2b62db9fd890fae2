"""Variables that are searched by their logarithms."""

import json
import zipfile

import numpy as np
import pytest

from engine.support import drive
from lel_plugins import LEL, minimize
from lel_plugins._checkpoint import working

MIXED = {"bounds": [(1e-12, 1e3), (0, None), (2, 4096), (-1, 1)], "log": [1, 1, 1, 0], "integrality": [0, 0, 1, 0]}


def mixed(x):
    return float(np.sum(np.log(x[:3] / [3e-9, 2e5, 12]) ** 2) + (x[3] - 0.3) ** 2)


def test_a_mixed_space_is_solved():
    result = minimize(mixed, **MIXED, budget=400, seed=0, target=1e-10)
    assert result.x == pytest.approx([3e-9, 2e5, 12, 0.3], rel=1e-4)


def test_asks_are_allowed_and_start_in_the_geometric_middle(method):
    points = drive(LEL(**MIXED, method=method, seed=0), mixed, 200)
    assert (points[:, :3] >= [1e-12, 1e-308, 2]).all()
    assert (points[:, [0, 2]] <= [1e3, 4096]).all()
    assert (points[:, 2] % 1 == 0).all()
    assert LEL([(1e-4, 1)], log=True).ask() == pytest.approx(1e-2)
    assert LEL([(1e-4, 1)], log=True, x0=[0.003], method=method).ask() == 0.003


def test_a_small_range_of_whole_numbers_is_enumerated(method):
    result = minimize(lambda x: x[0], [(1, 40)], log=True, integrality=True, method=method, seed=0)
    assert (result.nfev, result.reason) == (40, "exhausted")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(-1, 1)]}, r"bounds\[0\] .* needs positive values"),
        ({"x0": [0.0]}, r"x0\[0\] is 0.0"),
        ({"bounds": [(1, 3)], "categorical": True}, "a categorical has no order"),
        ({"bounds": [(1, 3)], "log": [2]}, r"log\[0\] is 2"),
    ],
)
def test_wrong_input(options, message):
    with pytest.raises(ValueError, match=message):
        LEL(**{"log": True} | options)


def test_a_checkpoint_keeps_the_scales(tmp_path, monkeypatch):
    path = tmp_path / "run.lel"
    optimizer = LEL(**MIXED, sigma=[None, 2.0, None, None], seed=0)
    drive(optimizer, mixed, 20)
    optimizer.save(path)
    assert json.loads(zipfile.ZipFile(path).read("manifest.json"))["version"] == 2
    assert (drive(LEL.load(path), mixed, 30) == drive(optimizer, mixed, 30)).all()
    with pytest.raises(ValueError, match="log flag of variable 2"):
        minimize(mixed, **MIXED | {"log": [1, 1, 0, 0]}, checkpoint=path)
    monkeypatch.setattr(working, "CODE_DIGEST", "a later release")
    assert minimize(mixed, **MIXED, checkpoint=path, budget=400, target=1e-10).reason == "target"


def test_a_warm_start_crosses_between_the_scales():
    old = LEL([(-1, 1)] * 2)
    old.tell([0.25, -0.5], 1.0)
    assert LEL([(1e-3, 1), (1e-3, 1)], log=True, warm_start=old).ask().tolist() == [0.25, 1e-3]
    assert LEL([(0, None)] * 2, log=True, warm_start=old).ask().tolist() == pytest.approx([0.25, 1.0])
