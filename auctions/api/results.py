"""Staff: a closed auction's result, where its award could stop, and what follows it."""

from typing import Annotated

from pydantic import Field

from auctions.api.auctions import AuctionShape, Bidder
from auctions.api.setup import NotNegative, TimingRequest, Units
from auctions.api.terms import ClassShare, class_shares
from auctions.models import Auction
from auctions.rules.stored import StoredAuction, UnsealedLine
from auctions.services import (
    awarding,
    cut_offs,
    doubts,
    further_rounds,
    participants,
    rounds,
    stakes,
    unsold,
)
from dmp.api.endpoints import Call, get, paged, pick, post
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, Doubtful, Exact, Figure, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.cases.api.situation import DeepestLayer
from dmp.cases.api.trades import TradeShape
from dmp.cases.services.losses import unchanging
from dmp.core.errors import Refused
from dmp.notices.api import questioned
from dmp.web.doors import OVERSEERS, STAFF


def _unsealed(auction: Auction) -> StoredAuction:
    if not auction.calculation_id:
        raise Refused("The bids are sealed until the close, and for ever if it is cancelled.")
    return auction.stored


class BidderOutcome(Shape):
    bidder: Bidder
    min_units: int
    won: int
    pays: MoneyShape = Field(description="Negative if it receives.")
    missed: int
    grade: str | None
    distance: Exact | None
    classes: Annotated[list[ClassShare], From(lambda own: class_shares(own.classes))]
    fine: MoneyShape
    claim: MoneyShape


class AuctionOutcome(Shape):
    """Until the award, this is what selling all that the reserve allows would give."""

    sold: int
    unsold: int
    proceeds: MoneyShape = Field(description="To the CCP.")
    participants: list[BidderOutcome]
    trade_ids: list[Id]
    working: list[str]


@get("auctions/<auction>/result/", who=OVERSEERS)
def get_auction_result(call: Call, auction: Auction) -> AuctionOutcome:
    result = _unsealed(auction).result
    everyone = sorted(result.participants.items())
    invited = auction.invitations.by_code()
    return AuctionOutcome.of(
        result,
        participants=[BidderOutcome.of(own, bidder=invited[code]) for code, own in everyone],
        trade_ids=list(auction.trades.order_by("pk").values_list("pk", flat=True)),
    )


class JudgedLine(Shape):
    """A line of a bid, and what came of it."""

    units: Annotated[int | None, From("line.units")]
    all_or_nothing: Annotated[bool, From("line.all_or_nothing")]
    bid: Annotated[Exact, From("line.bid")]
    ask: Annotated[Exact | None, From("line.ask")]
    counts: Annotated[bool, From("result.counts")] = Field(description="Toward the minimum.")
    won: Annotated[int, From("result.won")]
    price: Annotated[Exact | None, From("result.price")] = Field(
        description="What its bidder pays for each unit won; negative if it receives."
    )


class UnsealedLineShape(JudgedLine):
    bidder: Bidder


@paged("auctions/<auction>/bids/", UnsealedLineShape, who=OVERSEERS)
def list_unsealed_lines(call: Call, auction: Auction, query: Paging) -> Shape:
    """Every firm's standing lines in order of receipt, once the auction has closed."""
    lines, invited = _unsealed(auction).lines, auction.invitations.by_code()

    def show(own: UnsealedLine) -> UnsealedLineShape:
        return UnsealedLineShape.of(own, bidder=invited[own.line.by])

    return page_from(UnsealedLineShape, lines, query, show)


class AwardCut(Shape):
    """The body of an award that stops here."""

    units: int | None
    price: Exact | None


class CutOffShape(Shape):
    cut: Annotated[AwardCut, From("sale.cut")]
    sold: Annotated[int, From("sale.sold")]
    worst_price: Annotated[Exact | None, From("sale.price")]
    proceeds: Annotated[MoneyShape, From("sale.proceeds")]
    cost: MoneyShape = Field(description="Against mid-market; negative if the sale beats it.")
    far_from_mid: bool
    risk_left: MoneyShape | None = Field(description="The margin of what stays open.")
    fines: MoneyShape
    juniorised: int = Field(description="How many members.")
    deepest_layer: Annotated[DeepestLayer | None, From("reaches")] = Field(
        description="Null if not known yet."
    )


