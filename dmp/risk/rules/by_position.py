"""Each position's profit or loss by scenario, for a book too large to hold them all at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from dmp.market.rules import curve_point
from dmp.risk.rules.contracts import Positions
from dmp.risk.rules.coverage import Coverage
from dmp.risk.rules.history import Array
from dmp.risk.rules.simulation import Simulation

CELLS_AT_A_TIME = 2**19
# Up to so many factors, a dense product beats a sparse one.
QUICKER_DENSE = 64


@dataclass(frozen=True)
class Profits:
    """A position's profits are its row of `loadings` times `basis`. Positions are named by row."""

    loadings: "scipy.sparse.csr_array"
    basis: Array  # by scenario in its columns

    @classmethod
    def of(cls, by_position: Array) -> "Profits":
        return cls(scipy.sparse.eye_array(len(by_position), format="csr"), by_position)

    def of_sets(self, sets: Sequence[Array]) -> Array:
        """By set and scenario."""
        starts = np.cumsum([0, *map(len, sets)])
        members = (np.ones(starts[-1]), np.concatenate(sets), starts)
        chosen = scipy.sparse.csr_array(members, shape=(len(sets), self.loadings.shape[0]))
        return (chosen @ self.loadings) @ self.basis

    @cached_property
    def worst(self) -> tuple[Array, Array]:
        """Each position's worst loss on its own, and the scenario in which it has it."""
        count, basis = self.loadings.shape[0], self.basis.astype(np.float32)
        loadings = self.loadings.astype(np.float32)
        scenarios = np.zeros(count, int)
        step = max(CELLS_AT_A_TIME // basis.shape[1], 1)
        for start in range(0, count, step):
            part = loadings[start : start + step]
            profits = (part.toarray() if len(basis) <= QUICKER_DENSE else part) @ basis
            scenarios[start : start + step] = profits.argmin(axis=1)
        # Single precision finds the scenario, but would miss the loss by some cents.
        cells = self.loadings.tocoo()
        gains = cells.data * self.basis[cells.col, scenarios[cells.row]]
        losses = -np.bincount(cells.row, gains, count).astype(float)
        return np.maximum(losses, 0), scenarios


@dataclass(frozen=True)
class Linear:
    """Positions that have only sensitivities. A row of any other position is empty."""

    factors: Sequence[str]
    values: "scipy.sparse.csr_array"  # by position and factor

    def gross(self, rows: Array | slice = slice(None)) -> dict[str, float]:
        sums = abs(self.values[rows]).sum(axis=0).tolist()
        return {factor: value for factor, value in zip(self.factors, sums, strict=True) if value}


@dataclass(frozen=True)
class OnCurve:
    """Swaps of one currency whose sensitivities are known only for all of them together."""

    rows: Array
    summed: Mapping[str, float]


@dataclass(frozen=True)
class PositionRisk:
    simulation: Simulation
    ids: Array
    quantities: Array
    # Whether a position is valued from its contract, as an option or by imported results.
    singly: Array
    linear: Linear
    on_curves: Sequence[OnCurve]

    @property
    def has_scenarios(self) -> bool:
        return bool(self.simulation.names)

    @cached_property
    def profits(self) -> Profits:
        count = len(self.ids)
        if not self.has_scenarios:
            return Profits(scipy.sparse.csr_array((count, 1)), np.zeros((1, 1)))
        singles = np.flatnonzero(self.singly)
        own = [np.array([row]) for row in singles] + [each.rows for each in self.on_curves]
        sets = [
            *(Positions({}, {factor: 1.0}) for factor in self.linear.factors),
            *(Positions({id: net}) for id, net in self._held(singles).items()),
            *(Positions({}, each.summed) for each in self.on_curves),
        ]
        sizes = np.array([len(rows) for rows in own], int)
        # Swaps on a curve take equal parts of it.
        cells = (
            np.repeat(1 / sizes, sizes),
            np.concatenate([singles[:0], *own]),
            np.cumsum([0, *sizes]),
        )
        parts = scipy.sparse.csc_array(cells, shape=(count, len(own)))
        loadings = scipy.sparse.hstack([self.linear.values, parts], format="csr")
        return Profits(scipy.sparse.csr_array(loadings), self.simulation.profits_of_each(sets))

    @cached_property
    def per_basis_point(self) -> Array:
        """Each position's gain if every rate rises by a basis point."""
        found = self.linear.values @ np.array([bool(curve_point(f)) for f in self.linear.factors])
        known = self.simulation.contracts.sensitivities
        for row in np.flatnonzero(self.singly):
            own = known.get(int(self.ids[row]), {})
            found[row] = self.quantities[row] * _of_rates(own)
        for each in self.on_curves:
            found[each.rows] += _of_rates(each.summed) / len(each.rows)
        return found

    def is_by_trade(self, rows: Array) -> bool:
        """Whether each of these positions has figures of its own, and not a part of a curve's."""
        return not any(len(e.rows) > 1 and np.isin(rows, e.rows).any() for e in self.on_curves)

    def _held(self, rows: Array) -> dict[int, float]:
        return dict(zip(self.ids[rows].tolist(), self.quantities[rows].tolist(), strict=True))

    def coverage(self, rows: Array) -> Coverage:
        rest = rows[~self.singly[rows]]
        covered = np.diff(self.linear.values.indptr)[rest] > 0
        summed, apportioned = self.linear.gross(rest), 0
        for each in self.on_curves:
            inside = np.isin(rest, each.rows)
            if here := int(inside.sum()):
                summed |= each.summed
                covered |= inside
                apportioned += here if here < len(each.rows) else 0
        held = self._held(rows[self.singly[rows]])
        known = int(covered.sum())
        found = self.simulation.coverage(Positions(held, summed, known, len(rest) - known))
        return replace(found, apportioned=apportioned)


def _of_rates(sensitivities: Mapping[str, float]) -> float:
    return sum(value for factor, value in sensitivities.items() if curve_point(factor))
