"""The last resort: every position in a group ends at the last settlement price."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from django.db.models import Q

from auctions.models import Auction
from dmp.cases import access as cases
from dmp.cases.models import CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.rules.loss import ZERO, Taken
from dmp.cases.rules.prices import OlderPrice, Use, in_words, oldest_usable_day
from dmp.cases.services import positions
from dmp.cases.services.positions import Leg
from dmp.core.errors import Refused
from dmp.core.money import Money, number_text
from dmp.core.words import counted
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members.models import Account, Member
from dmp.users.models import User
from dmp.wording import Payment, text
from waterfall.models import LastResortTrade
from waterfall.services.last_resort import LastResort, check_offered, survivors_positions

SURVIVORS = "The survivors' positions in"


def _price(held: Any, price: Decimal | None, day: date) -> Decimal:
    if price is None:
        raise Refused(
            f"{held.instrument}, which a survivor holds, has no price for {text(day)}. Enter or "
            "import it."
        )
    return price


def _moves(portfolio: CaseGroup) -> Iterator[tuple[Member, Money]]:
    """Since the last margin call that the defaulter met. What a member traded with the CCP since
    counts only from, or up to, the price of that trade."""
    case, today = portfolio.case, portfolio.book.today()
    midnight = datetime.combine(
        case.settled_on, time.max, case.timetable.local(case.effective_at).tzinfo
    )
    trades = Trade.objects.standing().filter(
        Q(portfolio=portfolio) | Q(portfolio__group=portfolio.group_id, at__gt=midnight)
    )
    legs = PositionTransfer.objects.filter(trade__in=trades).exclude(target=None)
    taken: dict[tuple[int, int], list[Taken]] = defaultdict(list)
    for account, id, quantity, mark in legs.values_list("target", "instrument", "quantity", "mark"):
        taken[account, id].append(Taken(quantity, mark))
    in_group = Position.objects.filter(
        instrument__group=portfolio.group_id, account__member__suspended_at=None
    ).annotate(
        start=quotes.latest_price(case.settled_on, "instrument"),
        end=quotes.latest_price(today, "instrument"),
    )
    # A repo's own leg has no price: its value is in its bond leg.
    priced = in_group.exclude(instrument__type=Instrument.Type.REPO)
    for held in priced.select_related("instrument", "account__member").iterator(5000):
        since = taken.get((held.account_id, held.instrument_id), [])
        if not (held.quantity or since):
            continue
        multiplier = held.instrument.multiplier
        move = -multiplier * sum(each.quantity * each.mark for each in since)
        if held.quantity:
            move += multiplier * held.quantity * _price(held, held.end, today)
        if earlier := held.quantity - sum(each.quantity for each in since):
            if held.start is None and held.settled_value is not None:
                move -= held.settled_value
            else:
                move -= multiplier * earlier * _price(held, held.start, case.settled_on)
        yield held.account.member, Money.rounded(move, held.instrument.currency)


def gains_of(portfolio: CaseGroup) -> dict[Member, Money]:
    """Earlier cash settlements of the group included."""
    book = portfolio.book
    rates = quotes.rates(book)
    gains: Counter[Member] = Counter()
    for member, move in _moves(portfolio):
        gains[member] += rates.convert(move, book.currency).minor
    return {
        member: book.from_minor(gains[member])
        for member in sorted(gains, key=lambda member: member.code)
    }


def _older_prices(portfolio: CaseGroup) -> Iterator[str]:
    """Of what survivors hold, which the group's own loss does not look at."""
    case, today = portfolio.case, portfolio.book.today()
    held = Instrument.objects.filter(pk__in=survivors_positions(portfolio).values("instrument"))
    wanted = {
        Use.LATEST: (today, oldest_usable_day(today, case.timetable)),
        Use.SETTLED: (case.settled_on, case.settled_business_day),
    }
    older = [
        OlderPrice(use, code, oldest, dated)
        for use, (day, oldest) in wanted.items()
        for code, dated in held.annotate(dated=quotes.latest_price(day, field="date"))
        .filter(dated__lt=oldest)
        .order_by("code")
        .values_list("code", "dated")
    ]
    return in_words(f"the survivors' positions in {portfolio}", older)


