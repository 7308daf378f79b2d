"""Outside auctions: independent sales, repo replacement and the cash market."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from django.db.models import QuerySet

from auctions.models import Auction, AuctionItem
from auctions.rulebooks import SECTION
from auctions.rules import sales as rules
from auctions.rules.formats import CASH_MARKET, SALE_IN_PARTS
from auctions.services import buy_ins, setup, unsold
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Trade
from dmp.cases.registries import collateral_values
from dmp.cases.rules.loss import Exposure
from dmp.cases.services.losses import close_out_terms
from dmp.cases.services.positions import Leg, book_trade, require_held
from dmp.core.documents import money_at
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money, number_text
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members import funds
from dmp.members.models import Account, Member
from dmp.store.columns import among
from dmp.users.models import User

State = Auction.State
Type = Instrument.Type
REPO_DAYS_A_YEAR = {"GBP": 365, "JPY": 365}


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


def _loss_test(portfolio: CaseGroup, premium: Money, *, bonds: bool = False) -> Route:
    case = portfolio.case
    collateral = collateral_values.provider(case, None).get("", case.book.money(0))
    # What is the defaulter's own covers a loss in any fund.
    held = balances(case.book)
    own = (accounts.fenced(accounts.FUND, case.member.code, f) for f in funds.names(case.book))
    paid_in = case.book.from_minor(sum(held[each] for each in own))
    bonds = bonds or portfolio.group.takes == Type.BOND
    allowed = rules.loss_allowed(collateral, paid_in, bonds=bonds)
    terms = close_out_terms(case, {str(portfolio): premium})
    others = case.groups.still_open().exclude(pk=portfolio.pk).select_related("group")
    loss = rules.loss_to_test(terms, {str(each) for each in others})
    verb = "stays within" if loss <= allowed else "would pass"
    text = f"The case's loss of {loss} {verb} the defaulter's {allowed}."
    if loss > allowed >= rules.loss_to_test(terms, ()):
        text += " A gain in another group counts only once that group is closed out."
    return Route(loss <= allowed, text)


def recommendation(portfolio: CaseGroup) -> Route:
    if not (route := sale_route(portfolio)).independent or portfolio.group.takes == Type.EQUITY:
        return route
    loss = _loss_test(portfolio, portfolio.book.money(0))
    return Route(loss.independent, f"{route.reason} {loss.reason}")


def within_loss_test(portfolio: CaseGroup, held: list[Exposure]) -> bool:
    """If these were sold at the latest prices."""
    bonds = any(each.type == Type.BOND for each in held)
    return _loss_test(portfolio, portfolio.book.money(0), bonds=bonds).independent


def ended_auctions(portfolio: CaseGroup) -> QuerySet[Auction]:
    """Liquidation auctions in which the members could bid, and whose result stands."""
    return (
        portfolio.auctions.liquidations()
        .filter(state__in=(State.AWARDED, State.FAILED))
        .exclude(state=State.FAILED, outage__gt="")
    )


def bound_by_tests(portfolio: CaseGroup, traded: list[Exposure]) -> list[Exposure]:
    """Not odd rests, what an auction left, or the cash market. Nor short bonds for which all
    relevant members were asked, with the hedges that are traded along with them."""
    ended = ended_auctions(portfolio)
    items = AuctionItem.objects.filter(
        auction__in=ended, instrument__in=among(each.id for each in traded)
    )
    auctioned = set(items.values_list("instrument", flat=True))
    # A designed lot holds only some of its cluster, so only its own small positions are rests.
    designed = portfolio.auctions.exclude(batch=None)
    cut = ended.exclude(lot__in=designed.values("lot")).values_list("cluster", "units")
    auctioned.update(
        designed.filter(lot__in=ended.values("lot")).values_list("too_small", flat=True)
    )
    shorts = [each for each in traded if buy_ins.is_short_bond(each)]
    bought_in = set()
    if shorts and not buy_ins.not_asked(portfolio, shorts):
        hedges = cases.cluster_hedges(portfolio, "")
        bought_in = {e.id for e in traded if e.id in hedges and e.type != Type.BOND}
        bought_in |= {each.id for each in shorts}

    def exempt(each: Exposure) -> bool:
        if each.id in bought_in or buy_ins.is_short_bond(each):
            return each.id in bought_in
        odd = any(name in ("", each.cluster) and abs(each.open) < units for name, units in cut)
        return (
            each.id in auctioned
            or each.type == Type.EQUITY
            or (odd and each.type not in Instrument.OTC)
        )

    return [each for each in traded if not exempt(each)]


def _instead(portfolio: CaseGroup, tested: list[Exposure]) -> str:
    shorts = [each for each in tested if buy_ins.is_short_bond(each)]
    if not shorts:
        return "It must be auctioned."
    waiting = ", ".join(buy_ins.not_asked(portfolio, shorts))
    rest = " The rest must be auctioned." if len(shorts) < len(tested) else ""
    return (
        "Buy in the short bonds by a request for quotes to all relevant members. "
        f"Not yet asked: {waiting}.{rest}"
    )


def check_sale(portfolio: CaseGroup, legs: list[Leg], premium: Money | None) -> None:
    require_held(portfolio, legs)
    traded = {leg.instrument for leg in legs}
    tested = bound_by_tests(portfolio, [e for e in cases.exposures(portfolio) if e.id in traded])
    if not tested:
        return
    is_bond = [each.type == Type.BOND for each in tested]
    if not all(is_bond) and not (route := sale_route(portfolio)).independent:
        raise Refused(f"{route.reason} {_instead(portfolio, tested)}")
    if premium is None:
        return
    if not (loss := _loss_test(portfolio, premium, bonds=any(is_bond))).independent:
        raise Refused(f"{loss.reason} {_instead(portfolio, tested)}")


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


def _legs(holdings: list[setup.Holding]) -> list[Leg]:
    return [Leg(exposure.id, quantity, exposure.mark) for exposure, quantity in holdings]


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
    check_sale(portfolio, _legs(holdings), None)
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
        legs, cash, first = _legs(sale.holdings), sale.cash, sale.holdings[0][0]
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
            by, portfolio, Trade.Kind.CASH_MARKET, _legs([(exposure, quantity)]), cash, deal
        )
