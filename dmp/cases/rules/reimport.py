"""A position file does not say when it was made. Its figures show which trades it has."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate


@dataclass(frozen=True)
class History:
    """A position that a case's trades have changed, seen from a survivor's side."""

    # What files have made it, without those trades. The last is the one in force.
    figures: Sequence[int]
    trades: Sequence[int]

    def reading(self, quantity: int) -> tuple[int, bool] | None:
        """For a quantity that the position once had: what it means now that every trade is
        made, and whether it has them all."""
        steps = list(accumulate(self.trades, initial=0))
        for figure in reversed(self.figures):
            if quantity - figure in steps:
                return figure + steps[-1], quantity - figure == steps[-1]
        return None


def history_of(transfers: Sequence[tuple[int, bool]]) -> History:
    """From each change in order, with whether a trade made it."""
    imported = [quantity for quantity, by_trade in transfers if not by_trade]
    began_with_trade = transfers[0][1]
    figures = accumulate(imported, initial=0 if began_with_trade else None)
    return History(list(figures), [quantity for quantity, by_trade in transfers if by_trade])


def left_when_unnamed(held: int, traded: int, later: int) -> int:
    """Of a position that a snapshot leaves out. Trades made `later` than its day stay whole. Those
    up to it stay as far as they are still held, so one that reduced a position makes no new one."""
    low, high = sorted((0, held - later))
    return later + max(low, min(traded, high))
