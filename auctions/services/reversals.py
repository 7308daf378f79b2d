"""What reversing a trade, or reopening a group, means for auctions, hedges and claims."""

from collections.abc import Iterator

from auctions.models import Auction, HedgePlan
from auctions.services import hedging, setup, unsold
from dmp.cases.models import CaseGroup, Trade
from dmp.core.errors import Refused
from dmp.users.models import User


def _awarded_in(trade: Trade) -> Auction | None:
    return None if trade.kind == Trade.Kind.TAKE_UP else trade.auctions.first()


def _plan_of(trade: Trade) -> HedgePlan | None:
    return trade.portfolio.hedges.filter(trades=trade).first()


def _closed_unsold_units(trade: Trade) -> list[Auction]:
    return [each for each in unsold.with_unsold(trade.portfolio) if trade in unsold.losses(each)]


class TradeReversal:
    def describe(self, trade: Trade) -> Iterator[str]:
        if trade.kind == Trade.Kind.SLICING:
            raise Refused(
                "Slicing changed no risk and moved no cash. Trade the slices instead, or cancel "
                "their auction before it closes."
            )
        if auction := _awarded_in(trade):
            yield f"{auction} stays awarded, and its fines and junior and senior shares stand."
        if plan := _plan_of(trade):
            setup.require_free(trade.portfolio, trade.legs.values_list("instrument", flat=True))
            if plan.trades.standing().exclude(pk=trade.pk).exists():
                yield f"{plan} stays executed, for its other trades."
            else:
                yield f"{plan} is no longer executed, and its lots are free to be traded again."
        for auction in _closed_unsold_units(trade):
            if unsold.is_paid(auction):
                yield f"The penalties for {auction} are paid, and stand."
                continue
            yield f"This trade closed unsold units of {auction}. They are open again."
            if auction.residual_loss is not None:
                loss = auction.money(auction.residual_loss)
                yield f"The loss of {loss} on them is withdrawn, until it is approved anew."
            yield from unsold.changes(auction, None, without=trade)

    def follow(self, by: User, trade: Trade) -> None:
        if auction := _awarded_in(trade):
            auction.record(
                by, "trade_reversed", f"the trade with {trade.counterparty} is reversed."
            )
        if plan := _plan_of(trade):
            hedging.follow_reversal(plan)
        for auction in unsold.with_unsold(trade.portfolio):
            withdrawn = auction.residual_loss is not None and not unsold.is_paid(auction)
            if withdrawn and trade in unsold.losses(auction, including=trade):
                auction.residual_loss = None
                unsold.recalculate(auction)
                auction.record(by, "residual_loss", "the loss on the unsold units is withdrawn.")
        unsold.follow_trades(by, trade.portfolio)


class Reopening:
    def describe(self, portfolio: CaseGroup) -> Iterator[str]:
        for each in portfolio.penalties.select_related("firm", "auction"):
            fate = (
                "is paid, and stands" if each.paid_at else "is replaced if later trades change it"
            )
            yield f"{each}, {portfolio.book.money(each.amount)}, {fate}."
        if portfolio.penalties.exists():
            yield "An invoice can give away the number of units: cut any new auction differently."

    def follow(self, by: User, portfolio: CaseGroup) -> None:
        """Invoices are corrected when the group is closed out and invoiced again."""
