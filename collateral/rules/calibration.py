"""A yield shift from a curve's moves in a stressed period, and its backtest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_CEILING, Decimal
from fractions import Fraction
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from dmp.core.errors import Invalid

BASIS_POINT = Decimal("0.0001")
# Fewer moves than this say nothing about a tail.
LEAST_MOVES = 20
# Weekends and holidays stretch a move by no more than this. A longer one spans a gap in the data.
SLACK_DAYS = 7


class Move(NamedTuple):
    end: date
    start: date
    tenor: str
    change: Decimal  # as a share: a rise of 1% is 0.01


class Period(NamedTuple):
    start: date
    end: date

    def holds(self, move: Move) -> bool:
        return self.start <= move.start and move.end <= self.end


@dataclass(frozen=True)
class Backtest:
    """How often a tenor's yield rose by more than the shift."""

    tenor: str
    moves: int
    exceeded: int
    allowed: Fraction
    largest: Move

    @property
    def holds(self) -> bool:
        return self.exceeded <= self.allowed


@dataclass(frozen=True)
class Calibration:
    period: Period
    by_tenor: Mapping[str, Decimal]

    @property
    def shift(self) -> Decimal:
        return max(self.by_tenor.values())

    @property
    def decided_by(self) -> str:
        return max(self.by_tenor, key=self.by_tenor.__getitem__)


@dataclass(frozen=True)
class CurveHistory:
    # By tenor and day, in percent.
    levels: Mapping[str, Mapping[date, float]]
    horizon_days: int
    confidence: Decimal

    @cached_property
    def moves(self) -> dict[str, list[Move]]:
        found = {tenor: list(self._moves_of(tenor)) for tenor in self.levels}
        return {tenor: moves for tenor, moves in found.items() if moves}

    def _moves_of(self, tenor: str) -> Iterator[Move]:
        """Overlapping: one ends on each day."""
        rates = {day: Decimal(repr(level)) / 100 for day, level in self.levels[tenor].items()}
        days = sorted(rates)
        longest = ceil(self.horizon_days * 7 / 5) + SLACK_DAYS
        for start, end in zip(days, days[self.horizon_days :], strict=False):
            if (end - start).days <= longest:
                yield Move(end, start, tenor, rates[end] - rates[start])

    def _rank(self, count: int) -> int:
        return ceil(Fraction(self.confidence) * count) - 1

    def most_stressed(self, days: int) -> Period:
        """The run of so many moves that gives the largest shift; of equal ones, the wildest."""
        enough = [moves for moves in self.moves.values() if len(moves) >= days]
        if not enough:
            raise Invalid.at(
                "start",
                f"The curve has fewer than {days:,} moves, so no stressed period can be found. "
                "Import more history, or give the period.",
            )
        return max(self._wildest(moves, days) for moves in enough)[2]

    def _wildest(self, moves: Sequence[Move], days: int) -> tuple[float, float, Period]:
        sizes = np.array([abs(move.change) for move in moves], dtype=float)
        runs = np.lib.stride_tricks.sliding_window_view(sizes, days)
        rank = self._rank(days)
        shifts, totals = np.partition(runs, rank)[:, rank], runs.sum(axis=1)
        at = int(np.lexsort((totals, shifts))[-1])
        return shifts[at], totals[at], Period(moves[at].start, moves[at + days - 1].end)

    def calibrate(self, period: Period) -> Calibration:
        """Falls count as rises do: in a flight to safety the best bonds' yields fall, and the
        next crisis may go the other way."""
        by_tenor = {}
        for tenor, moves in self.moves.items():
            sizes = sorted(abs(move.change) for move in moves if period.holds(move))
            if len(sizes) >= LEAST_MOVES:
                by_tenor[tenor] = sizes[self._rank(len(sizes))].quantize(BASIS_POINT, ROUND_CEILING)
        if not by_tenor:
            raise Invalid.at(
                "start",
                f"The curve has fewer than {LEAST_MOVES} moves from {period.start} to "
                f"{period.end}. Choose a longer period, or import its history.",
            )
        if not any(by_tenor.values()):
            raise Invalid.at("start", "The curve did not move in this period.")
        return Calibration(period, by_tenor)

    def backtest(self, shift: Decimal, apart_from: Period | None = None) -> Iterator[Backtest]:
        for tenor, every in self.moves.items():
            if moves := [move for move in every if not (apart_from and apart_from.holds(move))]:
                yield Backtest(
                    tenor=tenor,
                    moves=len(moves),
                    exceeded=sum(move.change > shift for move in moves),
                    allowed=len(moves) * (1 - Fraction(self.confidence)),
                    largest=max(moves, key=lambda move: move.change),
                )
