"""What is allowed, but should not be done without a second look."""

from collections.abc import Iterator
from decimal import Decimal

from django.db.models import Count, Q

from auctions.models import Auction, HedgePlan
from auctions.rulebooks import SECTION
from auctions.services import hedging, outages, participants, sales, setup, unsold
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.cases.rules.prices import price_doubt
from dmp.core.money import Money, number_text, percent_text
from dmp.core.words import counted
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.store.columns import json_text
from dmp.wording import Payment, text

NAMED = 5


def _far_from_latest(
    portfolio: CaseGroup, holdings: list[setup.Holding], cash: Money
) -> Iterator[str]:
    """One instrument is judged by the price that the cash implies, several by their gross value.
    What is priced at 0, as a new swap is, is judged by the defaulter's margin."""
    rules = portfolio.case.timetable
    rates = quotes.rates(portfolio.book)
    gain = cash - rates.convert(setup.value_of(portfolio, holdings), cash.currency)
    if len(holdings) == 1 and holdings[0][0].mark:
        [(each, quantity)] = holdings
        price = each.mark + round(gain.amount / (quantity * each.multiplier), 6)
        if doubt := price_doubt(each.code, price, each.mark, rules):
            yield doubt
        return
    sizes = (Money.rounded(abs(each.value(quantity)), each.currency) for each, quantity in holdings)
    gross = Money.total((rates.convert(size, cash.currency) for size in sizes), cash.currency)
    scale, name = gross, "positions' gross value"
    if not gross:
        margin = cases.cluster_margins(portfolio, "").get(portfolio.case.member.code, 0)
        scale, name = (
            rates.convert(portfolio.book.money(margin), cash.currency),
            "defaulter's margin",
        )
    if abs(gain.amount) > rules.price_tolerance * scale.amount:
        yield (
            f"The CCP {text(Payment(cash, 'receives', 'pays'))}, and so "
            f"{text(Payment(gain, 'gains', 'loses'))} against the latest prices. "
            f"The {name} is {scale}."
        )


def of_sale(portfolio: CaseGroup, deal: sales.Deal) -> Iterator[str]:
    sale = sales.priced_sale(portfolio, deal)
    return _far_from_latest(portfolio, sale.holdings, sale.cash)


def of_take_up(auction: Auction, units: int, price: Decimal | None) -> Iterator[str]:
    if price is not None:
        taken = [(each, quantity * units) for each, quantity in setup.unit_today(auction)]
        yield from _far_from_latest(auction.portfolio, taken, auction.money(price * units))


def of_hedge(plan: HedgePlan, premium: Decimal) -> Iterator[str]:
    """A new swap is worth about nothing, so a hedge is judged by its expected cost as well."""
    given_up = hedging.holdings(plan)
    worth = setup.value_of(plan.portfolio, given_up)
    paid = Money.rounded(premium, worth.currency)
    cost = hedging.expected_premium(plan)
    if cost and abs(premium) >= plan.case.rules(SECTION).slip_factor * cost.amount:
        yield f"The premium of {paid} is very far from the expected cost, {cost}."
    elif abs(paid) > cost:
        yield from _far_from_latest(plan.portfolio, given_up, worth - paid)


def of_repo(portfolio: CaseGroup, deal: sales.Deal, rate: Decimal) -> Iterator[str]:
    repo = sales.repo_named(portfolio, deal.instrument)
    tolerance = portfolio.case.timetable.price_tolerance
    original, amount = Decimal(repo.terms["cash"]), deal.amount or Decimal(0)
    if abs(amount - original) > tolerance * original:
        new, old = (Money.rounded(each, repo.currency) for each in (amount, original))
        yield f"The cash of {new} is far from that of {repo}, {old}."
    if abs(rate) / 100 > tolerance:
        yield f"The rate of {number_text(rate)}% a year is beyond {percent_text(tolerance)}."


def of_invoicing(portfolio: CaseGroup) -> Iterator[str]:
    for auction in unsold.awaiting_loss(portfolio):
        yield (
            f"The trades lost {unsold.loss_from_trades(auction)} on the unsold units of "
            f"{auction}. That loss is not approved, so fines are invoiced in place of claims."
        )


def of_auction(auction: Auction) -> list[str]:
    return [*participants.doubts(auction), *_matured(auction), *outages.doubts(auction)]


def _matured(auction: Auction) -> Iterator[str]:
    today = auction.book.today().isoformat()
    held = Instrument.objects.filter(pk__in=auction.items.values("instrument")).annotate(
        ends=json_text("terms", "terminationDate"),
        expires=json_text("terms", "expiry"),
    )
    kinds = (
        ("OTC trade", "matured", Q(type__in=Instrument.OTC, ends__lte=today)),
        ("contract", "expired", Q(type__in=Instrument.LISTED, expires__lt=today)),
    )
    counts = held.aggregate(**{verb: Count("pk", filter=ended) for _, verb, ended in kinds})
    for noun, verb, ended in kinds:
        if count := counts[verb]:
            codes = held.filter(ended).order_by("code")
            named = ", ".join(codes.values_list("code", flat=True)[:NAMED])
            more = f" and {count - NAMED:,} more" if count > NAMED else ""
            yield (
                f"The unit holds {counted(count, noun)} that {'has' if count == 1 else 'have'} "
                f"{verb}: {named}{more}. Check that the positions are current."
            )
