"""What the admin and the imports keep, to read in a page, an export or the API."""

from collections.abc import Iterator

from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.members import access, funds
from dmp.members.models import Contribution, Licence, Margin, Split
from dmp.web.blocks import Block, Table
from dmp.web.doors import Page
from dmp.web.layout import Tabs


def margins_table(book: Book, margins: QuerySet[Margin]) -> Table:
    in_order = margins.order_by("account__label", "group__code", "cluster")
    return Table(
        "Margins",
        in_order.select_related("account", "group"),
        {
            "Account": "account",
            "Group": "group",
            "Cluster": "cluster",
            "Margin": lambda margin: book.money(margin.amount),
            "As of": "as_of",
        },
        search=["account__label", "group__code"],
    )


class LiquidationGroups(Page):
    route = "books/<book>/groups/"
    heading = "Groups"
    tab = ("data", 2)

    def blocks(self) -> Iterator[Block]:
        licences = Licence.objects.filter(group__book=self.book).select_related("member", "group")
        yield Tabs.of(
            Table(
                "Groups",
                self.book.groups.all(),
                {
                    "Code": "code",
                    "Name": "name",
                    "Holding days": "holding_days",
                    "Takes": "get_takes_display",
                    **funds.column(self.book),
                },
            ),
            Table(
                "Splits",
                Split.objects.filter(group__book=self.book).select_related("group"),
                {"Group": "group", "Name": "name", "Holding days": "holding_days"},
            ),
            Table(
                "Licences",
                licences.order_by("member__code", "group__code"),
                {"Member": "member", "Group": "group", "Can process": "can_process"},
                search=["member__code", "group__code"],
            ),
        )


class MemberAccounts(Page):
    route = "books/<book>/accounts/"
    heading = "Accounts"
    tab = ("data", 4)

    def blocks(self) -> Iterator[Block]:
        book = self.book
        contributions = Contribution.objects.filter(member__book=book).select_related("member")
        yield Tabs.of(
            Table(
                "Accounts",
                access.accounts(book).select_related("client"),
                {"Account": "label", "Kind": "get_kind_display", "Client": "client"},
                search=["label"],
            ),
            margins_table(book, Margin.objects.filter(group__book=book)),
            Table(
                "Contributions",
                contributions.order_by("member__code", "fund"),
                {
                    "Member": "member",
                    **funds.column(book),
                    "Paid in": lambda each: book.money(each.amount),
                },
                search=["member__code"],
            ),
        )
