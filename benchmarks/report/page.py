"""Rewrites the generated parts of the pages and leaves their prose alone."""

import re
from pathlib import Path

from benchmarks.report.paper import paper_tables
from benchmarks.report.plots import draw_all
from benchmarks.report.scores import Results, load_results
from benchmarks.report.tables import all_tables
from benchmarks.suites import SUITES


def fill(text: str, tables: dict[str, str]) -> str:
    for name, table in tables.items():
        opening, closing = f"<!-- generated: {name} -->", "<!-- end -->"
        place = re.search(f"{opening}(.*?){closing}", text, re.DOTALL)
        if place is None:
            raise ValueError(f"the page has no place for a table: add the lines {opening} and {closing}")
        text = f"{text[: place.start(1)]}\n\n{table}\n\n{text[place.end(1) :]}"
    return text


def current_pages(results: dict[str, Results], docs: Path) -> dict[Path, str]:
    tables = {docs / "benchmarks.md": all_tables(results), docs / "paper-results.md": paper_tables(results["paper"])}
    return {page: fill(page.read_text(encoding="utf-8"), tables[page]) for page in tables}


def write_report(folder: Path, docs: Path) -> None:
    results = {suite: load_results(folder, suite) for suite in SUITES}
    for page, text in current_pages(results, docs).items():
        page.write_text(text, encoding="utf-8")
    draw_all(results, docs / "images")
