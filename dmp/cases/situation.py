"""A case at one moment: what it costs, who pays, and who must do what by when.

The overview and the situation report both draw this. Each group's loss is worked out once, and
nothing else here reads every position.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from dmp.cases import access, progress, registries
from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import (
    AuctionLine,
    Cover,
    GroupProgress,
    Liquidity,
    LossAt,
    OpenRisk,
    Step,
    stale_figures,
)
from dmp.cases.services import losses, owners
from dmp.cases.services.losses import GroupLoss
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.members.models import Account
from dmp.users.models import User


@dataclass(frozen=True)
class GroupLine:
    portfolio: CaseGroup
    phase: str
    phase_code: registries.PhaseCode
    due: datetime
    # None while a price is missing.
    loss: Money | None
    open_positions: int
    risk: OpenRisk | None


@dataclass(frozen=True)
class Task:
    step: Step
    owner: User | None


class Situation:
    """For a request that changes nothing in the case. Each part is read when first asked for."""

    def __init__(
        self,
        case: Case,
        known_losses: dict[int, GroupLoss] | None = None,
        known_open: dict[int, list[int]] | None = None,
    ) -> None:
        """The two are as `losses.work_out_once` keeps them, and gain what they lack."""
        case.known_losses = {} if known_losses is None else known_losses
        case.known_open = {} if known_open is None else known_open
        self.case, self.at = case, case.book.now()
        groups = case.groups.select_related("group")
        self.results = {each: losses.loss_or_refusal(each) for each in groups}

    @cached_property
    def progress(self) -> dict[CaseGroup, GroupProgress]:
        return {each: progress.group_progress(each, loss) for each, loss in self.results.items()}

    @cached_property
    def cover_or_refusal(self) -> Cover | Refused:
        try:
            return registries.waterfall_cover.provider(self.case)
        except Refused as refusal:
            return refusal

    @property
    def cover(self) -> Cover | None:
        return None if isinstance(found := self.cover_or_refusal, Refused) else found

    @property
    def warnings(self) -> list[str]:
        known = (each for each in self.results.values() if isinstance(each, GroupLoss))
        return [text for each in known for text in each.warnings]

    @cached_property
    def stale(self) -> list[str]:
        """Nothing once the waterfall is booked, since newer figures would no longer help."""
        if self.cover and self.cover.booked_at:
            return []
        return [text for each in stale_figures.values() for text in each(self.case)]

    @property
    def unpriced(self) -> list[CaseGroup]:
        return [each for each, loss in self.results.items() if isinstance(loss, Refused)]

    @property
    def without_positions(self) -> list[CaseGroup]:
        """Their loss counts as nothing until positions are loaded."""
        return [each for each, own in self.progress.items() if own.phase == progress.NO_POSITIONS]

    @cached_property
    def groups(self) -> list[GroupLine]:
        counts = {each: access.open_count(each) for each in self.results}
        risks = registries.open_risks.provider(self.case, [e for e in counts if counts[e]])
        return [
            GroupLine(
                each,
                self.progress[each].phase,
                self.progress[each].code,
                each.holding_ends,
                loss.total if isinstance(loss, GroupLoss) else None,
                counts[each],
                risks.get(each.pk),
            )
            for each, loss in self.results.items()
        ]

    @property
    def groups_loss(self) -> Money | None:
        """Before clients' collateral, and without the auctions that await their award."""
        totals = (each.loss for each in self.groups if each.loss is not None)
        return None if self.unpriced else Money.total(totals, self.case.book.currency)

    @cached_property
    def path(self) -> list[LossAt]:
        """From nothing at the default, through each record, to now or to the last close-out."""
        case, end = self.case, self.at
        closed = [each.closed_at for each in self.results if each.closed_at]
        if closed and len(closed) == len(self.results):
            end = max(closed)
        recorded = (p for provider in registries.recorded_losses.values() for p in provider(case))
        between = sorted(
            (p for p in recorded if case.effective_at < p.at < end), key=lambda p: p.at
        )
        last = [] if (loss := self.groups_loss) is None else [LossAt(end, loss)]
        return [LossAt(case.effective_at, case.book.money(0)), *between, *last]

    @cached_property
    def liquidity(self) -> Sequence[Liquidity]:
        return registries.liquidity.provider(self.case, self.unpriced)

    @property
    def shortfalls(self) -> list[Liquidity]:
        """The soonest first."""
        return sorted((e for e in self.liquidity if e.lowest.minor < 0), key=lambda e: e.day)

    @cached_property
    def clients(self) -> Counter[str]:
        """The client accounts, counted by `CaseAccount.Status`."""
        kinds = (Account.Kind.INDIVIDUAL, Account.Kind.OMNIBUS)
        accounts = self.case.accounts.filter(account__kind__in=kinds)
        return Counter(accounts.values_list("status", flat=True))

    @cached_property
    def auctions(self) -> Sequence[AuctionLine]:
        return registries.auction_lines.provider(self.case)

    @cached_property
    def steps(self) -> list[Step]:
        return list(progress.next_steps(self.case, list(self.progress.values())))

    @cached_property
    def duties(self) -> list[Step]:
        providers = registries.duties.values()
        return [step for each in providers for step in each(self.case, self.cover, self.steps)]

    @cached_property
    def tasks(self) -> list[Task]:
        """What waits for a second person or is owed to others, then the rest by deadline."""
        waiting = [step for step in self.steps if step.asked_by]
        rest = [step for step in self.steps if not step.asked_by]
        rest.sort(key=lambda step: (step.due is None, step.due or self.at))
        owner = owners.of_steps(self.case)
        return [Task(step, owner.get(step.key)) for step in (*waiting, *self.duties, *rest)]

    def task(self, key: str) -> Task:
        for each in self.tasks:
            if each.step.key == key:
                return each
        raise Refused("This step is no longer waiting. Choose one on the overview.")
