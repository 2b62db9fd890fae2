import re

import numpy as np
import pytest

from lel_plugins import minimize
from lel_plugins._methods.probing import scheduler
from pages import ROOT, run_page


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_solves_its_problem_in_all_three_ways():
    np.random.seed(0)  # noqa: NPY002  Nevergrad draws its seed from the global stream
    names = run_page("README.md")
    values = names["opt"].best_value, names["result"].fun, names["recommendation"].loss, names["study"].best_value
    assert max(*values, names["fit"].best_value) < 1e-6
    assert [group.tolist() for group in names["opt"].structure.groups] == [[i, i + 6] for i in range(6)]


@pytest.mark.parametrize("page", ["interface", "checkpoints", "workers"])
def test_the_code_of_a_core_page_runs(page):
    assert run_page(f"docs/{page}.md")["result"].success


def test_the_recipe_for_a_new_search_runs_inside_lel(monkeypatch):
    search = run_page("docs/architecture.md")["RandomSearch"]
    monkeypatch.setattr(scheduler, "TABLE", [*scheduler.TABLE, search])
    result = minimize(lambda x: np.sum(np.floor(4 * x) ** 2), [(-5, 5)] * 4, x0=[4, 4, -4, 3], budget=2000, seed=0)
    assert result.progress.spent["random moves"][-1] >= 20
    assert result.optimizer._engine.search.method.scheduler.activities[-1].radius != search.radius


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^):\s]+)\)", prose)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
