"""Outside auctions: independent sales, repo replacement and the cash market."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from auctions.models import Auction
from auctions.rulebooks import SECTION
from auctions.rules import sales as rules
from auctions.rules.formats import CASH_MARKET, SALE_IN_PARTS
from auctions.services import buy_ins, sale_conditions, setup, unsold
from auctions.services.sale_conditions import check_sale
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.rules.loss import Exposure
from dmp.cases.services.positions import Leg, book_trade, require_held
from dmp.core.documents import money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money, number_text
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members.models import Account, Member
from dmp.users.models import User

# Released under these names.
Route, sale_route = sale_conditions.Route, sale_conditions.sale_route
recommendation = sale_conditions.recommendation

State = Auction.State
Type = Instrument.Type
REPO_DAYS_A_YEAR = {"GBP": 365, "JPY": 365}


def _chosen(
    portfolio: CaseGroup, cluster: str, code: str, quantity: int | None = None, *, one: bool = False
) -> list[setup.Holding]:
    """An ISIN also names its repos' bond legs, unless one instrument is meant."""
    found = [
        e
        for e in setup.in_cluster(portfolio, cluster)
        if e.type != Type.REPO and code in ("", e.code, e.product)
    ]
    if one or quantity is not None:
        found = [each for each in found if each.code == code] or found
    if not found:
        raise Invalid.at("instrument", "No open position matches.")
    if quantity is not None and len(found) > 1:
        raise Invalid.at("quantity", "A quantity needs one instrument.")
    if len(found) > 1 and any(each.type == Type.EQUITY for each in found):
        raise Invalid.at("instrument", "Cash market positions are closed one ISIN at a time.")
    return [
        (e, e.open if quantity is None else quantity * (1 if e.open > 0 else -1)) for e in found
    ]


def request_quotes(
    by: User, portfolio: CaseGroup, terms: setup.Terms, instrument: str, *, hedged: bool
) -> Auction:
    """Private if one firm is asked. The cash market always asks every member, and a request for
    bonds that names nobody asks all relevant members."""
    with writing(portfolio.book, portfolio):
        holdings = _chosen(portfolio, terms.cluster, instrument)
        if not hedged:
            hedges = cases.cluster_hedges(portfolio, terms.cluster)
            holdings = [holding for holding in holdings if holding[0].id not in hedges]
        return _request(by, portfolio, terms, holdings)


def buy_in(by: User, portfolio: CaseGroup, terms: setup.Terms, instrument: str = "") -> Auction:
    """A request for quotes for the short bonds alone."""
    with writing(portfolio.book, portfolio):
        holdings = [
            (each, each.open)
            for each in setup.in_cluster(portfolio, terms.cluster)
            if buy_ins.is_short_bond(each) and instrument in ("", each.code, each.product)
        ]
        if not holdings:
            raise Invalid.at("instrument", "No short bond position matches.")
        return _request(by, portfolio, terms, holdings)


def _request(
    by: User, portfolio: CaseGroup, terms: setup.Terms, holdings: list[setup.Holding]
) -> Auction:
    check_sale(portfolio, setup.legs_of(holdings), None)
    if terms.units > 1:
        _check_parts(holdings, terms.units)
        terms = replace(terms, format=SALE_IN_PARTS.name)
    if holdings and holdings[0][0].type == Type.EQUITY:
        terms = replace(terms, format=CASH_MARKET.name, invited=())
        return setup.draft(by, portfolio, terms, holdings)
    clusters = (each.cluster for each, _ in holdings if each.type == Type.BOND)
    relevant = buy_ins.relevant_members(portfolio, clusters)
    invited = set(terms.invited) or relevant
    least = portfolio.case.rules(SECTION).public_sale_least_invited
    if len(invited) != 1 and len(invited) < least and not (relevant and relevant <= invited):
        raise Invalid.at("invited", f"Ask one firm in private, or at least {least} in public.")
    return setup.draft(by, portfolio, replace(terms, invited=list(invited)), holdings)


def _check_parts(holdings: list[setup.Holding], parts: int) -> None:
    for each, quantity in holdings:
        if each.type == Type.EQUITY:
            raise Invalid.at("units", "A cash market position is quoted for as a whole.")
        if quantity % parts:
            cause = f"{quantity:,} of {each.code} does not divide into {parts:,} equal parts."
            raise Invalid.at("units", cause)


def check_quote(auction: Auction, premium: Money) -> None:
    legs = setup.legs(auction)
    check_sale(auction.portfolio, legs, premium)
    _check_cap(auction.portfolio, legs, auction.outcome.proceeds)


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
    # Of the defaulter, if only its positions are traded.
    account: Account | None = None


