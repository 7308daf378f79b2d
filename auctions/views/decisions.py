"""Staff: each step on an auction, from opening it to deciding it."""

from collections.abc import Iterator

from django.core.exceptions import ValidationError

from auctions.models import Auction
from auctions.services import (
    awarding,
    doubts,
    further_rounds,
    participants,
    reserves,
    rounds,
    setup,
    unsold,
)
from auctions.views import penalties
from auctions.views.costs import doubt_notes, ladder_and_cost, result_headlines
from auctions.views.cut_offs import cut_off_blocks, far_price_notes
from auctions.views.on_auction import OnAuction
from auctions.views.reserves import SetReserve, reserve_blocks
from auctions.views.setup import TimedOperation
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.approvals.views import exhibits
from dmp.cases.services.losses import unchanging
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.notices.safeguards import Questioned
from dmp.web.blocks import Block, Buttons, Facts, Note, Working
from dmp.web.fields import Flag, Line, Moment, Number, Paragraph, Pick
from dmp.web.layout import Drawn, Fold, Headlines

# Released under these names.
AfterUnsold, TakeUp = penalties.AfterUnsold, penalties.TakeUp
SetResidualLoss, Invoice = penalties.SetResidualLoss, penalties.Invoice

NO_REASON = "This was asked for through the API, and no reason was given."


def award_exhibits(award: awarding.Award, on_form: bool, choosable: bool = False) -> list[Block]:
    auction, cut = award.auction, award.cut
    rounds.check_closed(auction)
    with unchanging(auction.case):
        choices = cut_off_blocks(auction, {auction: cut}, choosable=choosable, on_form=on_form)
        return [
            *far_price_notes(auction, cut),
            Drawn(
                Headlines(*result_headlines(auction, cut, on_form=on_form)),
                doubt_notes([auction]),
                ladder_and_cost(auction, cut),
            ),
            Fold("Other cut-offs", choices, hint="What each would cost"),
            *reserve_blocks(auction),
        ]


exhibits.add(awarding.Award.kind, award_exhibits)
exhibits.add(rounds.Opening.kind, lambda opening, _: reserve_blocks(opening.auction))


class WhileSealed(OnAuction):
    def check(self) -> None:
        rounds.check_sealed(self.auction)


class OpenAuction(Questioned, OnAuction):
    route = "auctions/<auction>/open/"
    heading = "Ask to open"

    def check(self) -> None:
        rounds.check_opening(self.auction)

    def blocks(self) -> Iterator[Block]:
        if reserves.is_wanting(self.auction):
            yield Note(reserves.NEEDED, "bad")
            yield Buttons(self.button(SetReserve))
            return
        yield Working(rounds.Opening(self.auction).in_full(), "What this does", open=True)
        yield from reserve_blocks(self.auction)

    def doubts(self, data: Json) -> list[str]:
        unstated = self.api and reserves.is_wanting(self.auction)
        return [*doubts.of_auction(self.auction), *([reserves.NEEDED] if unstated else [])]

    def run(self, data: Json) -> Approval:
        if self.api and reserves.is_wanting(self.auction):
            reserves.set_reserve(self.user, self.auction, None, NO_REASON)
        participants.drop_absent(self.user, self.auction)
        return propose(self.user, rounds.Opening(self.auction))


class Override(OnAuction):
    """Obliges or releases one member, or appoints it to a hedging auction. Minimums follow."""

    route = "auctions/<auction>/override/"
    heading = "Change who must bid"
    member = Pick(lambda door: door.book.members.current().clearing())
    mandatory = Flag(label="It must bid")
    reason = Line()

    def check(self) -> None:
        participants.require_draft(self.auction)

    def stored(self) -> Json:
        own = self.auction.invitations.filter(via=None).values_list("firm__code", "mandatory")
        return {f"{code} must bid": mandatory for code, mandatory in own}

    def run(self, data: Json) -> None:
        participants.override(self.user, self.auction, **data)


class MoveDeadline(WhileSealed):
    """The times at which bids lapse and positions transfer move with it."""

    route = "auctions/<auction>/extend/"
    heading = "Move the deadline"
    closes_at = Moment(label="New deadline")
    reason = Line()

    def defaults(self) -> Json:
        return {"closes_at": self.auction.closes_at}

    def stored(self) -> Json:
        return {"Deadline": self.auction.closes_at}

    def run(self, data: Json) -> None:
        rounds.move_deadline(self.user, self.auction, **data)


