"""Bidders: entering the bids for all the lots of a batch."""

from collections.abc import Iterator
from typing import Any

from auctions import access
from auctions.imports import ladder_columns
from auctions.models import Auction, Invitation
from auctions.rules.sealed import spelled
from auctions.services import batch_bidding, bidding
from auctions.views.batch_sending import ENTRY_FORM, InBatch, LotBid, cell_prefix
from auctions.views.ladder_form import TypedLines, cell_field, typed_lines, typing_advice
from auctions.views.lots_form import LotsForm, Section
from auctions.views.obligations import whose_bid
from auctions.views.sending import (
    Sending,
    as_cells,
    bidding_facts,
)
from dmp.core import limits
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.files.views import decimal_choice
from dmp.web.blocks import Block, Facts, Note
from dmp.web.doors import Done

EMPTY_ROWS = 2


class EnterBids(InBatch, LotsForm, TypedLines):
    """Prices are per unit, in each lot's currency. A positive bid: you pay. A positive ask: you
    receive. A minus sign reverses that. A lot that you leave empty or unchanged stays as it is.
    Nothing is sent until you confirm."""

    route = resumed_at = ENTRY_FORM
    heading = "Enter your bids"
    button_text = "Review"
    changes_nothing = True
    in_api = False
    decimal = decimal_choice("Work it out")

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        self.standing = {each: access.standing_bid(self.user, each) for each in self.own}
        self.rows = {each: self._rows(each) for each in self.own}
        for each in self.own:
            prefix, columns = cell_prefix(each), ladder_columns(each.auction)
            self.fields |= {
                f"{prefix}{column}_{row}": cell_field(column)
                for row in self.rows[each]
                for column in columns
            }
            self.initial.update({prefix + k: v for k, v in as_cells(self.standing[each]).items()})
            if each in self.open:
                self.fields[f"{prefix}replaces"] = Sending.base_fields["replaces"]
                self.initial[f"{prefix}replaces"] = each.submissions.count()
        self.ready_cells()

    def _rows(self, invitation: Invitation) -> range:
        """Each redrawing adds empty rows, so a ladder can grow without JavaScript."""
        if not invitation.auction.mechanism.divisible:
            return range(1, 2)
        posted = self.posted_cells(f"{cell_prefix(invitation)}bid_")
        filled = max(len(self.standing[invitation]), sum(map(bool, posted)))
        return range(1, min(max(filled + EMPTY_ROWS, len(posted)), limits.BID_LINES) + 1)

    def blocks(self) -> Iterator[Block]:
        yield from self.resumed_notes()
        yield from whose_bid(self.user, self.invitation)
        for each, refusal in self.barred.items():
            if each.auction.state == Auction.State.OPEN:
                yield Note(f"{each.auction}: {refusal}", "bad")

    def sections(self) -> Iterator[Section]:
        for each in self.open:
            prefix, auction = cell_prefix(each), each.auction
            rows = [
                [f"{prefix}{column}_{row}" for column in ladder_columns(auction)]
                for row in self.rows[each]
            ]
            title, facts = f"{auction}, in {auction.currency}", Facts(bidding_facts(each))
            yield Section(title, [facts], rows, typing_advice(each))

    def run(self, data: Json) -> Done:
        self.check()
        if "change" in self.data:
            raise Invalid.at("", "Not sent. Change the lines, then review them again.")
        bids = {}
        for each in self.own:
            prefix, auction = cell_prefix(each), each.auction
            lines = typed_lines(data, ladder_columns(auction), self.rows[each], prefix)
            # Sent again, an equal bid would lose its place in time.
            if lines and spelled(lines) != spelled(self.standing[each]):
                with batch_bidding.about(each):
                    bidding.check_lines(auction, lines)
                seen = data.get(f"{prefix}replaces")
                bids[each] = LotBid(invitation=each.pk, lines=lines, replaces=seen)
        if not bids:
            raise Invalid.at("", "Enter or change the lines of at least one lot.")
        return Done(blocks=list(self.review(bids)))
