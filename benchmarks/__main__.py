"""Runs what the stored results lack, then rewrites the tables and pictures of the docs."""

import argparse
import sys
from collections.abc import Sequence
from importlib.util import find_spec

from benchmarks.runner import ROOT, run_suite
from benchmarks.suites import SUITES
from benchmarks.table import RESULTS, read_rows, write_rows

DOCS = ROOT / "docs"
INSTALL = "docs/benchmarks.md says how to install it"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)} (default: all installed)")
    side = parser.add_mutually_exclusive_group()
    side.add_argument("--peers", action="store_true", help="run the peers in place of LEL")
    side.add_argument("--only", nargs="+", metavar="NAME", help="run these optimizers, named as in the tables")
    parser.add_argument("--fresh", action="store_true", help="first discard the results of what is to run")
    parser.add_argument("--report", action="store_true", help="run nothing, only rewrite the docs")
    parser.add_argument("--workers", type=int, help="processes to run (default: all cores)")
    return parser


def _select(parser: argparse.ArgumentParser, args: argparse.Namespace) -> dict[str, list[str]]:
    """The optimizers to run on each suite. Every refusal comes before any result is discarded."""
    if unknown := [name for name in args.suites if name not in SUITES]:
        parser.error(f"no suite is called {unknown[0]!r}; choose from {', '.join(SUITES)}")
    suites = {name: SUITES[name] for name in args.suites or SUITES}
    known = dict.fromkeys(name for suite in suites.values() for name in suite.solvers)
    if unknown := [name for name in args.only or () if name not in known]:
        parser.error(f"these suites have no optimizer called {unknown[0]!r}; choose from {list(known)}")
    if args.report and (args.suites or args.fresh or args.peers or args.only):
        parser.error("--report runs nothing, so it takes no suite, --fresh, --peers or --only")
    if args.workers is not None and args.workers < 1:
        parser.error(f"--workers must be at least 1, not {args.workers}")
    if find_spec("matplotlib") is None:
        parser.error(f"the report needs matplotlib; {INSTALL}")
    selection = {}
    for name, suite in () if args.report else suites.items():
        optimizers = [
            each for each in args.only or (suite.peers if args.peers else suite.ours) if each in suite.solvers
        ]
        needed = {*suite.modules, *(module for each in optimizers for module in suite.solvers[each].modules)}
        missing = ", ".join(sorted(module for module in needed if find_spec(module) is None))
        if missing and args.suites:
            parser.error(f"{name} needs {missing}; {INSTALL}")
        elif missing:
            print(f"Skipping {name}, which needs {missing}; {INSTALL}")
        elif optimizers:
            selection[name] = optimizers
    return selection


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    selection = _select(parser, args)
    if args.fresh:
        # All at once, so that resuming an interrupted run cannot mix old results with new.
        for name, optimizers in selection.items():
            write_rows(RESULTS, name, [row for row in read_rows(RESULTS, name) if row.optimizer not in optimizers])
    try:
        failed = [job for name, chosen in selection.items() for job in run_suite(name, chosen, RESULTS, args.workers)]
    except KeyboardInterrupt:
        print("Interrupted. The same command, without --fresh, resumes.", file=sys.stderr)
        return 130

    from benchmarks.report.page import write_report  # after the check for matplotlib

    write_report(RESULTS, DOCS)
    if failed:
        print(f"{len(failed)} runs failed, the first being {failed[0]}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
