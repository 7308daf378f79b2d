"""The fund: what it holds, and its sizing."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from django.db.models import Q, QuerySet

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.jobs.views import job_failures
from dmp.members import funds
from dmp.members.models import Member
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import Done, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Day, Line, PickMany
from dmp.web.layout import Drawn, Headline, Headlines, Tabs, Undrawn
from dmp.web.values import Link
from waterfall import access
from waterfall.models import Call, Measure, Sizing
from waterfall.rules.sources import source_title
from waterfall.services import fund_set_up, replenishment, sizing
from waterfall.views.calls import calls_table
from waterfall.views.fund_choice import InOneFund
from waterfall.views.measures import measures_table
from waterfall.views.payments import payments_table
from waterfall.views.stress_model import StressModel
from waterfall.views.stress_model import unfinished as unfinished

Liabilities = Mapping[str, access.Liability]

subjects.add("sizing", Subject(staff_only(Sizing)))


def measure_notes(measures: QuerySet[Measure]) -> Iterator[Note]:
    for each in measures:
        yield Note(f"Stricter measures from {each.start} until at least {each.end}. {each}", "bad")


def based_on(each: Any) -> str | None:
    if each.refusal or each.is_running:
        return None
    return "The CCP's own stress model" if each.model_notes else "The risk system's results"


def fund_rows(book: Book, by_fund: Mapping[str, Liabilities]) -> Iterator[Json]:
    groups, money = list(book.groups.all()), book.from_minor
    for fund, name in funds.names(book).items():
        own, members = access.own_held(book, fund), by_fund[fund].values()
        yield {
            "Fund": fund,
            "Name": name,
            "Groups": [each.code for each in groups if each.fund == fund],
            "Survivors' contributions": money(sum(each.in_fund for each in members)),
            "Further assessments": money(sum(each.callable for each in members)),
            "CCP's resources": [f"{source_title(k)}: {money(v)}" for k, v in sorted(own.items())],
        }


def _left_in(book: Book, fund: Liabilities) -> Callable[[Member], Money]:
    return lambda firm: book.from_minor(fund[firm.code].in_fund)


class Fund(Page):
    route = "books/<book>/fund/"
    heading = "Default fund"
    tab = ("menu", 40)

    def blocks(self) -> Iterator[Block]:
        book = self.book
        money = book.from_minor
        by_fund = {fund: access.liabilities_in(book, fund) for fund in funds.names(book)}
        liabilities = access.in_all_funds(list(by_fund.values()))
        paid_in, own = Counter[str](), Counter[str]()
        for fund in by_fund:
            paid_in.update(access.paid_in(book, fund))
            own.update(access.own_held(book, fund))
        sources = book.own_resources.order_by("pk").values_list("source", flat=True)
        yield from measure_notes(access.measures(book))
        in_fund = money(sum(each.in_fund for each in liabilities.values()))
        owed = money(sum(each.owed for each in liabilities.values()))
        callable_ = money(sum(each.callable for each in liabilities.values()))
        yield Headlines(
            Headline("In the fund", in_fund, "Survivors' contributions"),
            Headline("The CCP's own", money(own.total()), "In all its layers"),
            Headline("Assessments", callable_, "Can still be called"),
            Headline("Owed by survivors", owed, "Calls and invoices", "warn" if owed else "good"),
        )
        steps = [*map(self.button, (SizeFund, RefillOwnResources, DefineFund))]
        yield from (Undrawn(Buttons(*steps)), Drawn(Buttons(*steps, self.button(StressModel))))
        held = Facts(
            {"Survivors' contributions": in_fund}
            | {source_title(source): money(own[source]) for source in sources},
            "All funds together" if len(by_fund) > 1 else "",
        )
        yield Tabs(
            {
                "Resources": [
                    held,
                    *self.by_fund(by_fund),
                    *self.members(by_fund, liabilities, paid_in),
                ],
                "Calls": calls_table(self, Call.objects.filter(member__book=book)),
                "Payments": payments_table(self, book.payments.all()),
                "Sizings": self.sizings(),
            }
        )

    def by_fund(self, by_fund: Mapping[str, Liabilities]) -> Iterator[Block]:
        if in_force := access.measures(self.book):
            yield measures_table(self.book, in_force)
        if len(by_fund) > 1:
            yield Note("Each fund is ring-fenced: its money covers only its own groups.")
            yield Table("Funds", fund_rows(self.book, by_fund))

    def members(
        self, by_fund: Mapping[str, Liabilities], liabilities: Liabilities, paid_in: Counter[str]
    ) -> Iterator[Block]:
        book, money = self.book, self.book.from_minor
        # A member that has left is listed only until it is refunded and owes nothing.
        unsettled = [code for code, each in liabilities.items() if each.in_fund or each.owed]
        firms = book.members.active().clearing()
        columns: Json = {
            "Member": lambda firm: Link(firm, f"{firm.get_absolute_url()}liability/"),
            "Contribution": lambda firm: money(paid_in.get(firm.code, 0)),
            "In the fund": lambda firm: money(liabilities[firm.code].in_fund),
            "Maximum remaining liability": lambda firm: money(liabilities[firm.code].most),
        }
        if len(by_fund) > 1:
            columns |= {f"In fund {fund}": _left_in(book, own) for fund, own in by_fund.items()}
        yield Table("Members", firms.current(), columns, search=["code", "name"]).short()
        if leavers := firms.exclude(left_on=None).filter(code__in=unsettled):
            yield Table("Leavers still to settle", leavers, columns | {"Left on": "left_on"})

    def sizings(self) -> Table:
        book = self.book
        return Table(
            "Sizings",
            book.sizings.defer("result").annotate(is_running=Q(result={})),
            {
                "Sizing": lambda each: each,
                **funds.column(book),
                "Based on": based_on,
                "Published": "published_on",
            },
        )


class DefineFund(Operation):
    """A fund is ring-fenced: its contributions, assessments and own resources cover only its
    groups. Every group starts in the fund `main`. Give a fund's code again to rename it, or to move
    more groups into it."""

    route = "books/<book>/fund/definitions/"
    heading = "Define a fund"
    code = Line()
    name = Line()
    groups = PickMany(
        lambda door: door.book.groups.all(), required=False, label="Groups that move into it"
    )

    def back(self) -> str:
        return Fund.url(book=self.book)

    def stored(self) -> Json:
        groups = self.book.groups.values_list("code", "fund")
        names = {f"Name of fund {code}": name for code, name in funds.names(self.book).items()}
        return names | {f"Fund of {group}": fund for group, fund in groups}

    def run(self, data: Json) -> Approval:
        data["groups"] = [each.code for each in data["groups"]]
        return propose(self.user, fund_set_up.DefineFund(self.book, **data))


class SizeFund(InOneFund):
    """From the stress results of these days, or the stress model's where there are none. It also
    runs by itself at the start of each month."""

    route = "books/<book>/fund/sizings/"
    heading = "Size the fund"
    start = Day()
    end = Day()

    def defaults(self) -> Json:
        return dict(zip(("start", "end"), sizing.last_quarter(self.book.today()), strict=True))

    def run(self, data: Json) -> Sizing:
        return sizing.request(self.user, self.book, **data)


class SizingPage(Page):
    route = "sizings/<sizing>/"
    heading = "A sizing of the fund"
    sizing: Sizing

    def title(self) -> str:
        return str(self.sizing)

    def blocks(self) -> Iterator[Block]:
        if not self.sizing.result:
            failed = job_failures(self, sizing.size_the_fund, sizing_id=self.sizing.pk)
            yield from unfinished(self.sizing.refusal, failed)
            yield Drawn(map(Note, self.sizing.model_notes))
            return
        if self.sizing.refusal:
            yield Drawn(Note(self.sizing.refusal, "bad"))
        yield from (Note(each, "warn") for each in self.sizing.model_notes)
        result = self.sizing.outcome
        driver = result.driver
        yield Facts(
            {
                **({"Fund": self.sizing.fund} if funds.several(self.book) else {}),
                "Size": result.size,
                "Driving day": driver.date,
                "Driving scenario": driver.scenario,
                "Driving pair": driver.defaulters,
                "Their joint risk": driver.risk,
                "Publish by": None if self.sizing.published_on else sizing.publish_by(self.sizing),
                "Published": self.sizing.published_on,
            }
        )
        yield Buttons(self.button(Publish))
        yield Working(result.working, open=True)
        marked = self.book.members.marked_codes()
        yield Table(
            "Contributions",
            (
                {
                    "Member": marked.get(code, code),
                    "Exposure": result.exposures[code],
                    "Contribution": amount,
                }
                for code, amount in sorted(result.contributions.items())
            ),
        )
        if runs := self.sizing.stress_runs.defer("result"):
            yield Table("Runs of the stress model", runs, {"Run": lambda each: each})


class Publish(Operation):
    """Members are told, and each is called or refunded the difference."""

    route = "sizings/<sizing>/publish/"
    heading = "Ask to publish"
    sizing: Sizing

    def check(self) -> None:
        sizing.check_publishable(self.sizing)

    def run(self, data: Json) -> Approval:
        return propose(self.user, sizing.PublishSizing(self.sizing))


class RefillOwnResources(Operation):
    """Records that the CCP has restored what defaults used of its own resources."""

    route = "books/<book>/fund/refill/"
    heading = "Refill the CCP's resources"

    def run(self, data: Json) -> Done:
        replenishment.refill_own_resources(self.user, self.book)
        return Done(url=Fund.url(book=self.book))
