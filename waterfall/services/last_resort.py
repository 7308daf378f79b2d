"""When auctions fail: what must have been tried first, and how the trades are made."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from django.db.models import Q, QuerySet

from auctions.models import Auction
from auctions.rules.shares import ENDED
from auctions.services import sale_conditions
from dmp.approvals.proposals import Proposal
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup, Position, Trade
from dmp.cases.services import losses
from dmp.cases.services.positions import Leg, book_trade, require_open
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted, first_few
from dmp.market.models import Instrument
from dmp.members.models import Account
from dmp.notices.services import notify_holders
from dmp.users.models import User
from dmp.wording import Payment, text
from waterfall.models import LastResortTrade


def mandatory_auctions(portfolio: CaseGroup, cluster: str = "") -> QuerySet[Auction]:
    held = portfolio.auctions.filter(
        state__in=ENDED, hedge=None, outage="", invitations__min_units__gt=0
    ).distinct()
    return held.filter(cluster__in=("", cluster)) if cluster else held


def check_auctioned(portfolio: CaseGroup, cluster: str = "") -> None:
    require_open(portfolio)
    if portfolio.auctions.under_way().exists():
        raise Refused("An auction is still under way.")
    if not mandatory_auctions(portfolio, cluster).exists():
        raise Refused("At least one mandatory auction must have been held first.")


def check_offered(portfolio: CaseGroup) -> None:
    """Where no auction can sell what is open, a failed request for quotes stands in for one."""
    still_open = cases.open_book(portfolio.case, portfolio.group)
    auctionable = still_open.filter(
        Q(instrument__type__in=[*Instrument.LISTED, *Instrument.OTC])
        | Q(instrument__type=Instrument.Type.BOND, net__gt=0)
    )
    asked = portfolio.auctions.requests().filter(state__in=ENDED, outage="")
    under_way = portfolio.auctions.under_way()
    if portfolio.closed_at or under_way.exists() or auctionable.exists():
        check_auctioned(portfolio)
    elif not (asked.exists() or mandatory_auctions(portfolio).exists()):
        raise Refused("No auction can sell what is open here. Request quotes for it first.")


def may_have_failed(auctions: Iterable[Auction]) -> bool:
    """What a sold-out auction leaves is an odd rest, which is simply sold."""
    return any(each.state != Auction.State.AWARDED or each.outcome.unsold for each in auctions)


def survivors_positions(portfolio: CaseGroup) -> QuerySet[Position]:
    held = Position.objects.filter(
        instrument__group=portfolio.group_id, account__member__suspended_at=None
    )
    return held.exclude(quantity=0)


@dataclass
class Assignment:
    """What one account takes in one currency."""

    legs: list[Leg] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)
    minor: int = 0  # what the CCP receives

    def add(self, leg: Leg, code: str, cash: Money) -> None:
        self.legs.append(leg)
        self.codes.append(code)
        self.minor += cash.minor


Assignments = dict[tuple[Account, str], Assignment]


def assignments() -> Assignments:
    return defaultdict(Assignment)


@dataclass
class LastResort(Proposal):
    portfolio: CaseGroup
    # Why hedging, or an allowed independent sale, was not possible. The approver sees both.
    no_hedge_reason: str = ""
    no_sale_reason: str = ""

    def check_tried(self, cluster: str) -> None:
        check_auctioned(self.portfolio, cluster)

    def preconditions(self, cluster: str = "") -> Iterator[str]:
        portfolio = self.portfolio
        self.check_tried(cluster)
        if not portfolio.trades.hedges().exists():
            if not self.no_hedge_reason:
                raise Refused(
                    "The portfolio has not been hedged. Hedge it, or say why that is not possible."
                )
            yield f"Not hedged: {self.no_hedge_reason}"
        tried = portfolio.auctions.requests().filter(state__in=ENDED).exists()
        if not tried and sale_conditions.recommendation(portfolio).independent:
            if not self.no_sale_reason:
                raise Refused(
                    "An independent sale is allowed. Request quotes, or say why that is not "
                    "possible."
                )
            yield f"No independent sale: {self.no_sale_reason}"

    def background(self) -> list[str]:
        return self.price_warnings()

    def price_warnings(self) -> list[str]:
        result = losses.loss_or_refusal(self.portfolio)
        return result.warnings if isinstance(result, losses.GroupLoss) else []

    def effects(self, made: Assignments) -> Iterator[str]:
        for (account, currency), own in sorted(
            made.items(), key=lambda item: (item[0][0].label, item[0][1])
        ):
            named = [
                f"{leg.quantity:+,} {code}" for leg, code in zip(own.legs, own.codes, strict=True)
            ]
            cash = text(Payment(Money(own.minor, currency), "pays", "receives"))
            yield f"{account} takes {first_few(named, 5)}, and {cash}."

    def trade(self, by: User, made: Assignments, kind: Trade.Kind, cluster: str = "") -> CaseGroup:
        portfolio = self.portfolio
        title = self.title()
        for (account, currency), own in made.items():
            cash = Money(own.minor, currency)
            trade = book_trade(
                portfolio,
                kind,
                own.legs,
                cash,
                counterparty=account,
                reference=title,
                cluster=cluster,
            )
            if kind == Trade.Kind.HEDGE:
                LastResortTrade.objects.create(
                    trade=trade, role=LastResortTrade.Role.ASSIGNED_HEDGE
                )
        holders = [account for account, _ in made]
        self.tell(holders, "The CCP has changed your positions under its default rules.")
        portfolio.case.record(
            by, f"{self.kind}.done", f"{title}: {counted(len(made), 'trade')}.", about=portfolio
        )
        return portfolio

    def tell(self, holders: Iterable[Account], what: str) -> None:
        words = f"{what} Sign in to see the trades."
        notify_holders(self.portfolio.book, holders, self.title(), words)
