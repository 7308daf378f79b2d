from auctions.models.batches import Batch
from auctions.models.bids import FailedBid, PendingBid, Submission
from auctions.models.clients import ClientAgreement, ClientLiability
from auctions.models.hedging import BondSheet, HedgeInstrument, HedgePlan, LiquiditySurvey, OptIn
from auctions.models.invitations import Invitation, Question
from auctions.models.lots import LotDesign
from auctions.models.penalties import Penalty
from auctions.models.rounds import Auction, AuctionItem, AuctionTrade, rules_of
from auctions.models.slices import Slice
from auctions.models.unit_risk import KeptUnitRisk

__all__ = [
    "Auction",
    "AuctionItem",
    "AuctionTrade",
    "Batch",
    "BondSheet",
    "ClientAgreement",
    "ClientLiability",
    "FailedBid",
    "HedgeInstrument",
    "HedgePlan",
    "Invitation",
    "KeptUnitRisk",
    "LiquiditySurvey",
    "LotDesign",
    "OptIn",
    "Penalty",
    "PendingBid",
    "Question",
    "Slice",
    "Submission",
    "rules_of",
]
