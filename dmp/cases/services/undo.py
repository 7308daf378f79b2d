"""A mistake is corrected by its opposite, with a reason and a second person."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from django.db.models import Sum

from dmp.approvals.proposals import Proposal
from dmp.cases import access
from dmp.cases.models import CaseAccount, CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.registries import reopenings, surplus_reversals, trade_reversals
from dmp.cases.rules.closing import Closing
from dmp.cases.services import losses, porting, positions
from dmp.cases.services.positions import Movement
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.market.models import Instrument
from dmp.members.models import Account
from dmp.notices.services import notify_holders
from dmp.store.aggregates import figure
from dmp.users.models import User
from dmp.wording import Payment, moment, text

LEGS_SHOWN = 10


def check_reversible(trade: Trade) -> None:
    if trade.reverses_id:
        raise Refused("This is itself a reversal. Book the trade again instead.")
    if hasattr(trade, "reversal"):
        raise Refused("This has been reversed.")
    if trade.portfolio.closed_at and trade.kind != Trade.Kind.EXPENSE:
        raise Refused(f"{trade.portfolio} is closed out. Reopen it first.")


@dataclass
class ReverseTrade(Proposal):
    kind = "reverse_trade"
    trade: Trade
    reason: str

    def title(self) -> str:
        return f"Reverse trade {self.trade.pk} in {self.trade.portfolio} ({self.trade})"

    def describe(self) -> list[str]:
        trade = self.trade
        check_reversible(trade)
        self._check_holders()
        received = text(Payment(trade.cash, "received", "paid"))
        other = f" with {trade.counterparty}" if trade.counterparty else ""
        lines = [
            f"Reason: {self.reason}",
            f"Booked{other} on {moment(trade.at)}: the CCP {received}. That cash is taken back.",
            *self._position_changes(),
        ]
        if trade.portfolio.closed_at:
            before = losses.group_loss(trade.portfolio).total
            after = before + self._opposite_flow().loss(before.currency)
            lines.append(
                f"The final loss of {trade.portfolio} goes from {before} to {after}. "
                "A waterfall that is booked must then be booked again."
            )
        for each in trade_reversals.values():
            lines += each.describe(trade)
        return lines

    def _check_holders(self) -> None:
        """A member that has since defaulted gives the position back in its own case."""
        group = self.trade.portfolio.group_id
        holders = Account.objects.filter(pk__in=self.trade.legs.values("target"))
        if ported := holders.filter(in_default__status="ported").first():
            raise Refused(f"{ported} has since been ported, with what it took in this trade.")
        theirs = CaseGroup.objects.filter(group=group, case__member__accounts__in=holders)
        for other in theirs:
            if other.closed_at or other.trades.standing().exclude(legs=None).exists():
                raise Refused(
                    f"{other} is being liquidated in the {other.case}, with what that member took "
                    "in this trade. Undo the closing and the trades there first."
                )

    def _position_changes(self) -> Iterator[str]:
        portfolio = self.trade.portfolio
        legs = self.trade.legs.select_related("instrument", "target").order_by("pk")
        book = access.positions(portfolio.case)
        for leg in legs[:LEGS_SHOWN]:
            if leg.source_id:
                held = book.filter(instrument=leg.instrument)
                net = figure(held, Sum("quantity", default=0))
                yield (
                    f"The CCP's open position in {leg.instrument} goes from {net:,} to "
                    f"{net + leg.quantity:,}."
                )
            if leg.target:
                yield f"{leg.target} gives back {leg.quantity:+,} {leg.instrument}."
        if (more := legs.count() - LEGS_SHOWN) > 0:
            yield f"Likewise for {counted(more, 'more position')}."

    def _opposite_flow(self) -> losses.Flow:
        """At the rate that fixed the expense, so that the two cancel to the cent."""
        trade = self.trade
        flows = losses.group_loss(trade.portfolio).flows
        alike = [f for f in flows if (f.cause, f.received) == (str(trade), trade.cash)]
        if not alike:
            raise Refused("This expense has no amount, so there is nothing to take back.")
        twins = trade.portfolio.trades.filter(
            kind=trade.kind, reference=trade.reference, currency=trade.currency, minor=trade.minor
        )
        # Equal expenses were fixed in the order of their booking, perhaps at different rates.
        own = alike[max(len(alike) - 1 - twins.filter(pk__gt=trade.pk).count(), 0)]
        return losses.Flow(f"Reversal of {trade}", -trade.cash, own.rate)

    def execute(self, by: User) -> CaseGroup:
        trade = self.trade
        portfolio = trade.portfolio
        if portfolio.closed_at:
            losses.fix_flows(portfolio, [self._opposite_flow()])
        positions.reverse_trade(trade, self.reason)
        for each in trade_reversals.values():
            each.follow(by, trade)
        words = f"Reversed trade {trade.pk} in {portfolio} ({trade}, for {trade.cash})"
        portfolio.case.record(by, "trade.reversed", f"{words}: {self.reason}", about=trade)
        self._tell_holders()
        return portfolio

    def _tell_holders(self) -> None:
        holders = Account.objects.filter(pk__in=self.trade.legs.values("target"))
        words = f"The CCP has reversed trade {self.trade.pk}. Sign in to see your positions."
        notify_holders(self.trade.book, holders, "A trade is reversed", words)


def check_surplus_returned(client: CaseAccount) -> None:
    if not client.returned:
        raise Refused("Nothing has been returned to this client.")


@dataclass
class ReverseSurplus(Proposal):
    kind = "reverse_surplus"
    client: CaseAccount
    reason: str

    def title(self) -> str:
        return f"Reverse the return of the surplus of {self.client}"

    def describe(self) -> list[str]:
        client = self.client
        check_surplus_returned(client)
        money = client.book.money
        return [
            f"Reason: {self.reason}",
            f"{money(client.returned)} no longer counts as returned to the client.",
            f"Its surplus of {money(client.surplus)} is due to it again.",
            *(line for each in surplus_reversals.values() for line in each.describe(client)),
        ]

    def execute(self, by: User) -> CaseAccount:
        client = self.client
        words = f"Reversed the return of {client.book.money(client.returned)} to {client}"
        porting.post_surplus(client, -client.returned, "reversal of the surplus")
        for each in surplus_reversals.values():
            each.follow(by, client)
        client.case.record(by, "porting.surplus_reversed", f"{words}: {self.reason}", about=client)
        return client


def check_reopenable(portfolio: CaseGroup) -> list[str]:
    """Gives what the upper apps will do."""
    if not portfolio.closed_at:
        raise Refused(f"{portfolio} is still open.")
    return [line for each in reopenings.values() for line in each.describe(portfolio)]


@dataclass
class ReopenGroup(Proposal):
    kind = "reopen_group"
    portfolio: CaseGroup
    reason: str

    def title(self) -> str:
        return f"Reopen {self.portfolio} in the {self.portfolio.case}"

    def describe(self) -> list[str]:
        portfolio = self.portfolio
        further = check_reopenable(portfolio)
        assert portfolio.closed_at is not None
        lines = [
            f"Reason: {self.reason}",
            f"{portfolio} was closed out on {moment(portfolio.closed_at)}. Its final loss of "
            f"{losses.group_loss(portfolio).total} leaves the ledger, and is an estimate again.",
            "Its trades stand. Closing it again uses the prices and FX rates of that day.",
        ]
        if self._lost_its_cash():
            lines.append(
                "The cash due on its bonds, repos and cash market trades was not kept at closing. "
                "Import those files again before you close it."
            )
        return [*lines, *further]

    def _lost_its_cash(self) -> bool:
        held = access.positions(self.portfolio.case).filter(
            instrument__group=self.portfolio.group_id,
            instrument__type__in=(Instrument.Type.BOND, Instrument.Type.EQUITY),
        )
        return Closing(**self.portfolio.closing).settled_values is None and held.exists()

    def execute(self, by: User) -> CaseGroup:
        portfolio = self.portfolio
        result = losses.group_loss(portfolio)
        settled_before = losses.settled_totals(result.flows) if self._lost_its_cash() else None
        opposite = [losses.Flow(f.cause, -f.received, f.rate) for f in result.flows]
        losses.fix_flows(portfolio, opposite, "reopening")
        _unflatten(portfolio, Closing(**portfolio.closing).settled_values or [])
        portfolio.closed_at, portfolio.market_losses = None, {}
        portfolio.closing = Closing(settled_before=settled_before).as_json()
        portfolio.save()
        for each in reopenings.values():
            each.follow(by, portfolio)
        words = f"Reopened {portfolio}, which had a loss of {result.total}: {self.reason}"
        portfolio.case.record(by, "group.reopened", words, about=self.portfolio)
        return portfolio


def _unflatten(portfolio: CaseGroup, settled_values: list[tuple[int, int, Decimal]]) -> None:
    own = positions.liquidation_account(portfolio.case).pk
    flattened = PositionTransfer.objects.filter(
        target=own, trade=None, instrument__group=portfolio.group_id
    ).exclude(source=None)
    rows = flattened.values_list("instrument", "source").annotate(net=Sum("quantity"))
    positions.move([Movement(id, account, own, -net) for id, account, net in rows if net])
    for account, id, value in settled_values:
        Position.objects.filter(account=account, instrument=id).update(settled_value=value)
