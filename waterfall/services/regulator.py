"""Which notices to the regulator the sharing of a loss calls for."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from dmp.approvals.proposals import Proposal
from dmp.cases.models import Case
from dmp.cases.registries import Cover
from dmp.cases.rules.cover import Payer
from dmp.core.money import Money
from dmp.members.models import Member
from dmp.reports.models import Occasion
from dmp.reports.rules import Duty
from waterfall.models import Charge, Gain
from waterfall.rules.sources import Purse
from waterfall.services import assessments, cash_settlement, swap_allocation, tear_up
from waterfall.services.booking import BookWaterfall
from waterfall.services.cover import paid_by
from waterfall.services.last_resort import LastResort

RECOVERY_TOOLS = {
    assessments.CallAssessments.kind: Occasion.ASSESSMENTS,
    tear_up.TearUp.kind: Occasion.TEAR_UP,
    swap_allocation.AssignHedge.kind: Occasion.ALLOCATION,
    swap_allocation.AllocateSwaps.kind: Occasion.ALLOCATION,
    cash_settlement.CashSettlement.kind: Occasion.CASH_SETTLEMENT,
}
BY_PAYER = {
    Payer.CCP: Occasion.CCP_CAPITAL,
    Payer.CONTRIBUTIONS: Occasion.CONTRIBUTIONS,
    Payer.ASSESSMENTS: Occasion.ASSESSMENTS,
}
BY_PURSE = {
    Purse.CCP: Occasion.CCP_CAPITAL,
    Purse.CONTRIBUTION: Occasion.CONTRIBUTIONS,
    Purse.ASSESSMENT: Occasion.ASSESSMENTS,
    Purse.GAINS_HAIRCUT: Occasion.GAINS_HAIRCUT,
}


def occasions(case: Case, paid: Mapping[Payer, Money], uncovered: Money) -> Iterator[Occasion]:
    """Those that booking this result would bring."""
    yield from (occasion for payer, occasion in BY_PAYER.items() if paid[payer])
    if uncovered and Gain.objects.filter(portfolio__case=case).exists():
        yield Occasion.GAINS_HAIRCUT


def called_for(step: Proposal) -> tuple[Member, list[Occasion]] | None:
    """The defaulter, and the notices that must come before this booking or recovery tool."""
    if isinstance(step, BookWaterfall):
        case, result = step.run.case, step.run.outcome
        return case.member, list(occasions(case, paid_by(result), result.total_uncovered))
    if isinstance(step, assessments.CallAssessments):
        return step.case.member, [RECOVERY_TOOLS[step.kind]]
    if isinstance(step, LastResort) and step.kind in RECOVERY_TOOLS:
        return step.portfolio.case.member, [RECOVERY_TOOLS[step.kind]]
    return None


def duties(case: Case, cover: Cover | None) -> Iterator[Duty]:
    """A notice is due once the estimate reaches the money, and overdue once that is booked."""
    if cover:
        yield from map(Duty, occasions(case, cover.paid, cover.uncovered))
    if case.bookings.exists():
        for purse, occasion in BY_PURSE.items():
            if at := _first_booked(case, purse):
                yield Duty(occasion, at)


def _first_booked(case: Case, purse: Purse) -> datetime | None:
    charges = Charge.objects.filter(booking__case=case, minor__gt=0).out_of(purse)
    return charges.order_by("booking").values_list("booking__booked_at", flat=True).first()
