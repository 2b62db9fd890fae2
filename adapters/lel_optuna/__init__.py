"""LEL as an Optuna sampler. docs/optuna.md explains, under "The protocol", how processes share one search."""

from importlib import import_module
from importlib.util import find_spec

_REMEDY = 'pip install "optuna>=4.0"'
if find_spec("optuna") is None:
    raise ModuleNotFoundError(f"lel_optuna needs Optuna. Install it with: {_REMEDY}", name="optuna")
if int((_found := import_module("optuna").__version__).split(".")[0]) < 4:
    raise ImportError(f"lel_optuna needs Optuna 4.0 or later, not {_found}. Upgrade it with: {_REMEDY}", name="optuna")

from lel_optuna._outputs import set_outputs  # noqa: E402
from lel_optuna._sampler import LELSampler, Recommendation  # noqa: E402

__all__ = ["LELSampler", "Recommendation", "set_outputs"]
