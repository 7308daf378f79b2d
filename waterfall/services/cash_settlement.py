"""The last resort: every position in a group ends at the last settlement price."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from django.db.models import F

from auctions.models import Auction
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.services import positions
from dmp.cases.services.positions import Leg
from dmp.core.errors import Refused
from dmp.core.money import Money, number_text
from dmp.market import quotes
from dmp.members.models import Account, Member
from dmp.users.models import User
from dmp.web.values import Payment, text
from waterfall.services.last_resort import LastResort, survivors_positions


def _move(held: Any, case: Case) -> Money:
    """Of a position or a transfer that is annotated with a `start` and an `end` price."""
    instrument = held.instrument
    if held.start is None or held.end is None:
        raise Refused(f"{instrument} lacks a price for today or for {case.settled_on}.")
    move = held.quantity * instrument.multiplier * (held.end - held.start)
    return Money.rounded(move, instrument.currency)


@dataclass
class CashSettlement(LastResort):
    kind = "cash_settle_group"

    def title(self) -> str:
        return f"Cash settle the whole of {self.portfolio}"

    def _moves(self) -> Iterator[tuple[Member, Money]]:
        """Since the last margin call that the defaulter met. What a member took from the CCP in
        this case counts only from the price at which it took it."""
        portfolio = self.portfolio
        case = portfolio.case
        today = quotes.latest_price(case.book.today(), "instrument")
        settled = quotes.latest_price(case.settled_on, "instrument")
        held = survivors_positions(portfolio).annotate(start=settled, end=today)
        for position in held.select_related("instrument", "account__member"):
            yield position.account.member, _move(position, case)
        taken = PositionTransfer.objects.filter(
            trade__portfolio=portfolio, target__member__in=cases.survivors(case)
        ).annotate(start=F("mark"), end=settled)
        for leg in taken.select_related("instrument", "target__member"):
            assert leg.target is not None
            yield leg.target.member, _move(leg, case)

    def _gains(self) -> dict[Member, Money]:
        book = self.portfolio.book
        rates = quotes.rates(book)
        gains: Counter[Member] = Counter()
        for member, move in self._moves():
            gains[member] += rates.convert(move, book.currency).minor
        return {
            member: book.from_minor(gains[member])
            for member in sorted(gains, key=lambda member: member.code)
        }

    def _portfolios(self) -> list[CaseGroup]:
        """Other defaulters' positions in the group end too, or they would have no opposite side."""
        group = self.portfolio.group_id
        waiting = Position.objects.filter(
            instrument__group=group, account__in_default__status=CaseAccount.Status.AWAITING
        )
        if waiting.exclude(quantity=0).exists():
            raise Refused("A client account with positions in this group awaits porting.")
        if Auction.objects.filter(portfolio__group=group, state__in=Auction.UNDER_WAY).exists():
            raise Refused("An auction in this group is still under way.")
        still_open = CaseGroup.objects.filter(group=group, closed_at=None)
        return [each for each in still_open if cases.exposures(each)]

    def describe(self) -> list[str]:
        reasons = list(self.preconditions())
        reasons += [
            f"The positions in the {each.case} are cash settled as well."
            for each in self._portfolios()
            if each != self.portfolio
        ]
        if not (count := len(cases.exposures(self.portfolio))):
            raise Refused("The CCP's book is already matched here.")
        return [
            *reasons,
            f"The defaulter's {count:,} position(s), and every other member's in the group, "
            "end at the last settlement price.",
            "If the waterfall leaves a loss uncovered, it is taken from these gains, pro rata:",
            *(
                f"{member.code} {text(Payment(gain, 'is owed', 'owes'))}."
                for member, gain in self._gains().items()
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
        portfolio.case.record(by, "group.cash_settled", f"Cash settled {portfolio}.")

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
            reference=f"The survivors' positions in {portfolio}",
        )
        held = survivors_positions(portfolio).annotate(
            price=quotes.latest_price(book.today(), "instrument")
        )
        rows = held.values_list("instrument", "account", "quantity", "price")
        positions.move(
            [
                positions.Movement(id, None, account, -quantity, trade.pk, number_text(price))
                for id, account, quantity, price in rows
            ]
        )

    def execute(self, by: User) -> CaseGroup:
        portfolio = self.portfolio
        gains = self._gains()
        for each in self._portfolios():
            self._settle(by, each)
        holders = Account.objects.filter(pk__in=survivors_positions(portfolio).values("account"))
        self.tell(holders, f"Your positions in {portfolio} have ended. Gains may be cut.")
        self._end_survivors_positions()
        for member, gain in gains.items():
            portfolio.gains.create(member=member, amount=gain.amount)
        return portfolio
