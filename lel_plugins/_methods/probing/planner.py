"""Decides what to start next, and takes in what has ended."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from lel_plugins._methods.contract import Brief
from lel_plugins._methods.probing.descents import Descents
from lel_plugins._methods.probing.discovery import Discovery, Stage
from lel_plugins._methods.probing.escapes import Escapes
from lel_plugins._methods.probing.incumbent import Appraisal, Incumbent
from lel_plugins._methods.probing.line import Interval, Line
from lel_plugins._methods.probing.scaling import Scaling
from lel_plugins._methods.probing.settings import ProbingSettings
from lel_plugins._methods.probing.shares import Arm, Shares, base_weights
from lel_plugins._methods.probing.terrain import Terrain
from lel_plugins._operator import Base, Operator, Searcher
from lel_plugins._search.descent import Descent
from lel_plugins._search.model import Model
from lel_plugins._search.noise import NoiseLine
from lel_plugins._search.scales import ScaleProbe
from lel_plugins._search.scan import Scan
from lel_plugins._search.transect import Transect
from lel_plugins._types import Floats, Indices

# From this share of the budget on, even a rugged objective gains most by descending to the bottom of its basin.
_POLISH_FROM = 0.9
# A descent whose steps gain less than this share of the value has as good as found the bottom.
_SETTLED = 1e-6
# After an escape, about this share of its gain again lies at the bottom of the new basin.
_LEFT_TO_DESCENT = 0.1
# A merged point that misses its expected value by this share of the gains merged betrays an edge.
_SURPRISE = 0.01


@dataclass(eq=False)
class Extruder:
    """An operator at work. One that has an interval keeps others off its variables and their partners."""

    operator: Operator
    arm: Arm | None = None
    interval: Interval | None = None
    surroundings: Indices | None = None
    evaluations: int = 0
    ready: bool = False


class Planner:
    def __init__(self, brief: Brief, settings: ProbingSettings) -> None:
        self.brief = brief
        self.settings = settings
        self.terrain = Terrain(brief)
        self.incumbent = Incumbent(Base(brief.domain.start.copy()))
        self.discovery = Discovery(brief, settings.learn_graph)
        self.scaling = Scaling(brief.domain)
        self.evaluations = 0
        self.lay_out()

    def lay_out(self, models: Iterable[Model] = ()) -> None:
        """Order the variables by the graph as it now stands. No search may be running, but `models` may live on."""
        domain, rng, noise = self.brief.domain, self.brief.rng, self.terrain.noise
        self.line = Line(domain.dimension, self.discovery.graph if self.discovery.usable else None, self.settings, rng)
        self.descents = Descents(domain, self.line, noise, rng)
        self.descents.inherit(models)
        if self.discovery.sketch is not None and self.discovery.usable:
            self.descents.start_from(self.discovery.sketch, self.incumbent.value)
        self.escapes = Escapes(domain, self.line, noise, rng)
        self.shares = Shares(domain.dimension, dense=self.line.graph is None)
        if self.terrain.drowned or self.terrain.walled:
            self.escapes.unite(narrow=True)

    def start_afresh(self, base: Base | None, thoroughly: bool) -> None:
        """Forget every value, because the objective has been redefined; if `thoroughly`, every model too."""
        terrain = self.terrain
        self.incumbent = Incumbent(base or Base(self.incumbent.base.x))
        terrain.noise_is_due |= terrain.measuring or (thoroughly and terrain.measurable)
        terrain.measuring = False
        if thoroughly:
            self.discovery.running = None
            self.lay_out()
        else:
            self.shares = Shares(self.brief.domain.dimension, dense=self.line.graph is None)
        self._disturb(self.line.order)

    def start(self) -> Extruder | None:
        """The work whose turn it is, if it collides with nothing."""
        self._catch_up()
        terrain, base, value = self.terrain, self.incumbent.base, self.incumbent.value
        if terrain.measuring or base.value == math.inf:
            return None
        if len(self.scaling.due):
            terrain.measuring = True
            return Extruder(self.scaling.start(base, self.brief.rng))
        live = self.descents.is_live(value)
        probing = not terrain.drowned and self.discovery.is_due(self.evaluations, live)
        if terrain.noise.random or (probing and self.discovery.stage is not Stage.GLANCE):
            terrain.doubt_noise(value, even_round_off=False)
        if terrain.noise_is_due:
            return Extruder(terrain.measure_noise(base))
        if value == math.inf or terrain.drowned:
            return None
        if terrain.drowns(live):
            self.escapes.unite(narrow=self.descents.turns > 0)
            return None
        if probing:
            return Extruder(self.discovery.start(base.x, terrain.noise))
        if self.evaluations >= terrain.transect_due and not (live and self.descents.striding):
            return Extruder(terrain.transect(base, self.evaluations))
        return self._start_search(live)

    def fill(self, may_probe: bool) -> Extruder | None:
        """Work for a worker that would be idle: probing ahead of its time, or else the evolution strategy."""
        terrain, discovery = self.terrain, self.discovery
        ready = (
            self.descents.turns > 0 and self.incumbent.value < math.inf and not (terrain.measuring or terrain.drowned)
        )
        if may_probe and ready and discovery.undecided and discovery.running is None:
            return Extruder(discovery.start(self.incumbent.base.x, terrain.noise))
        return self._start(Arm.EVOLUTION)

    def finish(self, extruder: Extruder) -> bool:
        """Returns True if the line must be laid out anew."""
        operator = extruder.operator
        if isinstance(operator, Searcher):
            self._finish_search(extruder, operator)
        elif isinstance(operator, NoiseLine):
            self.terrain.take_noise(operator)
        elif isinstance(operator, ScaleProbe):
            self.terrain.measuring = False
            if self.scaling.finish(operator):
                self.terrain = Terrain(self.brief)
                self.terrain.transect_due += self.evaluations
                self.descents.models.clear()
                return True
        elif isinstance(operator, Transect):
            self.terrain.take_transect(operator)
            if self.terrain.rugged:
                self.discovery.hurry(self.evaluations)
        elif isinstance(operator, Appraisal):
            bearable = _SURPRISE * operator.gain + self.terrain.significant(abs(operator.expected) + operator.gain)
            if bearable < abs(operator.base.value - operator.expected) < math.inf:
                self.discovery.suspect(self.evaluations)
        else:
            return self.discovery.conclude(self.evaluations)
        return False

    def abandon(self, extruder: Extruder) -> None:
        """Keep what a search has gained so far, and learn nothing else from it."""
        operator = extruder.operator
        operator.done = True
        self._occupy(extruder, -1)
        if isinstance(operator, Searcher):
            self.incumbent.merge(operator, self.line.surroundings(operator.variables))

    def estimate(self) -> Floats | None:
        return self.escapes.strategies[0].estimate(self.incumbent.champion.value) if self.terrain.drowned else None

    def _start_search(self, live: bool) -> Extruder | None:
        polishing = _POLISH_FROM <= self.evaluations / (self.brief.budget or math.inf) <= 1
        rugged = self.terrain.walled or (self.terrain.rugged and not (live and polishing))
        settled = not live or self.descents.prospect() < _SETTLED * abs(self.incumbent.value)
        first_scans, first_switches = settled and self.escapes.scan_passes <= 1, settled and self.escapes.first_switches
        weights = base_weights(live, rugged, self.escapes.coupled_share, first_scans, first_switches)
        # The first descent shares with no escape: small budgets are best spent on it alone.
        alone = live and not rugged and self.discovery.undecided and self.evaluations <= self.discovery.due
        allowed = (self.settings.scans, self.settings.restarts, self.settings.evolution)
        weights[Arm.SCAN :] = [w * (on and not alone) for w, on in zip(weights[Arm.SCAN :], allowed, strict=True)]
        ranking = self.shares.ranking(weights, float(self.descents.utility.max()))
        # An escape that is out of turn could keep the descent off its component indefinitely.
        for arm in dict.fromkeys([ranking[0], Arm.DESCENT]) if live else ranking:
            if extruder := self._start(arm):
                return extruder
        return None

    def _start(self, arm: Arm) -> Extruder | None:
        base = self.incumbent.base
        started: tuple[Searcher, Interval] | None
        if arm is Arm.EVOLUTION:
            evolution = self.escapes.evolution(base)
            return None if evolution is None else Extruder(evolution, arm)
        if arm is Arm.DESCENT:
            started = self.descents.start(self.incumbent)
        else:
            started = self.escapes.scan(base) if arm is Arm.SCAN else self.escapes.restart(base, self.descents)
        if started is None:
            return None
        searcher, interval = started
        extruder = Extruder(searcher, arm, interval, self.line.surroundings(searcher.variables))
        self._occupy(extruder, 1)
        return extruder

    def _occupy(self, extruder: Extruder, change: int) -> None:
        if extruder.interval is not None and extruder.surroundings is not None:
            self.line.occupy(extruder.interval, extruder.surroundings, change)

    def _finish_search(self, extruder: Extruder, searcher: Searcher) -> None:
        assert extruder.arm is not None
        self._occupy(extruder, -1)
        before, cost = self.incumbent.value, max(extruder.evaluations, 1)
        around = self.line.surroundings(searcher.variables) if extruder.surroundings is None else extruder.surroundings
        merged = not self._is_meddling(searcher) and self.incumbent.merge(searcher, around)
        gain = before - self.incumbent.value if merged else 0.0
        self.shares.record(extruder.arm, gain if gain < math.inf else 0.0, cost)
        if merged:
            self.escapes.disturb(searcher.variables, scanned=isinstance(searcher, Scan))
        if extruder.interval is not None:
            self.line.record(extruder.interval, extruder.evaluations)
        if extruder.interval is not None and isinstance(searcher, Descent):
            self.descents.finish(searcher, extruder.interval, cost)
            self.terrain.take_descent(searcher)
            if self.terrain.walled and not self.escapes.united:
                self.escapes.unite(narrow=True)
            if not self.descents.utility.any():
                self.terrain.doubt_noise(self.incumbent.value, even_round_off=True)
                self.scaling.doubt(self.incumbent.base.x)
        elif gain > self.terrain.significant(before):
            self.descents.disturb(searcher.variables, _LEFT_TO_DESCENT * gain)

    def _is_meddling(self, searcher: Searcher) -> bool:
        """A scan that only slides down the basin at hand takes its gain from the model search, and upsets its model."""
        if not isinstance(searcher, Scan) or self.terrain.rugged or searcher.crossed_a_ridge():
            return False
        variable = searcher.variables[0]
        return bool(self.descents.utility[self.line.component_of[variable]] and not self.brief.domain.level[variable])

    def _catch_up(self) -> None:
        """Follow a better point that no searcher owns, if it is worth more than the models that it outdates."""
        prospect = self.descents.prospect() if self.descents.turns and not self.terrain.drowned else 0.0
        margin = max(prospect if prospect < math.inf else 0.0, self.terrain.significant(self.incumbent.value))
        moved = self.incumbent.catch_up(margin)
        if moved is not None:
            self._disturb(moved)

    def _disturb(self, variables: Indices) -> None:
        self.descents.disturb(variables)
        self.escapes.disturb(variables, scanned=False)