@dataclass(frozen=True)
class Sale:
    holdings: list[setup.Holding]
    # What the CCP would receive at the latest prices, and what it does receive.
    worth: Money
    cash: Money


def _of_account(
    portfolio: CaseGroup, account: Account, holdings: list[setup.Holding], *, whole: bool
) -> list[setup.Holding]:
    held = cases.still_held(portfolio, account)
    own = [(each, held[each.id] if whole else size) for each, size in holdings if held[each.id]]
    if not own:
        raise Invalid.at("account", f"{account} has no such position left.")
    for each, size in own:
        if Fraction(held[each.id], size) < 1:
            raise Invalid.at("quantity", f"{account} has {held[each.id]:,} of {each.code} left.")
    return own


def priced_sale(portfolio: CaseGroup, deal: Deal) -> Sale:
    holdings = _chosen(
        portfolio, deal.cluster, deal.instrument, deal.quantity, one=deal.price is not None
    )
    if deal.account:
        holdings = _of_account(portfolio, deal.account, holdings, whole=deal.quantity is None)
    worth = setup.value_of(portfolio, holdings)
    first, quantity = holdings[0]
    if deal.amount is not None and deal.price is None:
        return Sale(holdings, worth, money_at("amount", deal.amount, worth.currency))
    if deal.price is not None and deal.amount is None and len(holdings) == 1:
        gain = quantity * first.multiplier * (deal.price - first.mark)
        return Sale(holdings, worth, worth + Money.rounded(gain, worth.currency))
    raise Invalid.at("price", "Give either an amount, or a price for one instrument.")


def record_sale(by: User, portfolio: CaseGroup, deal: Deal) -> Trade:
    with writing(portfolio.book, portfolio):
        sale = priced_sale(portfolio, deal)
        legs, cash, first = setup.legs_of(sale.holdings), sale.cash, sale.holdings[0][0]
        setup.require_free(portfolio, (leg.instrument for leg in legs))
        check_sale(
            portfolio,
            legs,
            quotes.rates(portfolio.book).convert(sale.worth - cash, portfolio.book.currency),
        )
        _check_cap(portfolio, legs, cash)
        kind = Trade.Kind.CASH_MARKET if first.type == Type.EQUITY else Trade.Kind.SALE
        return _book(by, portfolio, kind, legs, cash, deal)


def _book(
    by: User, portfolio: CaseGroup, kind: Trade.Kind, legs: list[Leg], cash: Money, deal: Deal
) -> Trade:
    account = deal.counterparty.trading_account() if deal.counterparty else None
    others = portfolio.case.accounts.exclude(account=deal.account) if deal.account else ()
    trade = book_trade(
        portfolio, kind, legs, cash, counterparty=account, reference=deal.reference, left_out=others
    )
    whose = f" It closed positions of {deal.account} alone." if deal.account else ""
    text = f"{portfolio}: {trade}, for {cash} to the CCP.{whose}"
    portfolio.case.record(by, "trade.recorded", text, about=trade)
    unsold.follow_trades(by, portfolio)
    return trade


def repo_named(portfolio: CaseGroup, code: str) -> Instrument:
    if repo := portfolio.book.instruments.filter(code=code, type=Type.REPO).first():
        return repo
    raise Invalid.at("instrument", "This is not a repo's code, such as REPO R1.")


def replace_repo(by: User, portfolio: CaseGroup, deal: Deal, rate: Decimal) -> Trade:
    """The replacement matures with the original. Its cash comes back, so only interest counts."""
    with writing(portfolio.book, portfolio):
        repo = repo_named(portfolio, deal.instrument)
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


def tried_to_buy(portfolio: CaseGroup, short: Exposure) -> bool:
    tried = portfolio.auctions.filter(state__in=(State.FAILED, State.REJECTED))
    return tried.filter(items__instrument=short.id).exists()


def cash_settle(by: User, portfolio: CaseGroup, isin: str) -> Trade:
    with writing(portfolio.book, portfolio):
        exposure, quantity = _chosen(portfolio, "", isin)[0]
        if exposure.type != Type.EQUITY or quantity > 0:
            raise Invalid.at("instrument", "Only a short cash market position is cash settled.")
        setup.require_free(portfolio, [exposure.id])
        if not tried_to_buy(portfolio, exposure):
            raise Refused("Try to buy the securities first: request quotes.")
        cap = repurchase_cap(portfolio, portfolio.book.instruments.get(pk=exposure.id))
        deal = Deal(reference=f"{exposure.code} cash settled at {number_text(cap)}")
        cash = Money.rounded(cap * quantity, exposure.currency)
        return _book(
            by, portfolio, Trade.Kind.CASH_MARKET, setup.legs_of([(exposure, quantity)]), cash, deal
        )
