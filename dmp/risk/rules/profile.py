"""What a trader looks at: the tenor ladder, the Greeks, and the price-by-volatility grid."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from dmp.market.rules import curve_point
from dmp.risk.rules.black import Option, Options
from dmp.risk.rules.contracts import Contracts, Positions
from dmp.risk.rules.history import Array

PRICE_MOVES = (-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2)
VOLATILITY_MOVES = (-0.1, -0.05, 0.0, 0.05, 0.15)


@dataclass(frozen=True)
class Ladder:
    """The gain if a rate rises by a basis point."""

    tenors: Sequence[str]  # shortest first
    curves: Sequence[str]
    values: Mapping[tuple[str, str], float]  # by tenor and curve


def net_sensitivities(contracts: Contracts, positions: Positions) -> dict[str, float]:
    """By factor. An option that is revalued in full adds the formula's delta and vega."""
    total = defaultdict(float, contracts.linear(positions))
    for id, (delta, _, vega, _) in _option_greeks(contracts, positions).items():
        drivers = contracts.revalued[id].drivers
        total[drivers.volatility] += vega
        for factor, relative_move in drivers.price:
            total[factor] += delta * 100 * relative_move
    return {factor: value for factor, value in sorted(total.items()) if abs(value) > 1e-6}


def _option_greeks(contracts: Contracts, positions: Positions) -> dict[int, list[float]]:
    if not (held := _revalued(contracts, positions)):
        return {}
    each = Options.of([contracts.revalued[id].option for id in held]).greeks()
    return dict(zip(held, (each * np.array([*held.values()])[:, None]).tolist(), strict=True))


def tenor_ladder(contracts: Contracts, positions: Positions) -> Ladder:
    tenors: dict[float, str] = {}
    values: dict[tuple[str, str], float] = defaultdict(float)
    for factor, value in net_sensitivities(contracts, positions).items():
        if (point := curve_point(factor)) and factor not in contracts.volatilities:
            # 12M and 1Y share a row.
            tenor = tenors.setdefault(round(point[1], 9), factor.rpartition(" ")[2])
            values[tenor, point[0]] += value
    curves = sorted({curve for _, curve in values})
    return Ladder([tenors[years] for years in sorted(tenors)], curves, dict(values))


@dataclass(frozen=True)
class Greeks:
    """In money: for a rise of 1% in the price, of a point in volatility, and for a day."""

    underlying: str
    expiry: date | None
    delta: float
    gamma: float
    vega: float
    theta: float
    # Options that are not revalued. They add at most a delta.
    linear_options: int


def greeks_by_expiry(contracts: Contracts, positions: Positions) -> list[Greeks]:
    """Of options, futures and shares."""
    own = _option_greeks(contracts, positions)
    totals: dict[tuple[str, date | None], Array] = defaultdict(lambda: np.zeros(4))
    linear: dict[tuple[str, date | None], int] = defaultdict(int)
    for id, quantity in positions.quantities.items():
        if each := contracts.listed.get(id):
            key = (each.underlying, each.expiry)
            totals[key] += own.get(id) or [quantity * (each.delta or 0), 0, 0, 0]
            linear[key] += each.is_option and id not in own
    rows = []
    for key in sorted(totals, key=lambda key: (key[0], key[1] or date.min)):
        delta, gamma, vega, theta = totals[key].tolist()
        rows.append(Greeks(*key, delta, gamma, vega, theta, linear[key]))
    return rows


@dataclass(frozen=True)
class Grid:
    """Every underlying makes the same move. The moves are fractions."""

    price_moves: Sequence[float]
    volatility_moves: Sequence[float]
    profits: Array  # by price move and volatility move


def grid_of(
    options: Sequence[Option],
    quantities: Sequence[float],
    linear_delta: float,
    price_moves: Sequence[float],
    volatility_moves: Sequence[float],
) -> Grid:
    """`linear_delta` is what all else gains on a rise of 1%."""
    priced, held, points = Options.of(options), np.array(quantities), np.array(volatility_moves)
    rows = [
        held @ priced.profits(np.array(move), points) + linear_delta * 100 * move
        for move in price_moves
    ]
    shape = (len(price_moves), len(volatility_moves))
    return Grid(price_moves, volatility_moves, np.array(rows).reshape(shape))


def price_volatility_grid(
    contracts: Contracts,
    positions: Positions,
    price_moves: Sequence[float] = PRICE_MOVES,
    volatility_moves: Sequence[float] = VOLATILITY_MOVES,
) -> Grid:
    """Of options, futures and shares."""
    held = _revalued(contracts, positions)
    linear_delta = sum(
        quantity * (contracts.listed[id].delta or 0)
        for id, quantity in positions.quantities.items()
        if id in contracts.listed and id not in held
    )
    options = [contracts.revalued[id].option for id in held]
    return grid_of(options, list(held.values()), linear_delta, price_moves, volatility_moves)


def _revalued(contracts: Contracts, positions: Positions) -> dict[int, float]:
    return {id: net for id, net in positions.quantities.items() if id in contracts.revalued}
