"""Bidders: what a firm is asked to price, and what came of it. Nothing here names another firm, or
depends on the direction or a secret unit count, unless the firm has won."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from django.db.models import QuerySet
from django.http import HttpResponse
from pydantic import Field

from auctions import access
from auctions.api.results import JudgedLine
from auctions.api.terms import BiddingTerms, ClassShare, UnitPosition, class_shares, unit_rows
from auctions.models import Auction, AuctionItem, Invitation, Question
from auctions.rules.advice import NotWonCode, not_won
from auctions.services import penalties, rounds
from auctions.services.bid_advice import cost_of_missing, units_short
from auctions.services.telling import note_visit
from auctions.views.downloads import TakenFile, UnitFile
from dmp.api.endpoints import Call, get, listing, post
from dmp.api.shapes import Body, From, Id, MoneyShape, Paragraph, Shape
from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.files.api.exports import ExportShape, exporting
from dmp.files.exports import ask_for
from dmp.users.models import User
from dmp.web.doors import ANYONE, MEMBERS, STAFF


class InvitationSummary(Shape):
    """A firm has one for itself, and one for each member that it bids for."""

    id: Id
    book: Annotated[str, From("auction.portfolio.case.book.slug")]
    auction_id: Id
    batch_id: Annotated[Id | None, From("auction.batch_id")]
    title: Annotated[str, From(lambda each: str(each.auction))]
    state: Annotated[Auction.State, From("auction.state")]
    firm: Annotated[str, From("firm.code")]
    simulated: Annotated[bool, From("is_simulated")]
    for_member: Annotated[str | None, From("via.code")]
    min_units: int = Field(description="What the firm must bid for; 0 if bidding is voluntary.")
    terms: Annotated[BiddingTerms, From("auction")]


class ObligationState(StrEnum):
    VOID = "void"
    VOLUNTARY = "voluntary"
    NO_BID = "no_bid"
    SHORT = "short"
    BID_IN = "bid_in"


class Obligation(Shape):
    state: ObligationState
    reason: str
    standing_version: int | None = Field(description="Of the firm's last bid or withdrawal.")
    units_short: int | None = Field(description="Null for a role that may not see the bid.")
    awaits_approval: bool = Field(description="A bid waits for a second person.")
    cost_of_missing: str


def _obligation(user: User, invitation: Invitation) -> Obligation:
    void, latest = access.why_void(invitation), invitation.submissions.last()
    # A coordinator learns whether the bid is enough. Staff learn only that there is one.
    short = None
    if not user.is_staff:
        short = units_short(invitation, access.unseal(latest).lines if latest else [])
    if void:
        state = ObligationState.VOID
    elif latest and not latest.withdrawn:
        state = ObligationState.SHORT if short else ObligationState.BID_IN
    else:
        state = ObligationState.NO_BID if invitation.min_units else ObligationState.VOLUNTARY
    return Obligation(
        state=state,
        reason=void or invitation.reason,
        standing_version=latest.version if latest else None,
        units_short=short if access.sees_prices(user, invitation) else None,
        awaits_approval=invitation.pending_bids.waiting().exists(),
        cost_of_missing=cost_of_missing(invitation),
    )


class Announcement(Shape):
    at: datetime
    text: str


class InvitationShape(InvitationSummary):
    now: datetime = Field(description="On the server's clock, by which the deadline is judged.")
    obligation: Obligation
    how_bids_are_judged: list[str]
    announcements: list[Announcement]


@listing(
    "books/<book>/invitations/",
    Invitation,
    InvitationSummary,
    who=ANYONE,
    filters={
        "state": "auction__state",
        "auction_id": "auction",
        "batch_id": "auction__batch",
        "firm": "firm__code",
    },
)
def list_invitations(call: Call, book: Book) -> QuerySet[Invitation]:
    """A member's user gets those of its own firm, and of firms that appointed it."""
    return access.invitations(call.user).filter(auction__portfolio__case__book=book)


@get("invitations/<invitation>/", who=ANYONE)
def get_invitation(call: Call, invitation: Invitation) -> InvitationShape:
    note_visit(call.user, invitation, "opened_at")
    return InvitationShape.of(
        invitation,
        now=call.book.now(),
        obligation=_obligation(call.user, invitation),
        how_bids_are_judged=list(
            invitation.auction.mechanism.how_bids_are_judged(invitation.auction.rules)
        ),
        announcements=list(access.announcements(invitation)),
    )


@listing("invitations/<invitation>/unit/", AuctionItem, UnitPosition, who=ANYONE)
def list_unit(call: Call, invitation: Invitation) -> QuerySet[Any]:
    """The positions that a winning bid takes, for each unit."""
    note_visit(call.user, invitation, "downloaded_at")
    return unit_rows(invitation.auction, invitation.auction.shown_sign)


@listing("invitations/<invitation>/taken/", AuctionItem, UnitPosition, who=ANYONE)
def list_taken(call: Call, invitation: Invitation) -> QuerySet[Any]:
    """All the positions that the firm won or took up. Empty until the award."""
    units = access.units_taken(call.user, invitation)
    rows = unit_rows(invitation.auction, units)
    return rows if units else rows.none()


