"""An auction's own events are for staff. Each invited firm gets one about its invitation, which is
alike for all of them: it does not say who won, how many units there are, or which way round."""

from functools import partial

from auctions.models import Auction, Batch, Invitation, Penalty, Submission
from dmp.cases.event_types import CASE, PORTFOLIO
from dmp.events.catalogue import Reader, Resource, companions, declare
from dmp.events.resources import MEMBER, itself
from dmp.events.services.publishing import publish

FOR_BIDDERS = {
    "auction.opened": "invitation.opened",
    "auction.extended": "invitation.extended",
    "auction.announced": "invitation.announced",
    "auction.cancelled": "invitation.cancelled",
    "auction.closed": "invitation.closed",
    "auction.awarded": "invitation.decided",
    "auction.set_aside": "invitation.set_aside",
}


def _invited(invitation: Invitation) -> Reader:
    """As `access.invitations`: a firm's agents hear nothing of what it bids for another member."""
    group = invitation.auction.portfolio.group_id
    return Reader(invitation.firm_id, group, agents=invitation.via_id is None)


def _tell_bidders(type: str, auction: Auction) -> None:
    if auction.opened_at:
        publish(auction.book, type, auction.invitations.taking_part(), case=auction.case_id)


declare(
    Resource("auction", Auction),
    {
        "auction.announced": "Staff sent a notice to all bidders.",
        "auction.answered": "Staff answered a bidder's question.",
        "auction.awarded": "An auction was awarded.",
        "auction.cancelled": "An auction was cancelled.",
        "auction.closed": "An auction closed.",
        "auction.drafted": "An auction was set up as a draft.",
        "auction.extended": "An auction's deadline moved.",
        "auction.margin_set": "The margin of an auction's portfolio was set.",
        "auction.mid_set": "An auction's mid-market value was set.",
        "auction.opened": "An auction opened.",
        "auction.outage": "Bids failed through a fault of the platform.",
        "auction.overridden": "Staff obliged or excused a member.",
        "auction.reserve_sealed": "The decision on a reserve was sealed.",
        "auction.residual_loss": "The loss on unsold units was set or withdrawn.",
        "auction.set_aside": "A round ended without a trade.",
        "auction.taken_up": "A firm took up unsold units.",
        "auction.trade_reversed": "One of an auction's trades was reversed.",
        "auction.uninvited": "Firms in default, or gone, are no longer invited.",
    },
)
declare(
    Resource("invitation", Invitation),
    {
        "invitation.opened": "The firm is invited, and the auction is open.",
        "invitation.extended": "The deadline was extended.",
        "invitation.announced": "The CCP sent a notice to all bidders.",
        "invitation.cancelled": "The auction was cancelled, and all bids are void.",
        "invitation.closed": "The auction closed.",
        "invitation.decided": "The auction was awarded, and the firm's own result is ready.",
        "invitation.set_aside": "The round ended without a trade.",
        "auction.asked": "The firm asked a question.",
        "bid.entered": "A bid of the firm awaits a second person.",
        "bid.discarded": "A bid that awaited a second person was discarded.",
    },
    reader=_invited,
    details=lambda own: {"auction_id": own.auction_id, "closes_at": own.auction.closes_at},
)
for action, type in FOR_BIDDERS.items():
    companions.add(action, partial(_tell_bidders, type))
declare(
    Resource("invitation", Submission, "invitation_id"),
    {"bid.received": "The firm's bid, or its withdrawal, was received."},
    reader=lambda bid: _invited(bid.invitation),
    details=lambda bid: {
        "auction_id": bid.auction_id,
        "version": bid.version,
        "kind": "withdrawal" if bid.withdrawn else "bid",
    },
)
declare(
    Resource("penalty", Penalty),
    {
        "penalty.invoiced": "The firm was invoiced a fine or a claim.",
        "penalty.paid": "The firm paid an invoice.",
        "penalty.part_paid": "The firm paid an instalment of an invoice.",
        "penalty.withdrawn": "An invoice to the firm was withdrawn.",
    },
    reader=lambda penalty: Reader(penalty.firm_id),
    details=lambda penalty: {"kind": penalty.kind, "auction_id": penalty.auction_id},
)
declare(
    MEMBER,
    {
        "agreement.recorded": "The firm's agreement to bid as a direct client was recorded.",
        "bond_sheet.changed": "The firm listed or dropped a cluster of bonds.",
        "hedging.opted": "The firm opted in to hedging auctions, or out of them.",
        "survey.answered": "The firm answered the liquidity survey.",
    },
    reader=itself,
)
declare(
    Resource("batch", Batch),
    {
        "batch.awarded": "A batch's lots were decided.",
        "batch.drafted": "A batch of lots was set up.",
        "batch.opened": "A batch's lots opened.",
    },
)
declare(
    CASE,
    {
        "trades.rejoined": "Sliced swaps were put together again.",
        "trades.sliced": "Swaps were sliced into units.",
    },
)
declare(
    PORTFOLIO,
    {
        "hedge.edited": "A hedge plan was edited.",
        "hedge.executed": "A hedge was traded outside an auction.",
        "hedge.proposed": "A hedge was proposed.",
        "lot_design.begun": "A design of lots was begun.",
        "lot_design.changed": "A design of lots was changed.",
        "lot_design.discarded": "A design of lots was discarded.",
        "lot_design.lot_added": "A lot was added to a design.",
        "lot_design.lot_removed": "A lot was removed from a design.",
    },
)
