"""A case's loss against its resources, for the overview and the situation report."""

from dmp.cases.models import Case
from dmp.cases.registries import Cover
from dmp.cases.rules.cover import FundCover, Layer, Payer
from dmp.core.money import Money
from waterfall import access, calculations
from waterfall.rules.result import WaterfallResult
from waterfall.rules.sources import Purse, layer_title, purse_of
from waterfall.services import runs

PAYERS = {
    Purse.DEFAULTER: Payer.DEFAULTER,
    Purse.CCP: Payer.CCP,
    Purse.CONTRIBUTION: Payer.CONTRIBUTIONS,
    Purse.ASSESSMENT: Payer.ASSESSMENTS,
}


def of_case(case: Case) -> Cover:
    currency, further = case.book.currency, runs.awaiting_award(case)
    today = runs.prepare(case, further)
    result = calculations.run_waterfall(today.terms)
    estimate = runs.depth(today.terms, result)
    booking = access.standing_booking(case)
    if booking and (booking.outdated or booking.run.closed.losses != today.closed.losses):
        booking = None
    if booking:
        result = booking.run.outcome
    accounts = today.closed.accounts.values()
    borne = (own.loss - own.shortfall for own in accounts if own.shortfall is not None)
    return Cover(
        estimate,
        [_of_fund(fund, own) for fund, own in result.by_fund.items()],
        paid_by(result),
        result.total_uncovered,
        from_clients=Money.total(borne, currency),
        awaiting_award=Money.total(further.values(), currency),
        booked_at=booking.booked_at if booking else None,
    )


def paid_by(result: WaterfallResult) -> dict[Payer, Money]:
    paid = dict.fromkeys(Payer, Money(0, result.surplus.currency))
    for each in result.payments():
        paid[PAYERS[each.purse]] += each.amount
    return paid


def _of_fund(fund: str, result: WaterfallResult) -> FundCover:
    holder = {source: id for id, own in result.members.items() for source in own.parts}
    layers = [
        Layer(
            layer_title(each.sources),
            tuple(dict.fromkeys(PAYERS[purse_of(s, holder.get(s, ""))] for s in each.sources)),
            each.available,
            each.used,
            tuple(each.sources),
        )
        for each in result.layers
    ]
    currency = result.surplus.currency
    passed_on = Money.total(result.for_other_funds.values(), currency)
    covered = Money.total((v for each in result.layers for v in each.covered.values()), currency)
    used_here = Money.total((each.used for each in layers), currency) - passed_on
    return FundCover(fund, layers, result.total_uncovered, passed_on, covered - used_here)
