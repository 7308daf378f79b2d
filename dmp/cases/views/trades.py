"""A case's trades, and the book that they leave the CCP with."""

from collections.abc import Iterator

from django.db.models import Sum
from django.db.models.functions import Abs

from dmp.cases import access
from dmp.cases.models import Case, Trade
from dmp.cases.views.tables import legs_table, trades_table
from dmp.web.blocks import Block, Facts, Table
from dmp.web.doors import Page
from dmp.web.layout import Tabs


class Trades(Page):
    route = "cases/<case>/trades/"
    heading = "Trades"
    tab = ("case", 45)
    case: Case

    def blocks(self) -> Iterator[Block]:
        trades = Trade.objects.filter(portfolio__case=self.case)
        held = access.positions(self.case).values("instrument__code").annotate(net=Sum("quantity"))
        yield Facts({"Open positions": access.open_book(self.case).count()})
        yield Tabs.of(
            trades_table(trades, self),
            legs_table(trades),
            Table(
                "The CCP's book",
                held.order_by(Abs("net").desc(), "instrument__code"),
                {
                    "Instrument": "instrument__code",
                    "Open": "net",
                    "Matched": lambda row: not row["net"],
                },
                search=["instrument__code"],
            ),
        )
