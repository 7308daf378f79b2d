"""Outside auctions: independent sales, repo replacement and the cash market."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from auctions.models import Auction, AuctionItem
from auctions.rulebooks import SECTION
from auctions.rules import sales as rules
from auctions.services import setup
from dmp import registry
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.rules.loss import Exposure
from dmp.cases.services.positions import Leg, book_trade, require_held
from dmp.core.documents import money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money, number_text
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members.models import Member
from dmp.users.models import User

Type = Instrument.Type
REPO_DAYS_A_YEAR = {"GBP": 365}


@dataclass(frozen=True)
class Route:
    independent: bool
    reason: str


def sale_route(portfolio: CaseGroup) -> Route:
    """Whether this portfolio's size or kind allows an independent sale."""
    case = portfolio.case
    parameters = portfolio.case.rules(SECTION)
    margins = {
        id: case.book.money(m).minor for id, m in cases.cluster_margins(portfolio, "").items() if m
    }
    clearing = len({*margins, case.member.code})
    if portfolio.group.takes in (Type.BOND, Type.EQUITY):
        return Route(True, "Bonds and cash market trades can be sold independently.")
    if rules.is_special(clearing, parameters):
        return Route(True, f"The portfolio is special: only {clearing} members clear the group.")
    if rules.is_small(case.member.code, margins, parameters):
        return Route(
            True,
            "The portfolio is small: by margin, the defaulter is in the lower part of the group.",
        )
    return Route(
        False, f"The portfolio is neither small nor special: {clearing} members clear the group."
    )


def _loss_test(portfolio: CaseGroup, premium: Money) -> Route:
    case = portfolio.case
    collateral = registry.collateral_values.provider(case, None).get("", case.book.money(0))
    paid_in = case.book.from_minor(
        balances(case.book)[accounts.Account(accounts.FUND, case.member.code)]
    )
    allowed = rules.loss_allowed(collateral, paid_in, bonds=portfolio.group.takes == Type.BOND)
    loss = registry.waterfall_estimate.provider(case, {str(portfolio): premium}).loss
    verb = "stays within" if loss <= allowed else "would pass"
    return Route(loss <= allowed, f"The case's loss of {loss} {verb} the defaulter's {allowed}.")


def recommendation(portfolio: CaseGroup) -> Route:
    if not (route := sale_route(portfolio)).independent or portfolio.group.takes == Type.EQUITY:
        return route
    loss = _loss_test(portfolio, portfolio.book.money(0))
    return Route(loss.independent, f"{route.reason} {loss.reason}")


def _is_exempt(portfolio: CaseGroup, legs: list[Leg]) -> bool:
    """Odd rests, what an auction left, repo replacement and the cash market are not tested."""
    ended = portfolio.auctions.filter(
        state__in=(Auction.State.AWARDED, Auction.State.FAILED), hedge=None
    )
    ended = ended.exclude(format__in=Auction.REQUESTS)
    auctioned = set(
        AuctionItem.objects.filter(auction__in=ended).values_list("instrument", flat=True)
    )
    cut = ended.exclude(format=Auction.Format.SINGLE_UNIT).values_list("cluster", "units")
    open_now = {each.id: each for each in cases.exposures(portfolio)}

    def exempt(each: Exposure) -> bool:
        odd = any(name in ("", each.cluster) and abs(each.open) < units for name, units in cut)
        repo_leg = each.type == Type.BOND and each.code != each.product
        return (
            each.id in auctioned
            or repo_leg
            or each.type == Type.EQUITY
            or (odd and each.type not in Instrument.OTC)
        )

    return all(exempt(open_now[leg.instrument]) for leg in legs)


def check_sale(portfolio: CaseGroup, legs: list[Leg], premium: Money | None) -> None:
    require_held(portfolio, legs)
    if _is_exempt(portfolio, legs):
        return
    if not (route := sale_route(portfolio)).independent:
        raise Refused(f"{route.reason} It must be auctioned.")
    if premium is not None and not (loss := _loss_test(portfolio, premium)).independent:
        raise Refused(f"{loss.reason} It must be auctioned.")


def _chosen(
    portfolio: CaseGroup, cluster: str, code: str, quantity: int | None = None
) -> list[setup.Holding]:
    found = [
        e
        for e in setup.in_cluster(portfolio, cluster)
        if e.type != Type.REPO and code in ("", e.code, e.product)
    ]
    if not found:
        raise Invalid.at("instrument", "No open position matches.")
    if quantity is not None and len(found) > 1:
        raise Invalid.at("quantity", "A quantity needs one instrument.")
    if len(found) > 1 and any(each.type == Type.EQUITY for each in found):
        raise Invalid.at("instrument", "Cash market positions are closed one ISIN at a time.")
    return [
        (e, e.open if quantity is None else quantity * (1 if e.open > 0 else -1)) for e in found
    ]


def _legs(holdings: list[setup.Holding]) -> list[Leg]:
    return [Leg(exposure.id, quantity, exposure.mark) for exposure, quantity in holdings]


def request_quotes(
    by: User, portfolio: CaseGroup, terms: setup.Terms, instrument: str, *, hedged: bool
) -> Auction:
    """Private if one firm is asked. The cash market always asks every member."""
    with writing(portfolio.book, portfolio):
        holdings = _chosen(portfolio, terms.cluster, instrument)
        if not hedged:
            hedges = cases.cluster_hedges(portfolio, terms.cluster)
            holdings = [holding for holding in holdings if holding[0].id not in hedges]
        check_sale(portfolio, _legs(holdings), None)
        least = portfolio.case.rules(SECTION).public_sale_least_invited
        if holdings and holdings[0][0].type == Type.EQUITY:
            terms = replace(terms, format=Auction.Format.CASH_MARKET, invited=())
        elif len(terms.invited) != 1 and len(terms.invited) < least:
            raise Invalid.at("invited", f"Ask one firm in private, or at least {least} in public.")
        return setup.draft(by, portfolio, terms, holdings)


