"""Positions and trades as tables, for the pages of any app."""

from typing import Any

from django.db.models import Q, QuerySet, Sum

from dmp.cases.models import CaseGroup, Position, PositionTransfer, Trade
from dmp.cases.views.undo import Reverse
from dmp.market.quotes import latest_price
from dmp.members.models import Account
from dmp.web.blocks import Table
from dmp.web.doors import Door
from dmp.web.values import Button, Payment


def open_book_table(portfolio: CaseGroup) -> Table:
    case = portfolio.case
    today = portfolio.book.today()
    held = Q(positions__account__in=case.accounts.filter(status="liquidating").values("account"))
    instruments = case.book.instruments.filter(held, group=portfolio.group_id)
    return Table(
        "Open positions",
        instruments.defer("terms")
        .annotate(net=Sum("positions__quantity"))
        .exclude(net=0)
        .annotate(price=latest_price(today), settled=latest_price(case.settled_on))
        .annotate(dated=latest_price(today, field="date"))
        .annotate(settled_on=latest_price(case.settled_on, field="date"))
        .order_by("code"),
        {
            "Instrument": "code",
            "Type": "type",
            "Split": "split",
            "Cluster": "cluster",
            "Currency": "currency",
            "Quantity": "net",
            "Last settled price": "settled",
            "Settled price date": "settled_on",
            "Latest price": "price",
            "Latest price date": "dated",
        },
        search=["code", "cluster", "currency"],
        empty="None: the CCP's book is matched here, instrument by instrument.",
    )


def ccp_payment(received: Any) -> Payment:
    return Payment(received, "The CCP receives", "The CCP pays")


def trades_table(trades: QuerySet[Trade], door: Door | None = None) -> Table:
    """On a door's own page, each trade has a button to reverse it."""

    def action(trade: Trade) -> Button | None:
        stands = not (trade.reverses_id or hasattr(trade, "reversal"))
        return door.button(Reverse, "Reverse", trade=trade) if door and stands else None

    return Table(
        "Trades",
        trades.select_related("counterparty__member", "portfolio__group", "reversal"),
        {
            "Trade": lambda trade: str(trade.pk),
            "Time": "at",
            "Group": "portfolio.group.code",
            "Kind": "get_kind_display",
            "Counterparty": "counterparty.marked_label",
            "Cash": lambda trade: ccp_payment(trade.cash),
            "Reference": "reference",
            "Reversed": lambda trade: hasattr(trade, "reversal"),
            **({"Action": action} if door else {}),
        },
        search=["reference", "kind", "counterparty__label"],
    )


class KindCode(str):
    """Its code for the clearing system, and its words on a page."""

    def __str__(self) -> str:
        return Trade.Kind(self).label


def legs_table(trades: QuerySet[Trade], accounts: QuerySet[Account] | None = None) -> Table:
    legs = PositionTransfer.objects.filter(trade__in=trades).order_by("pk")
    if accounts is not None:
        legs = legs.filter(target__in=accounts)
    return Table(
        "legs|Trade legs, for the clearing system",
        legs.values(
            "trade",
            "trade__kind",
            "target__label",
            "instrument__code",
            "quantity",
            "mark",
            "mark_date",
        ),
        {
            "Trade": lambda leg: str(leg["trade"]),
            "Kind": lambda leg: KindCode(leg["trade__kind"]),
            "Account": "target__label",
            "Instrument": "instrument__code",
            "Quantity received": "quantity",
            "Settlement price": "mark",
            "Price date": "mark_date",
        },
        search=["instrument__code", "target__label"],
    )


def positions_table(title: str, positions: QuerySet[Position]) -> Table:
    return Table(
        title,
        positions.exclude(quantity=0)
        .order_by("account", "instrument")
        .values(
            "account__label",
            "instrument__code",
            "instrument__type",
            "instrument__group__code",
            "quantity",
        ),
        {
            "Account": "account__label",
            "Instrument": "instrument__code",
            "Type": "instrument__type",
            "Group": "instrument__group__code",
            "Quantity": "quantity",
        },
        search=["account__label", "instrument__code", "instrument__group__code"],
    )