def store_gains(portfolio: CaseGroup, gains: dict[Member, Money]) -> None:
    portfolio.gains.all().delete()
    for member, gain in gains.items():
        portfolio.gains.create(member=member, amount=gain.amount)


@dataclass
class CashSettlement(LastResort):
    kind = "cash_settle_group"

    def title(self) -> str:
        return f"Cash settle the whole of {self.portfolio}"

    def check_tried(self, cluster: str) -> None:
        check_offered(self.portfolio)

    def _portfolios(self) -> list[CaseGroup]:
        """Other defaulters' positions in the group end too, or they would have no opposite side."""
        group = self.portfolio.group_id
        waiting = Position.objects.filter(
            instrument__group=group, account__in_default__status=CaseAccount.Status.AWAITING
        )
        if waiting.exclude(quantity=0).exists():
            raise Refused("A client account with positions in this group awaits porting.")
        if Auction.objects.under_way().filter(portfolio__group=group).exists():
            raise Refused("An auction in this group is still under way.")
        still_open = CaseGroup.objects.filter(group=group, closed_at=None)
        return [each for each in still_open if cases.exposures(each)]

    def background(self) -> list[str]:
        """The prices fix every member's gain, so a request lapses once they have aged."""
        return []

    def describe(self) -> list[str]:
        reasons = [*self.preconditions(), *self.price_warnings()]
        reasons += [
            f"The positions in the {each.case} are cash settled as well."
            for each in self._portfolios()
            if each != self.portfolio
        ]
        if not (count := len(cases.exposures(self.portfolio))):
            raise Refused("The CCP's book is already matched here.")
        return [
            *reasons,
            *_older_prices(self.portfolio),
            f"The defaulter's {counted(count, 'position')}, and every other member's in the "
            "group, end at the last settlement price.",
            "If the waterfall leaves a loss uncovered, it is taken from these gains, pro rata:",
            *(
                f"{member.code} {text(Payment(gain, 'is owed', 'owes'))}."
                for member, gain in gains_of(self.portfolio).items()
            ),
        ]

    def _settle(self, by: User, portfolio: CaseGroup) -> None:
        by_currency = defaultdict(list)
        for each in cases.exposures(portfolio):
            by_currency[each.currency].append(each)
        for currency, own in by_currency.items():
            cash = Money.rounded(sum(each.cash_value(each.open) for each in own), currency)
            legs = [Leg(each.id, each.open, each.mark) for each in own]
            positions.book_trade(
                portfolio,
                Trade.Kind.CASH_SETTLEMENT,
                legs,
                cash,
                counterparty=None,
                reference=self.title(),
            )
        portfolio.case.record(
            by, "group.cash_settled", f"Cash settled {portfolio}.", about=portfolio
        )

    def _end_survivors_positions(self) -> None:
        """As the legs of one trade, so that they export. It has no cash: that is no part of the
        defaulter's loss."""
        portfolio = self.portfolio
        book = portfolio.book
        trade = positions.book_trade(
            portfolio,
            Trade.Kind.CASH_SETTLEMENT,
            [],
            book.money(0),
            counterparty=None,
            reference=f"{SURVIVORS} {portfolio}",
        )
        LastResortTrade.objects.create(trade=trade, role=LastResortTrade.Role.ENDING)
        held = survivors_positions(portfolio).annotate(
            price=quotes.latest_price(book.today(), "instrument")
        )
        rows = held.values_list("instrument", "account", "quantity", "price")
        positions.move(
            [
                positions.Movement(
                    id, None, account, -quantity, trade.pk, number_text(price or ZERO)
                )
                for id, account, quantity, price in rows
            ]
        )

    def execute(self, by: User) -> CaseGroup:
        portfolio = self.portfolio
        gains = gains_of(portfolio)
        for each in self._portfolios():
            self._settle(by, each)
        holders = Account.objects.filter(pk__in=survivors_positions(portfolio).values("account"))
        self.tell(holders, f"Your positions in {portfolio} have ended. Gains may be cut.")
        self._end_survivors_positions()
        store_gains(portfolio, gains)
        return portfolio
