"""Stricter measures: what they require of the CCP and of each account."""

from collections.abc import Iterable, Iterator

from collateral.views.valued import add_ons_table
from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.members import funds
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Day, Line
from dmp.web.layout import Headline, Headlines, Undrawn
from dmp.web.values import Link
from waterfall.models import Measure
from waterfall.services import measures, stress_margins

subjects.add("measure", Subject(staff_only(Measure)))


def measures_table(book: Book, in_force: Iterable[Measure]) -> Table:
    return Table(
        "Stricter measures",
        in_force,
        {
            "After": lambda each: Link(str(each.case), each.get_absolute_url()),
            **funds.column(book),
            "Last day": "end",
            "Dedicated amount required": lambda each: measures.dedicated_now(each).required,
            "Still to pay in": lambda each: measures.dedicated_now(each).to_pay_in,
        },
    )


class MeasurePage(Page):
    route = "measures/<measure>/"
    heading = "Stricter measures"
    measure: Measure

    def blocks(self) -> Iterator[Block]:
        measure, book = self.measure, self.book
        facts = Facts({"Why": measure.reason, "From": measure.start, "Last day": measure.end})
        if measure.end < book.today():
            yield from (Note("These measures have ended."), facts)
            return
        own = measures.dedicated_now(measure)
        added = [each for each in stress_margins.add_ons(book) if each.fund == measure.fund]
        short = own.to_pay_in
        yield Headlines(
            Headline("Dedicated amount required", own.required, f"Usually {own.usual}"),
            Headline(
                "Still to pay in",
                short,
                "Refill it on the fund's page" if short else "The CCP holds it all",
                "bad" if short else "good",
                f"/books/{book.slug}/fund/",
            ),
            Headline(
                "Margin added",
                Money.total((each.amount for each in added), book.currency),
                "See who is short under Collateral",
                url=f"/books/{book.slug}/collateral/",
            ),
        )
        amounts = {"Dedicated amount required": own.required, "Still to pay in": short}
        yield from (facts, Undrawn(Facts(amounts)))
        yield Buttons(self.button(ChangeMeasureEnd))
        yield add_ons_table(book, added)


class ChangeMeasureEnd(Operation):
    """They can be extended. They can end early only if a corrected booking no longer calls for
    them. A second staff member approves."""

    route = "measures/<measure>/end/"
    heading = "Change the last day"
    measure: Measure
    end = Day(label="Last day")
    reason = Line()

    def check(self) -> None:
        measures.check_in_force(self.measure)

    def run(self, data: Json) -> Approval:
        return propose(self.user, measures.ChangeEnd(self.measure, **data))
