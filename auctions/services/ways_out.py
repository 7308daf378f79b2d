"""The step that closes a position, where "sell or auction it" would not say enough."""

from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urlencode

from django.urls import reverse

from auctions.rules.parameters import Product
from auctions.services import buy_ins, products, sale_conditions, sales
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.cases.registries import Step, StepCode
from dmp.cases.rules.loss import Exposure
from dmp.core.errors import Refused
from dmp.market.models import Instrument

Type = Instrument.Type


def _step(portfolio: CaseGroup, text: str, door: str, **filled_in: str) -> Step:
    query = urlencode({name: value for name, value in filled_in.items() if value})
    url = reverse(door, args=[portfolio.pk]) + (query and f"?{query}")
    return Step(text, url, portfolio.holding_ends, code=StepCode.LIQUIDATE)


def _auction_step(portfolio: CaseGroup, text: str, product: Product, cluster: str = "") -> Step:
    format = products.usual_format(portfolio, product)
    chosen = product if len(format.products) > 1 else ""
    return _step(
        portfolio, text, "SetUpAuction", format=format.name, cluster=cluster, product=chosen
    )


def steps(portfolio: CaseGroup) -> Iterator[Step]:
    if portfolio.closed_at or portfolio.auctions.under_way().exists():
        return
    securities = cases.open_book(portfolio.case, portfolio.group).exclude(
        instrument__type__in=(*Instrument.LISTED, *Instrument.OTC)
    )
    takes_bonds = portfolio.group.takes == Type.BOND
    if not (
        takes_bonds or securities.exists() or sale_conditions.ended_auctions(portfolio).exists()
    ):
        return
    held = cases.exposures(portfolio)
    yield from _short_bonds(portfolio, [each for each in held if buy_ins.is_short_bond(each)])
    rest = [
        e for e in held if not buy_ins.is_short_bond(e) and e.type not in (Type.REPO, Type.EQUITY)
    ]
    tested = sale_conditions.bound_by_tests(portfolio, rest)
    with suppress(Refused):
        yield from _to_auction(portfolio, tested)
    if len(tested) < len(rest):
        text = f"Record the trades for what the auctions left of {portfolio}: no test binds them"
        yield _step(portfolio, text, "RecordSale")
    if repos := [each.code for each in held if each.type == Type.REPO]:
        text = f"Replace the repos in {portfolio}"
        yield _step(portfolio, text, "ReplaceRepo", instrument=repos[0])
    if shares := [each for each in held if each.type == Type.EQUITY]:
        yield _cash_market(portfolio, shares[0])


def _short_bonds(portfolio: CaseGroup, shorts: list[Exposure]) -> Iterator[Step]:
    if waiting := buy_ins.not_asked(portfolio, shorts):
        text = f"Buy in the short bonds of {portfolio}: request quotes from {', '.join(waiting)}"
        yield _step(portfolio, text, "BuyIn")
    elif shorts:
        text = (
            f"Record the trades that buy in the short bonds of {portfolio}: all relevant members "
            "were asked, so the loss test no longer binds"
        )
        yield _step(portfolio, text, "RecordSale", instrument=shorts[0].code)


def _to_auction(portfolio: CaseGroup, tested: list[Exposure]) -> Iterator[Step]:
    """Bonds, and then listed contracts, whose loss is too large for an independent sale."""
    if not tested or portfolio.group.takes in Instrument.OTC:
        return
    bonds = [each for each in tested if each.type == Type.BOND]
    if not (bonds or portfolio.group.takes) or sale_conditions.within_loss_test(portfolio, tested):
        return
    for cluster in sorted({each.cluster for each in bonds}):
        text = f"Auction the long bonds of {portfolio} {cluster}".strip()
        why = "the loss passes the collateral"
        yield _auction_step(portfolio, f"{text}: {why}", "bond", cluster)
    if not bonds and any(each.type in Instrument.LISTED for each in tested):
        text = f"Auction the futures and options of {portfolio}: the loss is too large for a sale"
        yield _auction_step(portfolio, text, "listed")


def _cash_market(portfolio: CaseGroup, share: Exposure) -> Step:
    code = share.code
    if share.open > 0:
        text, door = f"Record the trades that sell {code}", "RecordSale"
    elif sales.tried_to_buy(portfolio, share):
        text, door = f"Cash settle {code}, unless it can be bought within the cap", "CashSettle"
    else:
        text, door = f"Request quotes to buy in {code}", "RequestQuotes"
    return _step(portfolio, text, door, instrument=code)
