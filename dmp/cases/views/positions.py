"""The defaulter's positions, and everyone's."""

from collections.abc import Iterator

from dmp.cases import access
from dmp.cases.models import Case, Position
from dmp.cases.views.closing import CloseEmptyGroups
from dmp.cases.views.prices import importer
from dmp.cases.views.tables import positions_table
from dmp.market.views import AssignInstrument, EnterPrice
from dmp.members.models import Account
from dmp.web.blocks import Block, Buttons, Note
from dmp.web.doors import Page

FILES = ("positions", "swaps", "bonds", "repos", "cash_market", "prices", "fx_rates", "products")


class Positions(Page):
    route = "cases/<case>/positions/"
    heading = "Positions"
    tab = ("case", 10)
    case: Case

    def blocks(self) -> Iterator[Block]:
        importers = [importer(self, self.case, name) for name in FILES]
        yield Buttons(*importers, self.button(EnterPrice))
        if (unassigned := access.unassigned(self.case)).exists():
            yield Note(
                "Unassigned positions block closing. Import their products, or assign them.", "bad"
            )
            yield Buttons(self.button(AssignInstrument))
            yield positions_table("Unassigned", unassigned)
        if empty := ", ".join(map(str, access.empty_groups(self.case))):
            yield Note(f"The defaulter has margin but no positions in {empty}.")
            yield Buttons(self.button(CloseEmptyGroups))
        elif not self.case.groups.exists():
            yield Note("The defaulter has no margin and no positions in any group.")
            yield Buttons(self.button(CloseEmptyGroups, "Close out: it has no positions"))
        held = Position.objects.filter(account__member=self.case.member_id)
        yield positions_table("By account", held.exclude(account__kind=Account.Kind.LIQUIDATION))


class AllPositions(Page):
    route = "books/<book>/positions/"
    heading = "All positions"
    tab = ("data", 25)

    def blocks(self) -> Iterator[Block]:
        yield positions_table("Positions", Position.objects.filter(account__member__book=self.book))
