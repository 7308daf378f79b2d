"""Staff: a case's auctions, and the penalties that came of them."""

from collections.abc import Iterator

from auctions.models import Auction, Penalty
from auctions.services import penalties
from auctions.views.batch_setup import SetUpBatch
from auctions.views.ladders import other_classes
from auctions.views.penalties import Invoice
from auctions.views.terms import deadline
from dmp.cases.models import Case
from dmp.core.money import Money
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import Page
from dmp.web.layout import Tabs
from dmp.web.values import Code, Percent


class Auctions(Page):
    route = "cases/<case>/auctions/"
    heading = "Auctions"
    tab = ("case", 30)
    case: Case

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(SetUpBatch))
        yield Table(
            "Auctions",
            Auction.objects.filter(portfolio__case=self.case),
            {
                "Auction": lambda each: each,
                "Batch": "batch",
                "State": "get_state_display",
                "Units": "units",
                "Deadline": deadline,
            },
            search=["title"],
            empty="None yet. Open a group on the Overview to set one up.",
        )
        shares = penalties.shares(self.case, decided_only=True)
        everyone = [own for groups in shares.values() for own in groups.values()]
        classes = sorted({name for own in everyone for name in own.others})
        marked = self.book.members.marked_codes()
        distances, fund = any(own.distance for own in everyone), self.book.currency
        carried = Table(
            "shares|Shares carried into the waterfall",
            (
                {
                    "Member": marked[member],
                    "Group": group,
                    "Junior": Percent(own.junior),
                    "Senior": Percent(own.senior),
                    **other_classes(classes, own.others),
                    **({"Distance": Money.rounded(own.distance, fund)} if distances else {}),
                }
                for member, groups in sorted(shares.items())
                for group, own in groups.items()
                if own.junior or own.senior or own.others
            ),
        )
        owed = {portfolio: penalties.owed(portfolio) for portfolio in self.case.groups.all()}
        due = [p for p in owed if owed[p] or penalties.outdated(p)]
        yield Buttons(*(self.button(Invoice, f"Invoice {p}", portfolio=p) for p in due))
        invoiced = Penalty.objects.filter(portfolio__case=self.case).select_related(
            "firm", "auction"
        )
        fines = Table(
            "Fines and claims",
            [*invoiced, *(penalty for own in owed.values() for penalty in own)],
            {
                "Member": "firm",
                "Auction": "auction",
                "Kind": lambda each: Code(each.kind),
                "Amount": lambda each: self.book.money(each.amount),
                "Invoiced": "invoiced_at",
                "Paid": "paid_at",
            },
        )
        yield Tabs.of(fines.short(), carried.short())
