"""Bidders: the risk of the unit as it is shown."""

from datetime import date
from decimal import Decimal

from pydantic import Field

from auctions.models import Invitation
from auctions.services import outlook, unit_risk
from dmp.api.endpoints import Call, get
from dmp.api.shapes import Exact, MoneyShape, Shape
from dmp.core.errors import Refused
from dmp.web.doors import ANYONE


class TenorRisk(Shape):
    curve: str
    tenor: str
    profit: int = Field(description="On a rise of a basis point.")


class FactorRisk(Shape):
    factor: str
    profit: int = Field(description="On a rise of 1%.")


class UnitGreeks(Shape):
    """For 1% of price, a point of volatility and a day."""

    underlying: str
    expiry: date | None
    delta: int
    gamma: int
    vega: int
    theta: int


class GridPoint(Shape):
    price_move: Exact
    volatility_move: Exact
    profit: int


class UnitRiskShape(Shape):
    """As of the opening. Profits are whole amounts of `currency`. A figure that would betray the
    direction or the unit count is null, and `limits` says what the others leave out."""

    currency: str
    stated_margin: MoneyShape | None
    grading_scale: MoneyShape | None
    estimated_margin: MoneyShape | None
    estimated_margin_of_opposite: MoneyShape | None
    ladder: list[TenorRisk]
    factors: list[FactorRisk]
    greeks: list[UnitGreeks]
    grid: list[GridPoint]
    limits: list[str]


@get("invitations/<invitation>/risk/", who=ANYONE)
def get_unit_risk(call: Call, invitation: Invitation) -> UnitRiskShape:
    auction = invitation.auction
    if not (risk := unit_risk.risk_of(auction)):
        raise Refused("No risk figures were kept for this auction.")
    own, opposite = (
        None if each is None else call.book.money(each)
        for each in (risk.margin, risk.opposite_margin)
    )
    return UnitRiskShape.of(
        risk,
        currency=call.book.currency,
        stated_margin=outlook.stated_margin(auction),
        grading_scale=outlook.grading_scale(auction),
        estimated_margin=own,
        estimated_margin_of_opposite=opposite,
        ladder=[
            TenorRisk(curve=curve, tenor=tenor, profit=profit)
            for tenor, row in risk.ladder
            for curve, profit in zip(risk.curves, row, strict=True)
        ],
        factors=[FactorRisk(factor=name, profit=profit) for name, profit in risk.factors],
        grid=[
            GridPoint(price_move=_exact(price), volatility_move=_exact(move), profit=profit)
            for price, row in risk.grid
            for move, profit in zip(risk.volatility_moves, row, strict=True)
        ],
    )


def _exact(move: float) -> Decimal:
    return round(Decimal(move), 6)
