"""Who wins: best prices first, and the marginal price shared out."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

from auctions.rules.parameters import Ties
from auctions.rules.terms import Line, Side
from dmp.core.prorata import pro_rata

# Lines and fills are keyed by order of receipt, so an equal fraction goes to the earlier line.
Lines = Mapping[int, Line]
Fills = dict[int, int]


def clear(lines: Lines, units: int, side: Side, ties: Ties) -> Fills:
    fills: Fills = {}
    best_first = sorted(sorted(lines), key=lambda order: lines[order].worth(side), reverse=True)
    for _, level in groupby(best_first, key=lambda order: lines[order].worth(side)):
        shared = _share({order: lines[order].size for order in level}, units, ties)
        fills |= {order: won for order, won in shared.items() if won}
        units -= sum(shared.values())
    return fills


def _share(wanted: Fills, left: int, ties: Ties) -> Fills:
    if ties == "pro_rata":
        return pro_rata(min(left, sum(wanted.values())), wanted)
    fills = {}
    for order, units in wanted.items():
        fills[order] = min(units, left)
        left -= fills[order]
    return fills


def worst_winning_price(lines: Lines, fills: Fills, side: Side) -> Decimal:
    return min((lines[order] for order in fills), key=lambda line: line.worth(side)).price(side)


def worth(lines: Lines, fills: Fills, side: Side) -> Fraction:
    return sum((Fraction(lines[at].worth(side)) * won for at, won in fills.items()), Fraction())


def best_line(lines: Lines, side: Side) -> int:
    """Of equal ones, the earlier."""
    return max(lines, key=lambda order: (lines[order].worth(side), -order))
