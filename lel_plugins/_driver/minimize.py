"""`minimize`: checks its arguments, starts or resumes an optimizer, and reports on the run."""

import math
import os
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from lel_plugins._driver.guards import Saver
from lel_plugins._driver.loop import Loop, Rules, Stop, snapshot
from lel_plugins._driver.objective import read_objective
from lel_plugins._engine import checks
from lel_plugins._engine.convergence import why_no_gain
from lel_plugins._engine.methods import callables_of, describe_settings
from lel_plugins._optimizer import LEL

# As in SciPy's COBYQA.
DEFAULT_BUDGET_PER_VARIABLE = 500


def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    budget: float | None = None,
    args: tuple[Any, ...] = (),
    constraints: Any = None,
    target: float | None = None,
    tol: float | None = None,
    timeout: float | None = None,
    callback: Callable[[OptimizeResult], object] | None = None,
    catch: type[Exception] | tuple[type[Exception], ...] = (),
    executor: Executor | None = None,
    workers: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimize `fun(x, *args)` with an `LEL`.

    Ctrl-C returns the result so far. An exception is raised on, with that result as its `lel_result`.

    Args:
        fun: Takes an array of shape (d,), which it may edit, and returns a number or an `Evaluation`. NaN means that
            it failed.
        bounds: As in `LEL`.
        budget: The most evaluations, counting those in the checkpoint. By default 500 for each variable, or no
            limit if there is a `timeout`.
        args: Further arguments of `fun`.
        constraints: A function of x whose values are all <= 0 where x is feasible, a SciPy constraint (equalities
            too), or a list of these. True means that `fun` returns (value, constraints).
        target: Stop once a feasible point has a value this low.
        tol: Stop once the search has converged: it neither gains nor expects to gain more than this share of
            max(|value|, 1). By default the whole budget is spent.
        timeout: Start no evaluation after this many seconds.
        callback: Called after each evaluation with a result that holds `x`, `fun`, `nfev`, `maxcv` and
            `optimizer`. It stops the run by returning True or raising StopIteration.
        catch: Exceptions of these types count as failed evaluations.
        executor: A `concurrent.futures` executor that runs the evaluations. It is left open.
        workers: How many evaluations to keep running on the executor.
        checkpoint: A file to resume from if it exists, and to save to during the run and at its end.
        progress: Show a progress bar.
        **options: Any other option of `LEL`, such as `x0`, `seed` or `integrality`.

    Returns:
        A result with the best point `x` (None if every evaluation failed), its value `fun` and largest constraint
        violation `maxcv`, `nfev`, the `recommended` point, `structure`, `progress` and the `optimizer` itself.
        `recommended_value`, `standard_error` and `noise_level` are as in `LEL`.
        `reason`, `status` and `message` say why it stopped, and `success` whether it ran to a feasible end.
    """
    started = time.monotonic()
    checks.refuse_unknown(options, OPTIONS)
    workers = _read_workers(workers, executor)
    seconds = math.inf if timeout is None else checks.number(timeout, "timeout")
    if seconds < 0:
        raise ValueError(f"timeout is {timeout}; give a number of seconds that is not negative")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r:.60}; give a function of the result so far")
    lowest = -math.inf if target is None else checks.number(target, "target")
    tolerance = None if tol is None else checks.tolerance(tol, "tol")
    caught, shown = _read_catch(catch), checks.flag(progress, "progress")
    path = None if checkpoint is None else checks.path(checkpoint, "checkpoint")

    optimizer = LEL(bounds, budget=budget, **options)
    dimension = optimizer._engine.setup.space.dimension
    objective = read_objective(fun, constraints, caught, dimension)
    if path is not None and path.exists():
        optimizer = _resume(path, optimizer, options.keys())
    if optimizer.budget is None and seconds == math.inf:
        optimizer.budget = DEFAULT_BUDGET_PER_VARIABLE * dimension
    rules = Rules(optimizer.budget or math.inf, lowest, tolerance, started + seconds, callback)
    saver = Saver(optimizer, path)
    saver.save()  # a path that cannot be written shows now, before anything is paid for

    with _progress_bar(optimizer, shown) as on_result:
        loop = Loop(optimizer, objective, args if isinstance(args, tuple) else (args,), rules, saver, on_result)
        with loop.interrupts.held_back():
            try:
                if executor is None:
                    loop.run_here()
                else:
                    loop.run_on(executor, workers)
            except KeyboardInterrupt:
                loop.stop = Stop.INTERRUPTED
            except BaseException as error:
                vars(error)["lel_result"] = _result(optimizer, Stop.ERROR)
                error.add_note(f"The result of {optimizer.evaluations} evaluations is in this exception's lel_result.")
                raise
            finally:
                saver.try_to_save()
            return _result(optimizer, loop.stop or Stop.BUDGET)


OPTIONS = checks.options_of(minimize) | checks.options_of(LEL)


def _read_workers(workers: Any, executor: Any) -> int:
    count = checks.whole_number(workers, "workers", 1)
    if executor is None and count > 1:
        raise ValueError(
            f"workers is {count}, but there is no executor; give one, such as ProcessPoolExecutor({count})"
        )
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(f"executor is {executor!r:.60}; give an instance of concurrent.futures.Executor")
    if hasattr(executor, "get_executor"):
        raise TypeError("executor is a Dask client; give client.get_executor(pure=False)")
    return count


def _read_catch(catch: Any) -> tuple[type[Exception], ...]:
    kinds = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        raise TypeError(f"catch is {catch!r:.60}; give an exception class or a tuple of them, such as catch=Exception")
    return kinds


def _resume(path: Path, wanted: LEL, given: Collection[str]) -> LEL:
    setup = wanted._engine.setup
    saved: LEL = LEL.load(path, **callables_of(setup.settings))
    remedy = "give another path, or pass LEL.load(path) as warm_start"
    if difference := saved._engine.setup.space.difference(setup.space):
        raise ValueError(f"checkpoint {path} was made for another space: {difference}; {remedy}")
    if "method" in given and describe_settings(saved._engine.setup.settings) != describe_settings(setup.settings):
        raise ValueError(f"checkpoint {path} was made with another method or other settings; {remedy}")
    saved.budget = wanted.budget or saved.budget
    for name in {"equality_tolerance", "constraint_tolerance"}.intersection(given):
        setattr(saved._engine.setup.feasibility, name, getattr(setup.feasibility, name))
    saved._engine.record.judge_again()
    return saved


def _result(optimizer: LEL, stop: Stop) -> OptimizeResult:
    result = snapshot(optimizer)
    status, message = stop.value
    engine = optimizer._engine
    feasible = engine.record.feasible_value < math.inf
    if worst := engine.record.most_violated():
        name, index = worst
        size = abs(getattr(engine.record.best, name)[index])
        message += f" No point was feasible. At the best one, {name}[{index}] is violated most, by {size:.3g}."
    elif not feasible:
        message += " No evaluation succeeded."
    elif stop is not Stop.TARGET and (cause := why_no_gain(engine.record, engine.search.spec.domain.dimension)):
        message += f" No point was better than the start: {cause}."
    of_the_search = ("structure", "recommended_value", "standard_error", "noise_level")
    result.update(dict.fromkeys(of_the_search), recommended=result.x)
    # A search that was cut short in mid-step may have no answer, and must not take the best point down with it.
    with nullcontext() if engine.intact else suppress(Exception):
        result.update({name: getattr(optimizer, name) for name in of_the_search}, recommended=optimizer.recommend())
    result.update(
        success=feasible and stop not in (Stop.INTERRUPTED, Stop.ERROR),
        most_violated=worst,
        status=status,
        reason=stop.name.lower(),
        message=message,
        progress=optimizer.progress,
    )
    return result


@contextmanager
def _progress_bar(optimizer: LEL, shown: bool) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each evaluation."""
    if not shown:
        yield lambda: None
        return
    from tqdm.auto import tqdm  # slow to import, and most runs do without

    record = optimizer._engine.record
    with tqdm(total=optimizer.budget, initial=optimizer.evaluations, unit="eval", desc="LEL") as bar:

        def advance() -> None:
            if record.best_x is not None:
                infeasible = " (infeasible)" if record.violation > 0 else ""
                bar.set_postfix_str(f"best={record.best.value:.6g}{infeasible}", refresh=False)
            bar.update()

        yield advance
