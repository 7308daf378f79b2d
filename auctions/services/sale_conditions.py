"""Whether positions may be sold independently, or must be auctioned."""

from dataclasses import dataclass

from django.db.models import QuerySet

from auctions.models import Auction, AuctionItem
from auctions.rulebooks import SECTION
from auctions.rules import sales as rules
from auctions.services import buy_ins
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.cases.registries import collateral_values
from dmp.cases.rules.loss import Exposure
from dmp.cases.services.losses import close_out_terms
from dmp.cases.services.positions import Leg, require_held
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.ledger import accounts
from dmp.ledger.services import balances
from dmp.market.models import Instrument
from dmp.members import funds
from dmp.store.columns import among

State = Auction.State
Type = Instrument.Type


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