def check_quote(auction: Auction, premium: Money) -> None:
    legs = setup.legs(auction)
    check_sale(auction.portfolio, legs, premium)
    _check_cap(auction.portfolio, legs, auction.money(auction.result["proceeds"]))


def repurchase_cap(portfolio: CaseGroup, instrument: Instrument) -> Decimal:
    case = portfolio.case
    days = (case.book.today() - timedelta(days=1), case.day - timedelta(days=1))
    closes = [instrument.prices.filter(date__lte=day).order_by("date").last() for day in days]
    if closes[0] is None or closes[1] is None:
        raise Refused(f"{instrument} has no settlement price from before the default.")
    parameter = Decimal(instrument.terms.get("margin_parameter", 0))
    return rules.repurchase_cap(closes[0].value, closes[1].value, parameter, case.rules(SECTION))


def _check_cap(portfolio: CaseGroup, legs: list[Leg], cash: Money) -> None:
    leg = legs[0]
    instrument = portfolio.book.instruments.get(pk=leg.instrument)
    if instrument.type == Type.EQUITY and leg.quantity < 0:
        cap = repurchase_cap(portfolio, instrument)
        if cash < Money.rounded(cap * leg.quantity, cash.currency):
            raise Refused(f"The CCP pays at most {number_text(cap)} a share for {instrument}.")


@dataclass(frozen=True, kw_only=True)
class Deal:
    cluster: str = ""
    instrument: str = ""
    quantity: int | None = None
    price: Decimal | None = None
    amount: Decimal | None = None
    counterparty: Member | None = None
    reference: str


def record_sale(by: User, portfolio: CaseGroup, deal: Deal) -> Trade:
    with writing(portfolio.book, portfolio):
        holdings = _chosen(portfolio, deal.cluster, deal.instrument, deal.quantity)
        legs = _legs(holdings)
        worth = setup.value_of(portfolio, holdings)
        first, quantity = holdings[0]
        if deal.amount is not None and deal.price is None:
            cash = money_at("amount", deal.amount, worth.currency)
        elif deal.price is not None and deal.amount is None and len(holdings) == 1:
            cash = worth + Money.rounded(
                quantity * first.multiplier * (deal.price - first.mark), worth.currency
            )
        else:
            raise Invalid.at("price", "Give either an amount, or a price for one instrument.")
        setup.require_free(portfolio, (leg.instrument for leg in legs))
        check_sale(
            portfolio,
            legs,
            quotes.rates(portfolio.book).convert(worth - cash, portfolio.book.currency),
        )
        _check_cap(portfolio, legs, cash)
        kind = Trade.Kind.CASH_MARKET if first.type == Type.EQUITY else Trade.Kind.SALE
        return _book(by, portfolio, kind, legs, cash, deal)


def _book(
    by: User, portfolio: CaseGroup, kind: Trade.Kind, legs: list[Leg], cash: Money, deal: Deal
) -> Trade:
    account = deal.counterparty.trading_account() if deal.counterparty else None
    trade = book_trade(portfolio, kind, legs, cash, counterparty=account, reference=deal.reference)
    portfolio.case.record(by, "trade.recorded", f"{portfolio}: {trade}, for {cash} to the CCP.")
    return trade


def replace_repo(by: User, portfolio: CaseGroup, deal: Deal, rate: Decimal) -> Trade:
    """The replacement matures with the original. Its cash comes back, so only interest counts."""
    with writing(portfolio.book, portfolio):
        repo = portfolio.book.instruments.filter(code=deal.instrument, type=Type.REPO).first()
        if repo is None:
            raise Invalid.at("instrument", "This is not a repo's code, such as REPO R1.")
        legs = [Leg(repo.pk, 1, Decimal(0))]
        require_held(portfolio, legs)
        days = max((date.fromisoformat(repo.terms["maturity"]) - portfolio.book.today()).days, 0)
        years = Fraction(days, REPO_DAYS_A_YEAR.get(repo.currency, 360))
        interest = Money.rounded(
            Fraction(deal.amount or 0) * Fraction(rate) / 100 * years, repo.currency
        )
        lends = repo.terms["role"] == "cash_taker"
        words = (
            f"{'reverse repo' if lends else 'repo'} at {number_text(rate)}% to "
            f"{repo.terms['maturity']}"
        )
        deal = replace(deal, reference=f"{repo}, {words}: {deal.reference}")
        return _book(by, portfolio, Trade.Kind.REPO, legs, interest if lends else -interest, deal)


def cash_settle(by: User, portfolio: CaseGroup, isin: str) -> Trade:
    with writing(portfolio.book, portfolio):
        exposure, quantity = _chosen(portfolio, "", isin)[0]
        if exposure.type != Type.EQUITY or quantity > 0:
            raise Invalid.at("instrument", "Only a short cash market position is cash settled.")
        setup.require_free(portfolio, [exposure.id])
        tried = portfolio.auctions.filter(state__in=(Auction.State.FAILED, Auction.State.REJECTED))
        if not tried.filter(items__instrument=exposure.id).exists():
            raise Refused("Try to buy the securities first: request quotes.")
        cap = repurchase_cap(portfolio, portfolio.book.instruments.get(pk=exposure.id))
        deal = Deal(reference=f"{exposure.code} cash settled at {number_text(cap)}")
        cash = Money.rounded(cap * quantity, exposure.currency)
        return _book(
            by, portfolio, Trade.Kind.CASH_MARKET, _legs([(exposure, quantity)]), cash, deal
        )
