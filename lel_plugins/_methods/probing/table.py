"""All that the default method does. Of the rows that claim precedence, the first has it."""

from lel_plugins._methods.probing.activity import Activity
from lel_plugins._methods.probing.measurements import (
    base,
    confirmation,
    multipliers,
    noise_level,
    probing,
    ruggedness,
    scales,
)
from lel_plugins._methods.probing.searches import levels, restarts, scans
from lel_plugins._methods.probing.searches.evolution.search import EvolutionStrategy
from lel_plugins._methods.probing.searches.model.search import ModelSearch
from lel_plugins._methods.probing.searches.outputs.search import OutputSearch
from lel_plugins._methods.probing.searches.regression.search import Regression
from lel_plugins._methods.probing.searches.surrogate.search import SurrogateSearch
from lel_plugins._methods.probing.searches.totals.search import TotalSearch

TABLE: list[type[Activity]] = [
    SurrogateSearch,
    OutputSearch,
    multipliers.Multipliers,
    base.BaseValue,
    scales.Scales,
    noise_level.NoiseLevel,
    confirmation.Confirmation,
    ModelSearch,
    TotalSearch,
    scans.Scans,
    restarts.Restarts,
    EvolutionStrategy,
    levels.Levels,
    probing.Probing,
    ruggedness.Ruggedness,
    Regression,
]
