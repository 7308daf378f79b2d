"""What reversing a trade, or reopening a group, means for the last resort and the waterfall."""

from collections.abc import Iterator

from django.db.models import QuerySet

from dmp.cases.models import CaseGroup, Trade
from dmp.cases.services.undo import ReverseTrade, check_reversible
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.users.models import User
from dmp.wording import Payment, text
from waterfall import access
from waterfall.models import LastResortTrade
from waterfall.services import cash_settlement

Kind = Trade.Kind
AFTERWARDS: dict[str, str] = {
    Kind.TEAR_UP: "Other accounts stay torn up. To share it out afresh, reverse theirs too.",
    Kind.ALLOCATION: "Other members keep their swaps. To share them afresh, reverse theirs too.",
}


def _settlements(portfolio: CaseGroup) -> QuerySet[Trade]:
    """In any case. Each ends with the trade that ended the survivors' positions."""
    return Trade.objects.filter(
        portfolio__group=portfolio.group_id, kind=Kind.CASH_SETTLEMENT, reverses=None
    )


def _endings(portfolio: CaseGroup) -> QuerySet[Trade]:
    return _settlements(portfolio).filter(last_resort__role=LastResortTrade.Role.ENDING)


def _settled_with(trade: Trade) -> list[Trade]:
    """All the trades of the cash settlement that this one belongs to."""
    endings = _endings(trade.portfolio)
    before = endings.filter(pk__lt=trade.pk).last()
    last = endings.filter(pk__gte=trade.pk)[0]
    own = _settlements(trade.portfolio).filter(pk__range=(before.pk + 1 if before else 0, last.pk))
    return list(own)


class LastResortReversal:
    def describe(self, trade: Trade, /) -> Iterator[str]:
        together = _settled_with(trade) if trade.kind == Kind.CASH_SETTLEMENT else [trade]
        later = _endings(trade.portfolio).filter(pk__gt=together[-1].pk, reversal=None)
        if later.exists() and trade.legs.exists():
            raise Refused(
                f"Every position in {trade.portfolio} has since ended. Reverse the cash settlement "
                "first."
            )
        if trade.kind in AFTERWARDS:
            yield AFTERWARDS[trade.kind]
        if trade.kind == Kind.CASH_SETTLEMENT:
            yield from self._whole_settlement(trade, together)

    def _whole_settlement(self, trade: Trade, together: list[Trade]) -> Iterator[str]:
        *own, ending = together
        for each in together:
            check_reversible(each)
        if trade != ending:
            # The survivors must be able to take their positions back.
            ReverseTrade(ending, "").describe()
        yield (
            "A cash settlement is reversed whole: survivors get back "
            f"{counted(ending.legs.count(), 'position')}, and its gains no longer stand."
        )
        for each in own:
            yield (
                f"In the {each.case}, the CCP holds {counted(each.legs.count(), 'position')} "
                f"again, and {text(Payment(each.cash, 'gives back', 'gets back'))}."
            )

    def follow(self, by: User, trade: Trade, /) -> None:
        if trade.kind != Kind.CASH_SETTLEMENT:
            return
        together = _settled_with(trade)
        if rest := [each for each in together if not hasattr(each, "reversal")]:
            # Its own reversal comes back here, for the next one.
            ReverseTrade(rest[0], f"With trade {trade.pk}.").execute(by)
            return
        portfolio = together[-1].portfolio
        earlier = _endings(portfolio).filter(portfolio=portfolio, reversal=None).exists()
        cash_settlement.store_gains(
            portfolio, cash_settlement.gains_of(portfolio) if earlier else {}
        )


class Reopening:
    def describe(self, portfolio: CaseGroup, /) -> list[str]:
        if access.standing_booking(portfolio.case):
            raise Refused(
                f"The waterfall is booked, so {portfolio} stays closed. Correct its loss with an "
                "expense, which may be negative, and book again."
            )
        return []

    def follow(self, by: User, portfolio: CaseGroup, /) -> None:
        """Nothing is booked, so nothing follows."""
