"""Runs what a suite's table lacks on a pool of processes, and stores each result at once, so that a run resumes."""

import importlib
import multiprocessing
import os
import pickle
import re
import subprocess
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Collection, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

from tqdm import tqdm

from benchmarks.meter import FinishedError, Meter
from benchmarks.suites import SUITES
from benchmarks.table import Job, Row, read_rows, write_rows

ROOT = Path(__file__).parents[1]
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run_one(name: str, job: Job) -> Row:
    # Some problem sets write files into the working folder.
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return _measure(name, job)


def _measure(name: str, job: Job) -> Row:
    suite = SUITES[name]
    case = next(case for case in suite.cases if case.name == job.problem)
    meter, solver = Meter(case.build(job.seed), job.budget, suite.target, suite.shares), suite.solvers[job.optimizer]
    for module in solver.modules:
        importlib.import_module(module)  # before the clock starts
    start, state = time.process_time(), None
    with suppress(FinishedError), warnings.catch_warnings(action="ignore"):
        state = solver.run(meter, job.seed)
    seconds = time.process_time() - start
    if suite.measure_memory:
        meter.notes |= _peak_memory() | {"state_mb": len(pickle.dumps(state)) / 1e6}
    return Row(*job, meter.evaluations, meter.solved, meter.gaps, meter.notes, seconds)


def run_suite(name: str, optimizers: Collection[str], folder: Path, workers: int | None = None) -> list[Job]:
    """Returns the jobs that raised. Their errors are printed, and the next run tries them again."""
    suite, rows = SUITES[name], read_rows(folder, name)
    done = {row.job for row in rows}
    jobs = [job for job in suite.jobs if job.optimizer in optimizers and job not in done]
    # A peak of memory never comes down, so it needs a new process for each job. `max_tasks_per_child` will not do:
    # a pool that is replacing a worker deadlocks when it is terminated.
    batches = [[job] for job in jobs] if suite.measure_memory else [jobs]
    commit, failed = _library_commit(), []
    with tqdm(total=len(jobs), desc=name, unit="run", disable=not jobs) as bar:
        for batch in filter(None, batches):
            with _pool(min(workers or os.cpu_count() or 1, len(batch))) as pool:
                futures = {pool.submit(run_one, name, job): job for job in batch}
                for future in as_completed(futures):
                    job = futures[future]
                    if error := future.exception():
                        failed.append(job)
                        bar.write(f"{job} failed:\n{''.join(traceback.format_exception(error))}")
                    else:
                        uses_library = "lel_plugins" in suite.solvers[job.optimizer].modules
                        rows.append(future.result()._replace(commit=commit if uses_library else ""))
                        write_rows(folder, name, rows)
                    bar.update()
    return failed


def _library_commit() -> str:
    """The last commit that changed the library, with a + if it has been edited since. Empty outside a clone."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "lel_plugins", "adapters"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()

    with suppress(OSError):
        return git("log", "-1", "--format=%h") + "+" * bool(git("status", "--porcelain"))
    return ""


def _peak_memory() -> dict[str, float]:
    """Only Linux tells it: elsewhere there is `getrusage`, which starts from the peak of the parent process."""
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return {"peak_mb": int(peak[1]) * 1024 / 1e6}
    return {}


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    # BLAS reads its thread count on import, so the workers are spawned, not forked, with the limit in place.
    limits_before = {name: os.environ.get(name) for name in THREAD_LIMITS}
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    children_before = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _end_with_parent)
    try:
        yield pool
    finally:
        # A polite shutdown would wait for running jobs after Ctrl-C, and forever for a thread that a job left behind.
        for child in set(multiprocessing.active_children()) - children_before:
            child.terminate()
        pool.shutdown(cancel_futures=True)
        for name, value in limits_before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _end_with_parent() -> None:
    """The pool's workers would otherwise wait forever for a parent that was killed."""

    def watch() -> None:
        multiprocessing.parent_process().join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
