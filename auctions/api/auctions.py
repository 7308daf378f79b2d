"""Staff: reading an auction, and each step up to its close."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

from django.db.models import OuterRef, QuerySet, Subquery
from pydantic import Field

from auctions.api.terms import BiddingTerms, UnitPosition, unit_rows
from auctions.models import Auction, AuctionItem, Invitation, Submission
from auctions.services import doubts, margin, participants, reserves, rounds
from auctions.services.turnout import own_stage
from dmp.api.endpoints import Call, detail, listing, pick, post
from dmp.api.shapes import (
    Body,
    Doubtful,
    Exact,
    Figure,
    From,
    Id,
    Line,
    Moment,
    MoneyShape,
    Paragraph,
    Reason,
    Shape,
)
from dmp.approvals.api import ApprovalShape, proposing
from dmp.approvals.services import propose
from dmp.books.models import Book
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF


class ShownSide(StrEnum):
    REAL = "real"
    INVERSE = "inverse"


class AuctionShape(Shape):
    """One round, as staff see it. `mid` and `reserve` are per unit of the real portfolio."""

    id: Id
    book: Annotated[str, From("portfolio.case.book.slug")]
    case_id: Annotated[Id, From("portfolio.case_id")]
    portfolio_id: Id
    batch_id: Id | None
    hedge_id: Id | None
    lot_id: Annotated[Id, From("lot")] = Field(description="Shared by all rounds of one unit.")
    number: int
    round: int
    is_last_look: bool
    title: Annotated[str, From(str)]
    state: Auction.State
    product: Annotated[Auction.Product | None, From(lambda each: each.product or None)]
    cluster: str
    terms: Annotated[BiddingTerms, From(lambda each: each)]
    units: int
    shown: Annotated[ShownSide, From(lambda each: "real" if each.side == "bid" else "inverse")]
    mid: Exact
    reserve: Annotated[Exact | None, From(reserves.price_of)]
    no_reserve_reason: str
    portfolio_margin: Annotated[MoneyShape, From(lambda e: e.book.money(e.portfolio_margin))]
    residual_loss: Exact | None
    opened_at: datetime | None
    outage: str
    reason: str = Field(description="Why it was cancelled or set aside.")
    calculation_id: Id | None


@listing(
    "books/<book>/auctions/",
    Auction,
    AuctionShape,
    who=OVERSEERS,
    filters={
        "case_id": "portfolio__case",
        "portfolio_id": "portfolio",
        "batch_id": "batch",
        "hedge_id": "hedge",
        "lot_id": "lot",
        "state": "state",
    },
)
def list_auctions(call: Call, book: Book) -> QuerySet[Auction]:
    return Auction.objects.filter(portfolio__case__book=book)


detail("get_auction", "auctions/<auction>/", AuctionShape, who=OVERSEERS)


@listing("auctions/<auction>/unit/", AuctionItem, UnitPosition, who=OVERSEERS)
def list_auction_unit(call: Call, auction: Auction) -> QuerySet[Any]:
    """One unit of the real portfolio. Bidders may be shown its inverse."""
    return unit_rows(auction, 1)


class Turnout(StrEnum):
    NOT_OPENED = "not_opened"
    OPENED = "opened"
    DOWNLOADED = "downloaded"
    HAS_BID = "has_bid"
    WITHDREW = "withdrew"


def _progress(invitation: Any) -> Turnout:
    return Turnout[own_stage(invitation, invitation.withdrew).name]


class Bidder(Shape):
    """It is `simulated` in a drill where no person acted for it in this round."""

    invitation_id: Annotated[Id, From("pk")]
    firm: Annotated[str, From("firm.code")]
    simulated: Annotated[bool, From("is_simulated")]
    for_member: Annotated[str | None, From("via.code")]


class Invitee(Bidder):
    mandatory: bool
    min_units: int
    reason: str
    progress: Annotated[Turnout, From(_progress)]


@listing(
    "auctions/<auction>/participants/",
    Invitation,
    Invitee,
    who=OVERSEERS,
    filters={"firm": "firm__code", "mandatory": "mandatory"},
)
def list_participants(call: Call, auction: Auction) -> QuerySet[Any]:
    """Who is invited, and who has bid. No price is shown before the close."""
    latest = Submission.objects.filter(invitation=OuterRef("pk")).reverse()
    return auction.invitations.annotate(withdrew=Subquery(latest.values("withdrawn")[:1]))


class DutyRequest(Reason):
    member: Line
    mandatory: bool


@post("auctions/<auction>/participants/", who=STAFF)
def change_duty(call: Call, auction: Auction, body: DutyRequest) -> AuctionShape:
    """Obliges or releases one member in a draft, or appoints it to a hedging auction."""
    member = pick("member", body.member, call.book.members.current().clearing())
    participants.override(call.user, auction, member, mandatory=body.mandatory, reason=body.reason)
    return AuctionShape.of(auction)


class ReserveRequest(Body):
    reserve: Figure | None = Field(
        None,
        description="The least that the CCP takes for one unit of the real portfolio; negative "
        "for the most that it pays. Bidders never see it.",
    )
    no_reserve_reason: Line | None = Field(
        None, description="Needed without a reserve, where all winners trade at one price."
    )


@post("auctions/<auction>/reserve/", who=STAFF)
def set_reserve(call: Call, auction: Auction, body: ReserveRequest) -> AuctionShape:
    """Replaces both the reserve and the reason for none. It locks when the auction opens."""
    reserves.set_reserve(call.user, auction, body.reserve, body.no_reserve_reason or "")
    return AuctionShape.of(auction)


class MidRequest(Body):
    mid: Figure


@post("auctions/<auction>/mid/", who=STAFF)
def set_mid(call: Call, auction: Auction, body: MidRequest) -> AuctionShape:
    """Per unit of the real portfolio. Bidders do not see it, and it locks at the close."""
    rounds.set_mid(call.user, auction, body.mid)
    return AuctionShape.of(auction)


class PortfolioMarginRequest(Reason):
    amount: Annotated[Figure, Field(ge=0)] = Field(description="Of all units together.")


@proposing("auctions/<auction>/margin/")
def set_portfolio_margin(
    call: Call, auction: Auction, body: PortfolioMarginRequest
) -> margin.MarginChange:
    """Bond fines and swap grades are worked out from it."""
    return margin.MarginChange(auction, body.amount, body.reason)


@post("auctions/<auction>/open/", who=STAFF, status=202)
def open_auction(call: Call, auction: Auction, body: Doubtful) -> ApprovalShape:
    """Bidders are invited once a second person approves."""

    def found() -> list[str]:
        rounds.check_opening(auction)
        return doubts.of_auction(auction)

    with questioned(call, body, f"Ask to open: {auction}", found, case=auction.case_id):
        participants.drop_absent(call.user, auction)
        approval = propose(call.user, rounds.Opening(auction))
    return ApprovalShape.of(approval)


class DeadlineRequest(Reason):
    closes_at: Moment


@post("auctions/<auction>/extend/", who=STAFF)
def extend_auction(call: Call, auction: Auction, body: DeadlineRequest) -> AuctionShape:
    """The times at which bids lapse and positions transfer move with the deadline."""
    rounds.move_deadline(call.user, auction, body.closes_at, body.reason)
    return AuctionShape.of(auction)


@post("auctions/<auction>/cancel/", who=STAFF)
def cancel_auction(call: Call, auction: Auction, body: Reason) -> AuctionShape:
    """The bids are never unsealed, and nobody is penalised."""
    rounds.cancel(call.user, auction, body.reason)
    return AuctionShape.of(auction)


class AnnouncementRequest(Body):
    text: Paragraph


@post("auctions/<auction>/announcements/", who=STAFF)
def announce(call: Call, auction: Auction, body: AnnouncementRequest) -> AuctionShape:
    """This also goes out by e-mail, so it must hold no price, direction or unit count."""
    rounds.announce(call.user, auction, body.text)
    return AuctionShape.of(auction)