@paged("auctions/<auction>/cut-offs/", CutOffShape, who=OVERSEERS)
def list_cut_offs(call: Call, auction: Auction, query: Paging) -> Shape:
    """Where the award could stop, with the most units first."""
    rounds.check_closed(auction)

    def show(row: cut_offs.CutOff) -> CutOffShape:
        return CutOffShape.of(row, far_from_mid=stakes.is_far_from_mid(auction, row.sale.price))

    with unchanging(auction.case):
        return page_from(CutOffShape, cut_offs.cut_offs(auction), query, show)


class AwardRequest(Body):
    """With neither key, all is sold that the reserve allows."""

    units: Annotated[int, Field(strict=True, ge=0)] | None = Field(None, description="At most.")
    price: Figure | None = Field(
        None, description="The lowest bid to take, or the highest ask if asks are traded."
    )


@proposing("auctions/<auction>/award/")
def award_auction(call: Call, auction: Auction, body: AwardRequest) -> awarding.Award:
    """A cut changes nobody's missed units or grade."""
    return awarding.Award(auction, body.price, body.units)


class SetAsideRequest(Reason):
    was_down: bool = Field(False, description="Bidders could not reach us: penalise nobody.")


@post("auctions/<auction>/set-aside/", who=STAFF)
def set_aside_auction(call: Call, auction: Auction, body: SetAsideRequest) -> AuctionShape:
    """Ends a closed round without a trade. Penalties for not bidding stand, but for an outage."""
    ended = rounds.set_aside(call.user, auction, body.reason, None, was_down=body.was_down)
    return AuctionShape.of(ended)


@post("auctions/<auction>/rounds/", who=STAFF, status=201)
def draft_next_round(call: Call, auction: Auction, body: TimingRequest) -> AuctionShape:
    """For the units that an awarded or set-aside round left, on the same terms and at the latest
    prices. After a round that sold nothing it is a last look, open to all members."""
    return AuctionShape.of(further_rounds.auction_rest(call.user, auction, body.timing()))


class TakeUpRequest(Doubtful):
    firm: Line
    for_member: Line | None = Field(None, description="If it takes them for such a member.")
    units: Units
    price: Figure | None = Field(
        None, description="What it pays per unit of the real portfolio. Else the last winner's."
    )


@post("auctions/<auction>/take-ups/", who=STAFF, status=201)
def record_take_up(call: Call, auction: Auction, body: TakeUpRequest) -> TradeShape:
    """A participant takes unsold units afterwards, which lowers any claim against it."""
    unsold.check_has_unsold(auction)
    firms = call.book.members.active()
    member = pick("for_member", body.for_member, firms.clearing()) if body.for_member else None
    invitation = participants.invitation_of(auction, pick("firm", body.firm, firms), member)
    with questioned(
        call,
        body,
        f"Record a take-up: {auction}",
        lambda: doubts.of_take_up(auction, body.units, body.price),
        case=auction.case_id,
    ):
        return TradeShape.of(unsold.take_up(call.user, invitation, body.units, body.price))


class ResidualLossRequest(Body):
    amount: NotNegative | None = Field(None, description="What the trades show, unless given.")
    reason: Line | None = Field(None, description="Why it differs from the trades, if it does.")


@proposing("auctions/<auction>/residual-loss/")
def set_residual_loss(
    call: Call, auction: Auction, body: ResidualLossRequest
) -> unsold.ResidualLoss:
    """Once the CCP has a loss on the unsold units, claims for it replace the fines."""
    unsold.check_has_unsold(auction)
    amount = unsold.loss_from_trades(auction).amount if body.amount is None else body.amount
    return unsold.ResidualLoss(auction, amount, body.reason or "")