class UnitFileQuery(Body):
    export: Literal["csv", "xlsx", "fpml", "crif"]
    table: Literal["listed", "swaps", "securities"] | None = Field(
        None, description="Needed if the unit holds several."
    )
    prices: bool = Field(False, description="Adds prices to a sheet.")


@get("invitations/<invitation>/unit/file/", who=ANYONE)
def download_unit(call: Call, invitation: Invitation, query: UnitFileQuery) -> HttpResponse:
    """In the layouts that risk systems load. FpML is for swaps."""
    return UnitFile.enter(call.request, call.user, {"invitation": str(invitation.pk)}).file()


@get("invitations/<invitation>/taken/file/", who=ANYONE)
def download_taken(call: Call, invitation: Invitation, query: UnitFileQuery) -> HttpResponse:
    """All that the firm won or took up, in the same layouts."""
    file = TakenFile.enter(call.request, call.user, {"invitation": str(invitation.pk)})
    file.check()
    return file.file()


class UnitExportRequest(UnitFileQuery):
    def as_query(self) -> str:
        return urlencode(self.model_dump(exclude_none=True))


@exporting("invitations/<invitation>/unit/exports/", who=ANYONE)
def export_unit(call: Call, invitation: Invitation, body: UnitExportRequest) -> ExportShape:
    """Has a job build what `download_unit` gives."""
    return ExportShape.of(ask_for(call.user, UnitFile, body.as_query(), invitation=invitation))


@exporting("invitations/<invitation>/taken/exports/", who=ANYONE)
def export_taken(call: Call, invitation: Invitation, body: UnitExportRequest) -> ExportShape:
    """Has a job build what `download_taken` gives."""
    return ExportShape.of(ask_for(call.user, TakenFile, body.as_query(), invitation=invitation))


class WhyNotWon(Shape):
    code: NotWonCode
    text: str


class OwnLine(JudgedLine):
    why_not_won: WhyNotWon | None = Field(description="Null if it won all that it bid for.")


class TakenSide(StrEnum):
    AS_SHOWN = "as_shown"
    OPPOSITE = "opposite"


class Judgement(Shape):
    """What this round holds for or against a firm that had to bid."""

    missed: int
    grade: str | None
    classes: list[ClassShare]
    distance: MoneyShape | None
    fine: MoneyShape | None = Field(description="Null while it would betray a secret unit count.")
    claim: MoneyShape | None = Field(description="For the loss on unsold units. Null likewise.")


class OwnResult(Shape):
    """`takes`, `pays` and `lines` are only for roles that may see the firm's prices."""

    state: Auction.State
    units_won: int
    units_taken_up: int
    takes: TakenSide | None
    pays: MoneyShape | None = Field(description="Negative if the firm receives.")
    judgement: Judgement | None
    lines: list[OwnLine]


def _judgement(user: User, invitation: Invitation) -> Judgement | None:
    auction = invitation.auction
    if not (own := penalties.standing(auction).get(invitation.code)):
        return None
    # It follows from the firm's price.
    distance = own.distance if access.sees_result(user, invitation) else None
    return Judgement.of(
        own,
        classes=class_shares(own.classes),
        distance=None if distance is None else auction.money(distance),
        fine=own.fine if penalties.may_be_stated(auction) else None,
        claim=own.claim if penalties.may_be_stated(auction) else None,
    )


@get("invitations/<invitation>/result/", who=ANYONE)
def get_own_result(call: Call, invitation: Invitation) -> OwnResult:
    auction, user = invitation.auction, call.user
    if auction.state in Auction.UNDER_WAY:
        raise Refused("There is no result until the CCP has decided this round.")
    won = invitation.outcome if invitation.units_won else None
    shown = won if access.sees_result(user, invitation) else None
    taken = TakenSide.AS_SHOWN if auction.side == "bid" else TakenSide.OPPOSITE
    lines = [
        OwnLine.of(each, why_not_won=not_won(each, auction.stored, auction.max_spread))
        for each in access.own_lines(user, invitation)
    ]
    return OwnResult.of(
        invitation,
        state=auction.state,
        units_taken_up=invitation.taken_up,
        takes=taken if shown else None,
        pays=shown.pays if shown else None,
        judgement=_judgement(user, invitation),
        lines=lines,
    )


class QuestionShape(Shape):
    id: Id
    invitation_id: Id
    at: datetime
    text: str
    answer: Annotated[str | None, From(lambda each: each.answer or None)]


@listing("invitations/<invitation>/questions/", Question, QuestionShape, who=ANYONE)
def list_questions(call: Call, invitation: Invitation) -> QuerySet[Question]:
    return invitation.questions.all()


class QuestionText(Body):
    text: Annotated[Paragraph, Field(max_length=2000)]


@post("invitations/<invitation>/questions/", who=MEMBERS, scope="bid", status=201)
def ask_question(call: Call, invitation: Invitation, body: QuestionText) -> QuestionShape:
    """Only CCP staff see it. Do not put a price in it."""
    return QuestionShape.of(rounds.ask(call.user, invitation, body.text))


@post("questions/<question>/answer/", who=STAFF)
def answer_question(call: Call, question: Question, body: QuestionText) -> QuestionShape:
    """Only the firm that asked sees the answer."""
    rounds.answer(call.user, question, body.text)
    return QuestionShape.of(question)
