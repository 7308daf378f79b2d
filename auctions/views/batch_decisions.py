"""Staff: each step that can be taken on a whole batch."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

from auctions.calculations import rules_named_in
from auctions.models import Auction, Batch
from auctions.rules.cut_offs import Sale, possible_sales
from auctions.rules.terms import NO_CUT
from auctions.services import (
    awarding,
    batch_awards,
    batches,
    doubts,
    reserves,
    rounds,
    setup,
)
from auctions.services.batch_awards import BatchAward, Decision
from auctions.services.cut_offs import Chosen
from auctions.views.costs import batch_headlines, doubt_notes, lot_ladders
from auctions.views.cut_offs import (
    PAGE_ROWS,
    UNSOLD,
    cut_off_blocks,
    far_price_notes,
    worst_overpayment,
)
from auctions.views.lots_form import LotsForm, Section
from auctions.views.price_ladder import STYLESHEET
from auctions.views.setup import TimedOperation
from auctions.views.terms import money_or_none
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.approvals.views import exhibits
from dmp.cases.services.losses import price_warnings, unchanging, work_out_once
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.money import number_text
from dmp.core.words import counted
from dmp.notices.safeguards import Questioned
from dmp.web.blocks import Block, Note, Table, Working
from dmp.web.doors import Operation
from dmp.web.fields import Choice, Flag, Line, Moment, Paragraph
from dmp.web.layout import Drawn, Fold, Headlines
from dmp.wording import Payment, text

ALL, SET_ASIDE, LATER = "all", "set_aside", "later"
DIRECTION_KNOWN = "Firms that took units of this lot now know the direction."


def _opening_exhibits(opening: batches.BatchOpening, on_form: bool) -> Iterator[Block]:
    """The reserves' prices, which the request's stored words must not hold."""
    drafts = batches.named(opening.batch, opening.drafts)
    prices = {each: reserves.price_of(each) for each in drafts}
    for each, price in prices.items():
        if price is not None and price > each.mid:
            yield Note(f"{each}: the reserve is above mid-market. Check its sign.", "bad")
    columns: Json = {
        "Lot": lambda each: each,
        "Units": "units",
        "mid|Mid-market, a unit": lambda each: each.money(each.mid),
        "reserve|Sealed reserve, a unit": lambda each: money_or_none(each, prices[each]),
        "Margin": lambda each: each.book.money(each.portfolio_margin),
    }
    yield Table("Lots", drafts, columns, on_form=on_form)


def _cut_offs(auction: Auction, chosen: Chosen, *, on_form: bool) -> list[Block]:
    title = f"cut_offs_{auction.number}|Where {auction if chosen else 'the award'} could stop"
    found = cut_off_blocks(auction, chosen, on_form=on_form, title=title)
    return [each for each in found if isinstance(each, Table)]


def _award_exhibits(award: BatchAward, on_form: bool) -> Iterator[Block]:
    chosen = award.cuts()
    for auction in chosen:
        rounds.check_closed(auction)
    far = [each for lot, cut in chosen.items() for each in far_price_notes(lot, cut, named=True)]
    worst = worst_overpayment(far)
    yield from ([worst] if worst else [])
    yield from (Note(each.text, "bad") for each in far if each is not worst)
    with unchanging(award.batch.case):
        yield Drawn(
            Headlines(*batch_headlines(award.batch, chosen, on_form=on_form)),
            doubt_notes(chosen),
            lot_ladders(chosen),
        )
        choices: list[Block] = []
        for auction in chosen:
            if (price := reserves.price_of(auction)) is not None:
                choices += [
                    Note(f"{auction}: the sealed reserve is {auction.money(price)} a unit.")
                ]
            choices += _cut_offs(auction, chosen, on_form=on_form)
    yield Fold("Other cut-offs, and the reserves", [*choices, Note(UNSOLD)])


exhibits.add(batches.BatchOpening.kind, _opening_exhibits)
exhibits.add(BatchAward.kind, _award_exhibits)


class OnBatch(Operation):
    batch: Batch

    def title(self) -> str:
        return f"{self.heading}: {self.batch}"


class WhileSealed(OnBatch):
    def check(self) -> None:
        batches.sealed_lots(self.batch)


class OpenBatch(Questioned, OnBatch):
    """One approval opens every lot that is a draft. If one of them cannot open, none does."""

    route = "batches/<batch>/open/"
    heading = "Ask to open"

    def check(self) -> None:
        batches.check_opening(self.batch)

    def blocks(self) -> Iterator[Block]:
        opening = batches.opening(self.batch)
        yield Working(opening.in_full(), "What this does", open=True)
        yield from _opening_exhibits(opening, True)

    def doubts(self, data: Json) -> list[str]:
        return batches.doubts_of(batches.lots(self.batch, Auction.State.DRAFT))

    def run(self, data: Json) -> Approval:
        return batches.ask_to_open(self.user, self.batch)


class MoveBatchDeadline(WhileSealed):
    """For every lot that is a draft or open. One that is open and runs longer keeps its deadline.
    The times at which bids lapse and positions transfer move too."""

    route = "batches/<batch>/extend/"
    heading = "Move the deadline"
    closes_at = Moment(label="New deadline")
    reason = Line()

    def defaults(self) -> Json:
        return {"closes_at": min(each.closes_at for each in batches.lots(self.batch))}

    def stored(self) -> Json:
        return {f"Deadline of {each}": each.closes_at for each in batches.lots(self.batch)}

    def run(self, data: Json) -> None:
        batches.move_deadline(self.user, self.batch, **data)


class CancelBatch(WhileSealed):
    """Cancels every lot that is a draft or open. Their bids are never unsealed, and nobody is
    penalised. To cancel one lot, open that lot."""

    route = "batches/<batch>/cancel/"
    heading = "Cancel the batch"
    reason = Line()

    def run(self, data: Json) -> None:
        batches.cancel(self.user, self.batch, data["reason"])


class AnnounceToBatch(OnBatch):
    """This also goes out by e-mail, so it must hold no price, direction or unit count."""

    route = "batches/<batch>/notices/"
    heading = "Tell all bidders"
    text = Paragraph()

    def check(self) -> None:
        batches.announced_lots(self.batch)

    def run(self, data: Json) -> None:
        batches.announce(self.user, self.batch, data["text"])


def _why_no_award(auction: Auction) -> str:
    try:
        awarding.check_bids_stand(auction)
    except Refused as refusal:
        return str(refusal)
    return ""


def _code(sale: Sale) -> str:
    if sale.cut == NO_CUT:
        return ALL
    price = sale.cut.price
    return f"units:{sale.cut.units}" if price is None else f"price:{number_text(price)}"


def _sales(auction: Auction) -> dict[str, Sale]:
    if _why_no_award(auction):
        return {}
    terms = auction.stored.terms
    return {_code(each): each for each in possible_sales(terms, rules_named_in(terms))}


def _offer(auction: Auction, sale: Sale) -> str:
    if not sale.sold:
        return "Sell nothing, and let the grades stand"
    cash = text(Payment(sale.proceeds, "receives", "pays"))
    return f"Sell {sale.sold:,} of {counted(auction.units, 'unit')}: the CCP {cash}"


class AwardBatch(OnBatch, LotsForm):
    """Choose where to stop in each lot. One approval then carries out all of it, or none."""

    route = "batches/<batch>/award/"
    heading = "Ask to award"
    stylesheets = (STYLESHEET,)
    reason = Line(required=False, help_text="Needed to set aside a lot that could be sold.")

    def check(self) -> None:
        batch_awards.closed_lots(self.batch)

    @cached_property
    def sales(self) -> dict[Auction, dict[str, Sale]]:
        return {each: _sales(each) for each in batch_awards.closed_lots(self.batch)}

    @classmethod
    def enter(cls, *args: Any) -> Self:
        door = super().enter(*args)
        for auction, sales in door.sales.items():
            choices = [(code, _offer(auction, sale)) for code, sale in sales.items()]
            choices += [(SET_ASIDE, "Set the round aside"), (LATER, "Decide later")]
            # A lot that closed after the form was drawn is not sent, and so waits.
            field = Choice(choices, initial=choices[0][0], required=False, label="Decision")
            door.add_fields({f"lot_{auction.number}": field})
        return door

    def blocks(self) -> Iterator[Block]:
        # The sections are drawn next, and nothing is written after that.
        work_out_once(self.batch.case)
        yield from (Note(warning, "bad") for warning in price_warnings(self.batch.case))
        yield Note(UNSOLD)

    def sections(self) -> Iterator[Section]:
        for auction, sales in self.sales.items():
            warnings = [_why_no_award(auction), *doubts.of_auction(auction), auction.outage]
            blocks: list[Block] = [Note(warning, "bad") for warning in warnings if warning]
            if sales:
                choices = _cut_offs(auction, {}, on_form=True)
                few = len(sales) <= PAGE_ROWS
                blocks += far_price_notes(auction)
                blocks += choices if few else [Fold(f"{len(sales):,} cut-offs", choices)]
            yield Section(str(auction), blocks, [[f"lot_{auction.number}"]])

    def decisions(self, data: Json) -> dict[Auction, Decision]:
        found = {}
        for auction, sales in self.sales.items():
            chosen = data[f"lot_{auction.number}"]
            if chosen in sales:
                cut = sales[chosen].cut
                found[auction] = Decision(auction.pk, cut.price, cut.units)
            elif chosen == SET_ASIDE:
                if not (reason := _why_no_award(auction) or data["reason"]):
                    raise Invalid.at("reason", f"Say why {auction} is set aside.")
                found[auction] = Decision(auction.pk, set_aside=reason)
        return found

    def run(self, data: Json) -> Approval:
        return propose(self.user, BatchAward(self.batch, list(self.decisions(data).values())))


class AuctionRests(TimedOperation, OnBatch, LotsForm):
    """Drafts a new batch of what these lots left, with the same units and terms at the latest
    prices. A lot that sold nothing becomes a last look for all members."""

    route = "batches/<batch>/rest/"
    heading = "Auction the rest"

    @cached_property
    def rests(self) -> dict[Auction, int]:
        return batch_awards.rests(self.batch)

    def check(self) -> None:
        batch_awards.check_rests(self.batch)

    @classmethod
    def enter(cls, *args: Any) -> Self:
        door = super().enter(*args)
        door.check()
        for auction in door.rests:
            door.add_fields({f"lot_{auction.number}": Flag(initial=True, label="In the batch")})
        return door

    def sections(self) -> Iterator[Section]:
        for auction, units in self.rests.items():
            title = f"{auction}: {counted(units, 'unit')} left"
            known = auction.is_two_sided and auction.state == Auction.State.AWARDED
            notes: list[Block] = [Note(DIRECTION_KNOWN, "warn")] if known else []
            yield Section(title, notes, [[f"lot_{auction.number}"]])

    def run(self, data: Json) -> Batch:
        chosen = [each for each in self.rests if data.pop(f"lot_{each.number}")]
        return batch_awards.auction_rests(self.user, self.batch, chosen, setup.Timing(**data))
