"""The risk of one unit as bidders see it. It is worked out from that unit alone, so it cannot tell
the direction or the number of units. Amounts are whole, and in the fund's currency."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from dmp.core.documents import Document
from dmp.core.words import counted
from dmp.market.rules import curve_point
from dmp.risk.rules import profile
from dmp.risk.rules.contracts import Contracts, Positions


class Greeks(Document):
    underlying: str
    expiry: date | None
    delta: int
    gamma: int
    vega: int
    theta: int


class UnitRisk(Document):
    # By tenor, shortest first, with a value for each curve.
    curves: list[str]
    ladder: list[tuple[str, list[int]]]
    # Prices and exchange rates, where no Greeks say the same.
    factors: list[tuple[str, int]]
    greeks: list[Greeks]
    # By price move, with a profit for each volatility move. Empty without options.
    volatility_moves: list[float]
    grid: list[tuple[float, list[int]]]
    limits: list[str]
    # Estimates. A margin differs with the direction, so both are given.
    margin: Decimal | None = None
    opposite_margin: Decimal | None = None


def unit_risk(contracts: Contracts, unit: Positions) -> UnitRisk:
    ladder = profile.tenor_ladder(contracts, unit)
    greeks = profile.greeks_by_expiry(contracts, unit)
    factors = {} if greeks else profile.net_sensitivities(contracts, unit)
    grid = None
    if any(map(contracts.is_option, unit.quantities)):
        grid = profile.price_volatility_grid(contracts, unit)
    return UnitRisk(
        curves=list(ladder.curves),
        ladder=[
            (tenor, [round(ladder.values.get((tenor, curve), 0)) for curve in ladder.curves])
            for tenor in ladder.tenors
        ],
        factors=[(name, round(value)) for name, value in factors.items() if not curve_point(name)],
        greeks=[_whole(each) for each in greeks],
        volatility_moves=list(grid.volatility_moves) if grid else [],
        grid=_rows(grid) if grid else [],
        limits=list(_limits(contracts, unit)),
    )


def _whole(own: profile.Greeks) -> Greeks:
    figures = {name: round(getattr(own, name)) for name in ("delta", "gamma", "vega", "theta")}
    return Greeks(underlying=own.underlying, expiry=own.expiry, **figures)


def _rows(grid: profile.Grid) -> list[tuple[float, list[int]]]:
    rows = zip(grid.price_moves, grid.profits.tolist(), strict=True)
    return [(move, [round(each) for each in row]) for move, row in rows]


def _limits(contracts: Contracts, unit: Positions) -> Iterator[str]:
    rest = unit.quantities.keys() - contracts.revalued.keys()
    with_delta = {id for id, each in contracts.listed.items() if each.delta is not None}
    bare = rest - with_delta - (contracts.sensitivities.keys() - contracts.listed.keys())
    if count := len(bare) + unit.bare_count:
        yield f"The CCP has no risk figures for {counted(count, 'position')} of this unit."
    if linear := sum(map(contracts.is_option, rest - bare)):
        yield f"Treated as linear, which can understate the risk: {counted(linear, 'option')}."
