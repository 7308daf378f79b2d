from dmp.api.calc import Calculated, Described, calculation
from dmp.api.shapes import Exact
from dmp.risk.calculations import CALCULATIONS
from dmp.risk.rules.document import RiskDocument


class CalculatedMove(Described):
    price_move: Exact
    volatility_move: Exact
    profit: Exact


class CalculatedPosition(Described):
    volatility: Exact | None = None


class CalculatedRisk(Calculated):
    """The profit of futures and options under each move of price and volatility."""

    grid: list[CalculatedMove]
    positions: dict[str, CalculatedPosition]


calculation("risk", CALCULATIONS, RiskDocument, CalculatedRisk)
