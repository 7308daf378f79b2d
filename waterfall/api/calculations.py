from dmp.api.calc import Calculated, Described, calculation
from dmp.api.shapes import Exact
from waterfall.calculations import CALCULATIONS
from waterfall.rules.fund import FundDocument
from waterfall.rules.member_charge import MemberChargeDocument
from waterfall.rules.parameters import FundParameters, WaterfallParameters
from waterfall.rules.recovery_tools import GainsHaircutDocument, TearUpDocument
from waterfall.rules.segments import WaterfallDocument


class CalculatedSurvivor(Described):
    contribution: Exact
    assessment: Exact


class CalculatedLayer(Described):
    sources: list[str]
    available: Exact
    used: Exact


class CalculatedWaterfall(Calculated):
    """Who pays a loss: `used` by source, `members` by id, and `uncovered` by group."""

    used: dict[str, Exact]
    members: dict[str, CalculatedSurvivor]
    layers: list[CalculatedLayer]
    uncovered: dict[str, Exact]
    surplus: Exact


class CalculatedCharge(Calculated):
    """One member's charge, from its own figures and the signed totals of each layer."""

    contribution: Exact
    assessment: Exact
    gains_haircut: Exact
    signed_by: str | None
    signature_covers: str | None


class CalculatedFund(Calculated):
    """The size of a default fund, and each member's contribution."""

    size: Exact
    contributions: dict[str, Exact]
    exposures: dict[str, Exact]


class CalculatedTearUp(Calculated):
    """The contracts that each account loses."""

    torn_up: dict[str, int]
    remaining: int


class CalculatedGainsHaircut(Calculated):
    """What each account gives up of its gains."""

    haircuts: dict[str, Exact]
    uncovered: Exact


calculation("waterfall", CALCULATIONS, WaterfallDocument, CalculatedWaterfall, WaterfallParameters)
calculation(
    "member_charge", CALCULATIONS, MemberChargeDocument, CalculatedCharge, WaterfallParameters
)
calculation("fund", CALCULATIONS, FundDocument, CalculatedFund, FundParameters)
calculation("tear_up", CALCULATIONS, TearUpDocument, CalculatedTearUp)
calculation("gains_haircut", CALCULATIONS, GainsHaircutDocument, CalculatedGainsHaircut)
