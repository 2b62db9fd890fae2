"""What a run has learned about its variables, under the user's names."""

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lel_plugins._methods.contract import Findings
from lel_plugins._structure.graph import components, edges_of, graph_from_edges
from lel_plugins._types import Floats, Indices, Mask, Sparse

if TYPE_CHECKING:
    from lel_plugins import Progress

# The summary has to fit on one screen, whatever the dimension.
_GROUPS_SHOWN = 12
_NAMES_SHOWN = 8
_PAIRS_SHOWN = 5
_OUTPUTS_SHOWN = 3
_LEAST_SHARE_SHOWN = 0.005
# With fewer evaluations a variable, the effects are too rough to show unasked.
_EVALUATIONS_FOR_EFFECTS = 10


class Edge(NamedTuple):
    first: str
    second: str
    strength: float


class Effect(NamedTuple):
    name: str
    share: float


class Standing(NamedTuple):
    """How the best point stands to the constraints."""

    active: Indices
    most_violated: tuple[str, int] | None


_UNCONSTRAINED = Standing(np.empty(0, dtype=np.intp), None)


class Structure:
    """Which variables interact, as known at one moment of a run. Print it for a summary.

    A pair with no edge is either independent or not tested yet; `interacts` tells which.

    Attributes:
        names: One name for each variable; "x0", "x1" and so on unless the user gave others.
        progress: The run's progress record at the same moment, if there is one.
    """

    def __init__(
        self,
        findings: Findings,
        names: Sequence[str] | None = None,
        progress: "Progress | None" = None,
        standing: Standing = _UNCONSTRAINED,
        effects: Callable[[], Floats] | None = None,
    ) -> None:
        size = len(findings.order)
        self._findings, self._standing = findings, standing
        self._effects = np.full(size, np.nan) if effects is None else effects
        self.names = tuple(f"x{index}" for index in range(size)) if names is None else tuple(map(str, names))
        self.progress = progress
        if len(self.names) != size:
            raise ValueError(f"names has {len(self.names)} entries for {size} variables; give one for each")

    @property
    def graph(self) -> Sparse:
        """A symmetric sparse array of shape (d, d) with each interaction's strength, in (0, 1]. See also `totals`."""
        return self._findings.graph.copy()

    @property
    def totals(self) -> Floats:
        """Shape (k, d): the weights of the sums on which a part of the value depends, each scaled to a largest of 1.

        All the variables of a total interact, although `graph` does not list those pairs.
        """
        totals = self._findings.totals
        return np.empty((0, len(self.names))) if totals is None else totals.copy()

    @property
    def order(self) -> Indices:
        """The variables lined up so that those that interact stand close together."""
        return self._findings.order.copy()

    @property
    def dense(self) -> bool:
        """Whether nearly all pairs interact. The graph then holds only the pairs that were sampled."""
        return self._findings.dense

    @property
    def groups(self) -> list[Indices]:
        """All variables, split into groups with no known interaction between them. A group may hold just one."""
        if not self.dense:
            return components(self._links)
        groups = [np.flatnonzero(~self._independent), *self.independent[:, None]]
        return sorted((group for group in groups if len(group)), key=lambda group: int(group[0]))

    @property
    def independent(self) -> Indices:
        """The variables that are known to interact with no other."""
        return np.flatnonzero(self._independent)

    @property
    def untested(self) -> Indices:
        """The variables that may have partners beyond those in the graph."""
        return np.flatnonzero(~self._findings.settled)

    @property
    def reads(self) -> dict[str, Sparse]:
        """For "residuals", "terms", "constraints" and "equalities", as far as known, which variables each entry reads.

        Each is a sparse array of ones, with a row for each entry and a column for each variable.
        """
        return {name: pattern.copy() for name, pattern in self._findings.reads.items()}

    @property
    def active_constraints(self) -> Indices:
        """The inequalities that the best point meets with next to no room, or breaks."""
        return self._standing.active.copy()

    @property
    def most_violated(self) -> tuple[str, int] | None:
        """While no point is feasible, the best one's worst constraint, such as ("equalities", 2)."""
        return self._standing.most_violated

    @property
    def effects(self) -> Floats:
        """Each variable's estimated share of the value's variance over its range; NaN if it has not been moved yet."""
        if callable(self._effects):
            self._effects = self._effects()
        return self._effects.copy()

    def ranking(self) -> list[Effect]:
        """Named tuples (name, share) of the variables whose effect is known, the largest first."""
        shares = self.effects
        ranked = np.argsort(-shares, kind="stable")[: np.count_nonzero(~np.isnan(shares))]
        return [Effect(self.names[variable], float(shares[variable])) for variable in ranked]

    def interacts(self, first: int | str, second: int | str) -> bool | None:
        """Whether two variables, given by name or index, interact; None if the pair is not tested yet."""
        row, column = self._index(first, "first"), self._index(second, "second")
        if row == column:
            raise ValueError(f"first and second are both {self.names[row]!r}; give two different variables")
        if self._findings.graph[row, column] > 0 or self.totals[:, [row, column]].all(axis=1).any():
            return True
        return False if self._findings.settled[[row, column]].any() else None

    def edges(self) -> list[Edge]:
        """Named tuples (first, second, strength), strongest first, ready for `pandas.DataFrame` or `csv.writer`."""
        return self._strongest_edges(None)

    def __repr__(self) -> str:
        size = len(self.names)
        lines = [f"Structure of {_count(size, 'variable')}: {self._verdict()}"]
        groups = sorted((group for group in self.groups if len(group) > 1), key=len, reverse=True)
        if groups:
            position = np.argsort(self._findings.order)
            lines.append(f"  {_count(len(groups), 'group')}:")
            for group in groups[:_GROUPS_SHOWN]:
                lines.append(f"    {self._listing(group[np.argsort(position[group])])}")
            if len(groups) > _GROUPS_SHOWN:
                lines.append(f"    and {_count(len(groups) - _GROUPS_SHOWN, 'more group')}")
        if pairs := self._strongest_edges(_PAIRS_SHOWN):
            lines.append("  strongest pairs:")
            lines += [f"    {pair.strength:<7.3g} {pair.first} -- {pair.second}" for pair in pairs]
        lines += [f"  a total of {self._listing(np.flatnonzero(weights))}" for weights in self.totals]
        for label, variables in (("independent", self.independent), ("not fully tested yet", self.untested)):
            if len(variables):
                lines.append(f"  {label}: {self._listing(variables)}")
        evaluations = 0 if self.progress is None else self.progress.evaluations.max(initial=0)
        if evaluations >= _EVALUATIONS_FOR_EFFECTS * size and (
            largest := [each for each in self.ranking()[:_PAIRS_SHOWN] if each.share >= _LEAST_SHARE_SHOWN]
        ):
            lines.append(f"  largest effects: {', '.join(f'{name} {share:.0%}' for name, share in largest)}")
        return "\n".join([*lines, *self._output_lines()])

    def __getstate__(self) -> dict[str, Any]:
        # A pickle has to open in later releases, so it must name no private class.
        parts = {"findings": vars(self._findings), "standing": tuple(self._standing), "effects": self.effects}
        return parts | {"names": self.names, "progress": self.progress}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._findings, self.names, self.progress = Findings(**state["findings"]), state["names"], state["progress"]
        self._standing = Standing(*state.get("standing", _UNCONSTRAINED))
        self._effects = state.get("effects", np.full(len(self.names), np.nan))

    @property
    def _independent(self) -> Mask:
        return np.asarray(self._findings.settled & (self._links.sum(axis=1) == 0))

    @property
    def _links(self) -> Sparse:
        """The graph, with a chain through the variables of each total."""
        links = self._findings.graph
        for members in map(np.flatnonzero, self.totals):
            links = links + graph_from_edges(len(self.names), members[:-1], members[1:], np.ones(len(members) - 1))
        return links

    def _verdict(self) -> str:
        size = len(self.names)
        first, second, _ = edges_of(self._findings.graph)
        unsettled = ~self._findings.settled
        pairs = size * (size - 1) // 2
        open_pairs = len(self.untested) * (len(self.untested) - 1) // 2 - np.count_nonzero(
            unsettled[first] & unsettled[second]
        )
        found = f"{_count(len(first), 'interacting pair')} found"
        if totals := len(self.totals):
            found += f", and {_count(totals, 'total')}"
        if self.dense:
            found = f"dense, nearly all pairs interact; {found} in a sample"
        return f"{found}; {pairs - open_pairs:,} of {_count(pairs, 'pair')} decided"

    def _output_lines(self) -> list[str]:
        lines = []
        for name, pattern in self._findings.reads.items():
            counts = np.diff(pattern.indptr)
            least, most = counts.min(), _count(counts.max(), "variable")
            lines.append(
                f"  {name}: {len(counts):,}, each reading {most if least == counts.max() else f'{least} to {most}'}"
            )
            for row in range(min(len(counts), _OUTPUTS_SHOWN)):
                variables = np.sort(pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]).astype(np.intp)
                lines.append(f"    {name}[{row}]: {self._listing(variables) or 'none'}")
        if len(active := self._standing.active):
            lines.append(
                f"  active constraints: {_listing([str(each) for each in active[:_NAMES_SHOWN]], len(active))}"
            )
        if self.most_violated is not None:
            lines.append("  no point is feasible; {}[{}] is violated most".format(*self.most_violated))
        return lines

    def _strongest_edges(self, limit: int | None) -> list[Edge]:
        first, second, weights = edges_of(self._findings.graph)
        ranked = np.lexsort((second, first, -weights))[:limit]
        return [Edge(self.names[first[k]], self.names[second[k]], float(weights[k])) for k in ranked]

    def _listing(self, variables: Indices) -> str:
        return _listing([self.names[variable] for variable in variables[:_NAMES_SHOWN]], len(variables))

    def _index(self, variable: int | str, argument: str) -> int:
        if isinstance(variable, str):
            if variable not in self.names:
                raise ValueError(f"{argument}={variable!r} is no variable's name; see `names`")
            return self.names.index(variable)
        try:
            index = operator.index(variable)
        except TypeError:
            raise TypeError(f"{argument} must be a variable's name or index, not {variable!r}") from None
        if not 0 <= index < len(self.names):
            raise ValueError(f"{argument}={index} is out of range; give an index from 0 to {len(self.names) - 1}")
        return index


def _listing(first: list[str], total: int) -> str:
    return ", ".join(first) + ("" if len(first) == total else f", ... ({total:,} in all)")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
