"""Several lots as one batch. Each step is taken for all its lots, or for none."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from uuid import UUID

from auctions import access
from auctions.models import Auction, Batch
from auctions.rules.lots.plan import LotPlan
from auctions.services import doubts, participants, reserves, rounds, setup, stakes
from auctions.services.telling import in_one_message
from dmp.approvals.models import Approval
from dmp.approvals.proposals import Proposal
from dmp.approvals.services import propose
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseGroup
from dmp.cases.rules.loss import Exposure
from dmp.core.errors import Invalid, Refused
from dmp.core.words import counted
from dmp.users.models import User

State = Auction.State
MOST_LOTS = 100


@dataclass(frozen=True)
class Lot:
    portfolio: CaseGroup
    plan: LotPlan
    terms: setup.Terms


class LotInvalid(Invalid):
    """A term of one lot is at fault."""

    def __init__(self, lot: Lot, error: Invalid) -> None:
        name = f"{lot.portfolio} {lot.plan.title}"
        super().__init__(replace(each, cause=f"{name}: {each.cause}") for each in error.problems)
        self.lot = lot


@contextmanager
def naming(lot: object) -> Iterator[None]:
    """So that a refusal says which lot it is about."""
    try:
        yield
    except Refused as refusal:
        raise Refused(f"{lot}: {refusal}") from None


def lots(batch: Batch, *states: str) -> list[Auction]:
    """Read afresh. They share one case, and so what is worked out for it."""
    found = batch.lots.filter(state__in=states) if states else batch.lots.all()
    own = list(found.select_related("portfolio__group", "calculation"))
    for each in own:
        each.portfolio.case = batch.case
    return own


def named(batch: Batch, ids: Iterable[UUID]) -> list[Auction]:
    wanted = set(ids)
    return [each for each in lots(batch) if each.pk in wanted]


def start(by: User, case: Case, drafts: Sequence[Auction]) -> Batch:
    """Makes a batch of these drafts, in the transaction that drafted them."""
    batch = case.batches.create(number=Batch.objects.filter(case__book=case.book).count() + 1)
    batch.lots.add(*drafts)
    record(by, batch, "drafted", f"set up with {counted(len(drafts), 'lot')}.")
    return batch


def record(by: User, batch: Batch, action: str, text: str) -> None:
    batch.case.record(by, f"batch.{action}", f"{batch}: {text}", about=batch)


def set_up(by: User, wanted: Sequence[Lot]) -> Batch:
    if not 0 < len(wanted) <= MOST_LOTS:
        raise Invalid.at("", f"A batch has at least one lot, and at most {MOST_LOTS}.")
    case = wanted[0].portfolio.case
    if any(lot.portfolio.case_id != case.pk for lot in wanted):
        raise Refused("A batch holds the lots of one default.")
    portfolios = {lot.portfolio for lot in wanted}
    with writing(case.book, *(lot.portfolio for lot in wanted)):
        for lot in wanted:
            lot.terms.checked(case.book.now())
        held = {own: {each.id: each for each in cases.exposures(own)} for own in portfolios}
        return start(by, case, [_draft(by, lot, held[lot.portfolio]) for lot in wanted])


def _draft(by: User, lot: Lot, held: dict[int, Exposure]) -> Auction:
    """Takes its positions out of `held`, so that no later lot has them too."""
    plan = lot.plan
    found = [(held.pop(id, None), quantity) for id, quantity in plan.quantities.items()]
    holdings = [(each, quantity) for each, quantity in found if each and each.open == quantity]
    try:
        if len(holdings) < len(found):
            raise Refused("Its positions have changed since it was planned, or are in another lot.")
        return setup.draft(by, lot.portfolio, lot.terms, holdings, name=plan.title)
    except Invalid as error:
        raise LotInvalid(lot, error) from None
    except Refused as refusal:
        raise Refused(f"{lot.portfolio} {plan.title}: {refusal}") from None


def check_opening(batch: Batch) -> list[Auction]:
    if not (drafts := lots(batch, State.DRAFT)):
        raise Refused("No lot of this batch is a draft.")
    for each in drafts:
        with naming(each):
            rounds.check_opening(each)
            if reserves.is_wanting(each):
                raise Refused(reserves.NEEDED)
    return drafts


def doubts_of(auctions: Iterable[Auction]) -> list[str]:
    return [f"{each}: {doubt}" for each in auctions for doubt in doubts.of_auction(each)]


def headed(auction: Auction, lines: Sequence[str]) -> list[str]:
    """Among many lots' lines, each must say which lot it is about."""
    first, *rest = lines
    return [f"{auction}: {first}", *(f"No. {auction.number}: {line}" for line in rest)]


@dataclass
class BatchOpening(Proposal):
    kind = "open_batch"
    batch: Batch
    drafts: list[UUID]

    def title(self) -> str:
        return f"Open {counted(len(self.drafts), 'lot')} of {self.batch}"

    def describe(self) -> list[str]:
        lines = []
        for each in named(self.batch, self.drafts):
            with naming(each):
                lines += headed(each, rounds.Opening(each).describe())
        return lines

    def background(self) -> list[str]:
        drafts = named(self.batch, self.drafts)
        return [stakes.deepest_layer(drafts[0]), *doubts_of(drafts)]

    @cached_property
    def _openings(self) -> list[rounds.Opening]:
        return list(map(rounds.Opening, named(self.batch, self.drafts)))

    def prepare(self) -> None:
        for each in self._openings:
            each.prepare()

    def execute(self, by: User) -> Batch:
        with in_one_message(self.batch, "Invitation"):
            for each in self._openings:
                each.execute(by)
        record(by, self.batch, "opened", f"opened {counted(len(self.drafts), 'lot')}.")
        return self.batch


def opening(batch: Batch) -> BatchOpening:
    return BatchOpening(batch, [each.pk for each in check_opening(batch)])


def ask_to_open(by: User, batch: Batch) -> Approval:
    with writing(batch.book):
        for each in lots(batch, State.DRAFT):
            participants.drop_absent(by, each)
        return propose(by, opening(batch))


def sealed_lots(batch: Batch) -> list[Auction]:
    if not (sealed := lots(batch, *Auction.SEALED)):
        raise Refused("No lot of this batch is a draft or open.")
    return sealed


def move_deadline(by: User, batch: Batch, closes_at: datetime, reason: str) -> None:
    """An open lot that already runs as long keeps its deadline."""
    with writing(batch.book), in_one_message(batch, "Extended"):
        sealed = sealed_lots(batch)
        moving = [each for each in sealed if not each.opened_at or each.closes_at < closes_at]
        for each in moving or sealed:
            rounds.move_deadline(by, each, closes_at, reason)


def cancel(by: User, batch: Batch, reason: str) -> None:
    with writing(batch.book), in_one_message(batch, "Cancelled"):
        for each in sealed_lots(batch):
            rounds.cancel(by, each, reason)


def announced_lots(batch: Batch) -> list[Auction]:
    if not (running := lots(batch, State.OPEN, State.CLOSED)):
        raise Refused("No lot of this batch is open or awaits its award.")
    return running


def announce(by: User, batch: Batch, text: str) -> None:
    with writing(batch.book), in_one_message(batch, access.ANNOUNCEMENT):
        for each in announced_lots(batch):
            rounds.announce(by, each, text)
