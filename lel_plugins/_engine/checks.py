"""Turns input as people type it into one clean form, or says what is wrong with it."""

import difflib
import inspect
import math
import numbers
import os
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from lel_plugins._types import Floats, Mask


def floats(given: Any, argument: str, remedy: str = "give real numbers") -> Floats:
    """A new float64 array of the same shape. Text and None are refused, although numpy would convert them."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{argument} has rows of different lengths; give every row the same length") from None
    if array.dtype.kind in "fiub":
        with np.errstate(all="ignore"):
            converted = array.astype(np.float64, order="C")
        return np.where(np.ma.getmaskarray(given), np.nan, converted) if np.ma.isMaskedArray(given) else converted
    entries = np.asarray(given, dtype=object)
    converted = np.empty(entries.shape)
    for index, entry in np.ndenumerate(entries):
        converted[index] = _real(entry, at(argument, index), remedy)
    return converted


def _real(entry: Any, place: str, remedy: str) -> float:
    if not isinstance(entry, str | bytes | complex | np.complexfloating):
        try:
            return float(entry)
        except OverflowError:
            return math.inf if entry > 0 else -math.inf
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{place} is {entry!r:.60}, which is not a real number; {remedy}")


def at(argument: str, index: tuple[int, ...]) -> str:
    return f"{argument}[{', '.join(map(str, index))}]" if index else argument


def require(holds: Mask, array: Floats, argument: str, remedy: str) -> None:
    """Names the first entry of `array` for which `holds` is false."""
    if not holds.all():
        index = tuple(np.argwhere(~holds)[0].tolist())
        raise ValueError(f"{at(argument, index)} is {array[index]}; {remedy}")


def number(given: Any, argument: str) -> float:
    array = floats(given, argument)
    if array.size != 1 or np.isnan(array).any():
        raise ValueError(f"{argument} is {given!r:.60}; give one number")
    return float(array.item())


def tolerance(given: Any, argument: str) -> float:
    value = number(given, argument)
    if not 0 <= value < math.inf:
        raise ValueError(f"{argument} is {given}; give a finite number that is not negative, such as 1e-8")
    return value


def whole_number(given: Any, argument: str, least: int) -> int:
    if isinstance(given, bool | np.bool_):
        raise TypeError(f"{argument} is {given}; give a whole number")
    value = int(given) if isinstance(given, numbers.Integral) else number(given, argument)
    if not least <= value < math.inf or value != int(value):
        raise ValueError(f"{argument} is {given!r:.60}; give a whole number of at least {least}")
    return int(value)


def flag(given: Any, argument: str) -> bool:
    if not isinstance(given, numbers.Integral | np.bool_) or given not in (0, 1):
        raise TypeError(f"{argument} is {given!r:.60}; give True or False")
    return bool(given)


def path(given: Any, argument: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{argument} is {given!r:.60}; give a file's path as a str or a Path")
    file = Path(given).expanduser().absolute()  # the objective may change the working folder
    if file.is_dir():
        raise ValueError(f"{argument} is the folder {file}; give the path of a file")
    return file


def refuse_unknown(options: Iterable[str], known: Collection[str]) -> None:
    for option in options:
        if option not in known:
            raise TypeError(f"there is no option {option!r}; {suggestion(option, known)}")


def suggestion(option: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(option, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(sorted(known))}"


def options_of(function: Callable[..., object]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {each.name for each in parameters if each.kind is not each.VAR_KEYWORD}


def per_variable(given: Any, argument: str, dimension: int) -> Floats:
    """One number for each variable; a single number stands for all of them."""
    array = floats(given, argument)
    if array.shape not in ((), (1,), (dimension,)):
        raise ValueError(
            f"{argument} has shape {array.shape}; give one entry, or one for each of {dimension} variables"
        )
    return np.broadcast_to(array, dimension).copy()


def mask(given: Any, argument: str, dimension: int) -> Mask:
    array = per_variable(False if given is None else given, argument, dimension)
    require((array == 0) | (array == 1), array, argument, "give True or False for each variable, not indices")
    return array > 0


def generator(seed: Any) -> np.random.Generator:
    """A generator of our own, so that the caller's later draws cannot change the run."""
    if isinstance(seed, np.random.RandomState):
        seed = int(seed.randint(2**63, dtype=np.int64))
    elif not isinstance(seed, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None):
        seed = whole_number(seed, "seed", 0)
    return np.random.default_rng(np.random.default_rng(seed).integers(2**63, size=4).tolist())


def points(given: Any, dimension: int) -> Floats:
    """One point or a batch, as shape (n, d). They are not yet known to be finite."""
    array = given if type(given) is np.ndarray and given.dtype == np.float64 else floats(given, "x")
    if array.ndim == 2 and array.shape[1] == dimension:
        return array
    if array.shape in ((dimension,), (0,)) or (dimension == 1 and array.ndim < 2):
        return array.reshape(-1, dimension)
    raise ValueError(f"x has shape {array.shape}; give one point of length {dimension}, or shape (n, {dimension})")
