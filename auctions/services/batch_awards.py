"""Deciding a batch's closed lots under one approval, and offering again what they leave."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from auctions.models import Auction, Batch
from auctions.rules.terms import Cut
from auctions.services import awarding, batches, cuts, further_rounds, rounds, setup, stakes, unsold
from auctions.services.telling import in_one_message
from dmp.books.services import writing
from dmp.cases.recent import Trading
from dmp.cases.services.losses import price_warnings, unchanging
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.market import quotes
from dmp.users.models import User
from dmp.wording import Payment, text

State = Auction.State


@dataclass(frozen=True)
class Decision:
    """To award a lot, stopping at this price or these units; or, with a reason, to set it aside."""

    lot: UUID
    price: Decimal | None = None
    units: int | None = None
    set_aside: str = ""

    @property
    def cut(self) -> Cut:
        return Cut(units=0) if self.set_aside else Cut(self.price, self.units)


def closed_lots(batch: Batch) -> list[Auction]:
    if not (closed := batches.lots(batch, State.CLOSED)):
        raise Refused("No lot of this batch awaits a decision.")
    return closed


def _setting_aside(auction: Auction, reason: str) -> list[str]:
    rounds.check_closed(auction)
    ending = f"Set aside, with no trade. {reason}"
    if auction.outage:
        return [ending, f"{auction.outage} Nobody is penalised for this round."]
    if auction.outcome.last_look:
        return [ending, *stakes.consequences(auction)]
    return [ending, "Its bids lapse. Penalties for not bidding stand."]


@dataclass
class BatchAward(Trading):
    kind = "award_batch"
    batch: Batch
    decisions: list[Decision]

    def title(self) -> str:
        return f"Award {counted(len(self.decisions), 'lot')} of {self.batch}"

    def _lots(self) -> list[tuple[Auction, Decision]]:
        decided = {each.lot: each for each in self.decisions}
        return [(each, decided[each.pk]) for each in batches.named(self.batch, decided)]

    def cuts(self) -> dict[Auction, Cut]:
        return {auction: decision.cut for auction, decision in self._lots()}

    def describe(self) -> list[str]:
        if not (lots := self._lots()):
            raise Invalid.at("", "Decide at least one lot.")
        lines = []
        for auction, decision in lots:
            with batches.naming(auction):
                if decision.set_aside:
                    own = _setting_aside(auction, decision.set_aside)
                else:
                    own = awarding.Award(auction, decision.price, decision.units).describe()
            lines += batches.headed(auction, own)
        return lines

    def background(self) -> list[str]:
        chosen, case = self.cuts(), self.batch.case
        with unchanging(case, self.settled):
            return [
                *_in_all(self.batch, chosen),
                stakes.deepest_layer_of(case, chosen),
                *price_warnings(case),
                *batches.doubts_of(chosen),
            ]

    def execute(self, by: User) -> Batch:
        with in_one_message(self.batch, "Result"):
            for auction, decision in self._lots():
                if decision.set_aside:
                    rounds.set_aside(by, auction, decision.set_aside, None)
                else:
                    awarding.Award(auction, decision.price, decision.units).carry_out(by)
        batches.record(by, self.batch, "awarded", f"decided {counted(len(self.decisions), 'lot')}.")
        self.keep_figures(self.batch.case)
        return self.batch


def against_mid(batch: Batch, chosen: dict[Auction, Cut]) -> Money:
    """What the lots gain together, in the fund's currency at today's rates."""
    rates, fund = quotes.rates(batch.book), batch.book.currency
    results = ((each, cuts.if_cut(each, cut).result) for each, cut in chosen.items())
    gains = (own.proceeds - each.at_mid(own.sold) for each, own in results)
    return Money.total((rates.convert(gain, fund) for gain in gains), fund)


def _in_all(batch: Batch, chosen: dict[Auction, Cut]) -> Iterator[str]:
    gain = Payment(against_mid(batch, chosen), "gains", "loses")
    yield f"Over these lots together, the CCP {text(gain)} against mid-market."
    if waiting := [str(e) for e in batches.lots(batch, *Auction.UNDER_WAY) if e not in chosen]:
        yield f"Not decided here: {'; '.join(waiting)}."


def rests(batch: Batch) -> dict[Auction, int]:
    """The units that each ended lot still has on hand."""
    ended = batches.lots(batch, State.AWARDED, State.FAILED, State.REJECTED)
    return {e: unsold.units_on_hand(e) for e in ended if further_rounds.has_rest(e)}


def auction_rests(by: User, batch: Batch, lots: Sequence[Auction], timing: setup.Timing) -> Batch:
    """Drafts another round of each, as a new batch."""
    if not lots:
        raise Invalid.at("", "Choose at least one lot.")
    with writing(batch.book):
        timing.checked(batch.book.now())
        drafts = []
        for each in lots:
            with batches.naming(each):
                drafts.append(further_rounds.auction_rest(by, each, timing))
        return batches.start(by, batch.case, drafts)


def check_rests(batch: Batch) -> dict[Auction, int]:
    if not (left := rests(batch)):
        raise Refused("No lot of this batch has left a whole unit to auction.")
    return left
