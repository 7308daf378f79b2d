from auctions.calculations import CALCULATIONS
from auctions.rules.parameters import AuctionParameters
from auctions.rules.terms import AuctionTerms
from dmp.api.calc import Calculated, Described, calculation
from dmp.api.shapes import Exact


class CalculatedParticipant(Described):
    min_units: int
    won: int
    pays: Exact
    missed: int
    junior: Exact
    senior: Exact
    fine: Exact
    claim: Exact
    classes: dict[str, Exact] = {}
    grade: str | None = None
    distance: Exact | None = None


class CalculatedLine(Described):
    won: int
    counts: bool
    price: Exact | None = None


class CalculatedAuction(Calculated):
    """Who wins an auction, at what price, and with what consequences."""

    sold: int
    unsold: int
    proceeds: Exact
    last_look: bool
    participants: dict[str, CalculatedParticipant]
    lines: list[CalculatedLine]
    max_spread: Exact | None = None
    reference_price: Exact | None = None
    clearing_price: Exact | None = None


calculation("auction", CALCULATIONS, AuctionTerms, CalculatedAuction, AuctionParameters)