class SetMid(WhileSealed):
    """Per unit of the real portfolio. Bidders do not see it, and it locks at the close."""

    route = "auctions/<auction>/mid/"
    heading = "Set the mid-market value"
    mid = Number()

    def stored(self) -> Json:
        return {"Mid-market value": self.auction.mid}

    def run(self, data: Json) -> None:
        rounds.set_mid(self.user, self.auction, data["mid"])


class Cancel(WhileSealed):
    """The bids are never unsealed, and nobody is penalised."""

    route = "auctions/<auction>/cancel/"
    heading = "Cancel the auction"
    reason = Line()

    def run(self, data: Json) -> None:
        rounds.cancel(self.user, self.auction, data["reason"])


class Announce(OnAuction):
    """This also goes out by e-mail, so it must hold no price, direction or unit count."""

    route = "auctions/<auction>/notices/"
    heading = "Tell all bidders"
    text = Paragraph()

    def run(self, data: Json) -> None:
        rounds.announce(self.user, self.auction, data["text"])


class AwardAuction(OnAuction):
    """Leave both fields empty to sell all that the reserve allows. A cut changes nobody's missed
    units or grade, and what it leaves can go to another round, a sale or a tear-up."""

    route = "auctions/<auction>/award/"
    heading = "Ask to award"
    units = Number(whole=True, least=0, required=False, label="Sell at most so many units")
    price = Number(
        required=False,
        label="Stop at this price",
        help_text="As it was bid: the lowest bid to take, or the highest ask if asks are traded.",
    )

    def check(self) -> None:
        awarding.check_bids_stand(self.auction)

    def defaults(self) -> Json:
        """What the link of a cut-off fills in."""
        return {name: text for name in self.base_fields if (text := self.request.GET.get(name))}

    def shown_award(self) -> awarding.Award:
        asked = self.data if self.is_bound else self.request.GET
        try:
            cut = {name: each.clean(asked.get(name)) for name, each in self.base_fields.items()}
        except ValidationError as error:
            raise Refused(f"This is no cut-off. {' '.join(error.messages)}") from None
        return awarding.Award(self.auction, **cut)

    def blocks(self) -> Iterator[Block]:
        try:
            award = self.shown_award()
            lines = award.in_full()
        except Refused as refusal:
            if not self.is_bound:
                yield Note(str(refusal), "bad")
            yield from cut_off_blocks(self.auction, choosable=True, on_form=True)
            return
        yield from award_exhibits(award, on_form=True, choosable=True)
        yield Working(lines, "What this does", open=True)

    def run(self, data: Json) -> Approval:
        return propose(self.user, awarding.Award(self.auction, data["price"], data["units"]))


class AuctionRest(TimedOperation, OnAuction):
    """Drafts another round for the units that are left, on the same terms and at the latest
    prices. The reserve keeps its distance from mid-market, and can be changed in the draft. A
    member is penalised once for the portfolio, by its worst round. In a two-way auction, firms that
    took units now know the direction."""

    route = "auctions/<auction>/rest/"
    heading = "Auction the rest again"

    def check(self) -> None:
        further_rounds.check_rest(self.auction)

    def blocks(self) -> Iterator[Block]:
        yield Facts({"Units left": unsold.units_on_hand(self.auction)})

    def run(self, data: Json) -> Auction:
        return further_rounds.auction_rest(self.user, self.auction, setup.Timing(**data))


class SetAside(OnAuction):
    """Ends the round without a trade. Penalties for not bidding stand, unless there was an
    outage."""

    route = "auctions/<auction>/reject/"
    heading = "Set aside"
    reason = Line()
    was_down = Flag(label="Bidders could not reach the platform, so penalise nobody")

    def check(self) -> None:
        rounds.check_closed(self.auction)

    def run(self, data: Json) -> Auction:
        reason = data.pop("reason")
        was_down = data.pop("was_down")
        again = setup.Timing(**data) if data else None
        return rounds.set_aside(self.user, self.auction, reason, again, was_down=was_down)


class RunAgain(TimedOperation, SetAside):
    """Sets this round aside and drafts the next. If nothing was sold, that is a last look for all
    members. The unit stays the same, at the latest prices. A member is penalised once for the
    portfolio, by its worst round. To change the terms, set this round aside and set up another
    auction."""

    route = "auctions/<auction>/rerun/"
    heading = "Run again, or last look"
