"""LEL: a black-box optimizer that learns which variables interact."""

import logging
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from lel_plugins._driver.minimize import minimize
from lel_plugins._driver.scipy_method import scipy_method
from lel_plugins._engine.record import Progress
from lel_plugins._evaluation import Evaluation
from lel_plugins._methods.paper import PaperSettings
from lel_plugins._optimizer import LEL
from lel_plugins._report import Structure

__all__ = ["LEL", "Evaluation", "PaperSettings", "Progress", "Structure", "minimize", "scipy_method"]

logging.getLogger(__name__).addHandler(logging.NullHandler())

# Pickles name a class by its module, and must not depend on the private layout.
LEL.__module__ = Evaluation.__module__ = PaperSettings.__module__ = Progress.__module__ = Structure.__module__ = (
    __name__
)

# Hidden from type checkers, which would otherwise accept any misspelled name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        """`plots` needs matplotlib, so it is imported only when it is first used."""
        if name == "plots":
            return import_module(f"{__name__}.plots")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
