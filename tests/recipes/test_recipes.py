"""The code of docs/recipes.md. `make test-recipes` installs Ray and Hydra and runs it."""

import math
import re
import subprocess
import sys

import numpy as np
import pytest

from pages import ROOT

pytestmark = pytest.mark.recipes

BLOCKS = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/recipes.md").read_text(encoding="utf-8"), re.DOTALL)


def ray_recipe():
    names = {}
    exec(next(block for block in BLOCKS if block.startswith("from ray")), names)
    return names


def loss(config):
    return math.log10(config["rate"] / 3e-4) ** 2 + (config["width"] - 21) ** 2 / 100 + (config["unit"] != "tanh")


@pytest.mark.parametrize("name", ["through_optuna", "through_nevergrad"])
def test_a_ray_searcher_finds_the_optimum_across_a_restore(name, tmp_path):
    np.random.seed(0)  # noqa: NPY002  Nevergrad draws its seed from the global stream
    recipe, losses = ray_recipe(), []
    searcher = recipe[name]
    searcher.set_search_properties(None, None, recipe["space"])
    for batch in range(50):
        configs = {f"{batch}.{worker}": searcher.suggest(f"{batch}.{worker}") for worker in range(4)}
        if batch == 10:
            searcher.save(str(tmp_path / "searcher"))
            searcher = ray_recipe()[name]
            searcher.restore(str(tmp_path / "searcher"))
        for trial, config in reversed(configs.items()):
            losses.append(loss(config))
            searcher.on_trial_complete(trial, {"loss": losses[-1]})
    assert min(losses) < 1e-6


@pytest.mark.parametrize("command", [block.strip() for block in BLOCKS if block.startswith("python app.py")])
def test_a_hydra_sweep_finds_the_optimum(command, tmp_path):
    for block in BLOCKS:
        if named := re.match(r"# (\S+)\n", block):
            (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / named[1]).write_text(block, encoding="utf-8")
    sweep = subprocess.run([sys.executable, *command.split()[1:]], cwd=tmp_path, capture_output=True, text=True)
    assert sweep.returncode == 0, sweep.stderr
    assert "LEL" in sweep.stdout
    results = next(tmp_path.glob("multirun/*/*/optimization_results.yaml")).read_text(encoding="utf-8")
    assert float(re.search(r"(?:best_value|best_evaluated_result): (\S+)", results)[1]) < 1e-6
