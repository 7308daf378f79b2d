"""Bidders: what came of an auction for their own firm."""

from collections.abc import Iterator

from auctions import access
from auctions.models import Auction, Invitation
from auctions.rules.result import ParticipantResult
from auctions.services import awarding, penalties
from auctions.services.bid_advice import client_liability
from auctions.views.downloads import TakenFile
from auctions.views.fines import fine_facts, fine_notes
from auctions.views.ladders import grade_shown, lines_table, other_classes
from auctions.views.unit import Files, position_tables
from dmp.core.documents import Json
from dmp.core.money import percent_text
from dmp.users.models import User
from dmp.web.blocks import Block, Facts, Note
from dmp.web.layout import Drawn, Undrawn
from dmp.web.values import Payment, Percent, moment

State = Auction.State
TAKE_UP = (
    "Units are unsold and your firm missed its minimum. To lower a claim for the CCP's loss on "
    "them, ask to take units up."
)


def own_result(user: User, invitation: Invitation) -> Iterator[Block]:
    auction = invitation.auction
    if auction.state != State.AWARDED:
        yield Note(_without_a_trade(auction), "next")
    if auction.state in (State.CLOSED, State.CANCELLED):
        return
    judged = penalties.standing(auction).get(invitation.code)
    if judged and _may_face_a_claim(auction, judged):
        yield Note(TAKE_UP, "bad")
    if judged:
        yield from map(Note, _consequences(invitation, judged))
        yield Drawn(fine_notes(invitation, judged))
    standing = _standing_facts(user, invitation, judged) if judged else {}
    yield Facts(_trade_facts(user, invitation) | standing, "Your result")
    if lines := access.own_lines(user, invitation):
        yield lines_table("Your lines", auction, lines, by=False)
    if units := access.units_taken(user, invitation):
        yield from position_tables(auction, units, "taken", "The positions that you take")
        files = {"taken_files|The same, for your risk system": TakenFile.links(invitation)}
        yield Undrawn(Facts(files))
        yield Files(TakenFile.priced_links(invitation))


def _without_a_trade(auction: Auction) -> str:
    if auction.state == State.CANCELLED:
        return "This auction was cancelled. All bids are void, and nobody is penalised."
    if auction.state == State.REJECTED:
        return "This round ended without a trade, and its bids have lapsed. The CCP set it aside."
    if auction.state != State.CLOSED:
        return "This round ended without a trade, and its bids have lapsed."
    if auction.book.now() > auction.lapses_at:
        return f"No award was made in time, so the bids lapsed {moment(auction.lapses_at)}."
    return "Bidding has ended. The result will appear here."


def _may_face_a_claim(auction: Auction, judged: ParticipantResult) -> bool:
    still_open = auction.state == State.AWARDED and not auction.portfolio.closed_at
    return still_open and awarding.has_unsold(auction) and judged.missed > 0


def _consequences(invitation: Invitation, judged: ParticipantResult) -> Iterator[str]:
    junior, senior = judged.junior, judged.senior
    if invitation.is_direct_client:
        if junior:
            yield client_liability(invitation, percent_text(junior))
            yield "That share is averaged over the group's hedging auctions."
        return
    for share, when in ((junior, "before"), (senior, "after")):
        if share:
            yield (
                f"By this auction, {percent_text(share)} of your contribution for "
                f"{invitation.auction.portfolio} is used {when} the other members' standard parts. "
                "The share is averaged over the group's auctions."
            )
    for share in judged.others.values():
        yield (
            f"By this auction, {percent_text(share)} of your contribution for "
            f"{invitation.auction.portfolio} is in the class of non-bidders, which has its own "
            "layer in the waterfall. The share is averaged over the group's auctions."
        )
    # A two-way auction's fine would give away its unit count.
    if (fine := judged.fine) and invitation.auction.known_units:
        yield f"This round costs a fine of {fine}. Only your worst round is invoiced."


def _trade_facts(user: User, invitation: Invitation) -> Json:
    auction = invitation.auction
    facts: Json = {"Units won": invitation.units_won, "Units taken up": invitation.taken_up or None}
    if (
        (own := invitation.outcome)
        and invitation.units_won
        and access.sees_result(user, invitation)
    ):
        as_shown = auction.side == "bid"
        facts["You take"] = "The unit as shown" if as_shown else "The opposite of the unit"
        facts["Cash"] = Payment(own.pays)
    return facts


def _standing_facts(user: User, invitation: Invitation, judged: ParticipantResult) -> Json:
    facts: Json = {
        "Units missed": judged.missed,
        "Grade": grade_shown(judged),
        "Juniorised": Percent(judged.junior),
        "Seniorised": Percent(judged.senior),
        **other_classes(judged.others, judged.others),
        **fine_facts(invitation, judged),
    }
    # It follows from the firm's price.
    if judged.distance and access.sees_result(user, invitation):
        facts["Your distance"] = invitation.auction.money(judged.distance)
    return facts
