from pydantic import Field

from collateral.calculations import CALCULATIONS
from collateral.rules.document import PoolDocument
from collateral.rules.parameters import CollateralParameters
from dmp.api.calc import Calculated, Described, calculation
from dmp.api.shapes import Exact


class CalculatedHolding(Described):
    eligible: bool
    reasons: list[str]
    unchecked: list[str]
    value: Exact | None
    market_value: Exact | None
    haircut: Exact | None = None
    bond_yield: Exact | None = Field(None, alias="yield")
    modified_duration: Exact | None = None
    accrued: Exact | None = None


class CalculatedBreach(Described):
    kind: str
    key: str
    amount: Exact
    limit: Exact


class CalculatedCollateral(Calculated):
    """What a pool of cash and bonds is worth after haircuts."""

    total: Exact
    holdings: dict[str, CalculatedHolding]
    breaches: list[CalculatedBreach]


calculation("collateral", CALCULATIONS, PoolDocument, CalculatedCollateral, CollateralParameters)
