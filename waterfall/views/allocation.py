"""Staff: running the waterfall, seeing it, and booking it."""

from collections.abc import Iterator
from decimal import Decimal

from django.core.exceptions import ValidationError

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.services.losses import price_warnings
from dmp.cases.views.case import estimate_facts
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.jobs.services import failing
from dmp.jobs.views import job_failures
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Chart, Facts, Note, Table, Working
from dmp.web.doors import Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Number, Paragraph, Pick
from dmp.web.values import Badge, Link, Payment, text
from waterfall import access
from waterfall.models import Booking, Run
from waterfall.rules.result import layer_title
from waterfall.services import booking, contributions, resources, runs
from waterfall.views.fund import unfinished

subjects.add("waterfall_run", Subject(staff_only(Run)))


def _covered(layer: Json) -> dict[str, Decimal]:
    across = layer["from_other_segments"]
    return {
        group: Decimal(own) + Decimal(across[group])
        for group, own in layer["from_own_segments"].items()
    }


def waterfall_chart(result: Json) -> Chart:
    rows = {
        f"{number}. {layer_title(layer['sources'])}": {
            group: float(paid) for group, paid in _covered(layer).items()
        }
        | {charts.UNUSED: float(Decimal(layer["available"]) - Decimal(layer["used"]))}
        for number, layer in enumerate(result["layers"], start=1)
    }
    if any(uncovered := [float(each) for each in result["uncovered"].values()]):
        rows["Uncovered"] = dict(zip(result["uncovered"], uncovered, strict=True))
    return charts.bars("The waterfall, by layer and group", rows)


def waterfall_blocks(book: Book, terms: Json, result: Json) -> Iterator[Block]:
    yield Facts(
        estimate_facts(runs.summary(book, terms, result))
        | {"Left for the estate": book.money(result["surplus"])}
    )
    yield waterfall_chart(result)
    yield Table(
        "Layers",
        (
            {
                "Layer": layer_title(layer["sources"]),
                "Available": book.money(layer["available"]),
                "Used": book.money(layer["used"]),
            }
            | {f"For {group}": book.money(paid) for group, paid in sorted(_covered(layer).items())}
            for layer in result["layers"]
        ),
    )
    yield Working(result["working"])


def run_state(run: Run) -> Badge:
    if booked := Booking.objects.filter(run=run).first():
        return Badge("Reversed") if booked.reversed_at else Badge("Booked", "good")
    if not (run.calculation_id or run.refusal) and failing(
        run.book, runs.run_waterfall, run_id=run.pk
    ):
        return Badge("Failed", "bad")
    return (
        Badge("Refused", "bad")
        if run.refusal
        else Badge("Not booked" if run.calculation_id else "Running", "next")
    )


class Waterfall(Page):
    route = "cases/<case>/waterfall/"
    heading = "Waterfall"
    tab = ("case", 60)
    case: Case

    def blocks(self) -> Iterator[Block]:
        yield Buttons(
            self.button(RunWaterfall), self.button(WhatIf), self.button(CorrectContribution)
        )
        yield Table(
            "Runs",
            self.case.runs.order_by("-pk"),
            {"Run": lambda run: run, "Started": "requested_at", "State": run_state},
        )
        yield from (Note(warning, "bad") for warning in price_warnings(self.case))
        if booked := access.standing_booking(self.case):
            yield Note(f"As booked in {booked.run}.", "good")
            yield from waterfall_blocks(self.book, booked.run.input, booked.run.result)
            return
        try:
            terms = runs.documents(self.case, runs.awaiting_award(self.case))[2]
            yield Note("An estimate on today's prices and sales, and on bids that await an award.")
            first, last = resources.before(self.case), resources.after(self.case)
            for other in self.book.cases.filter(bookings=None).exclude(pk=self.case.pk):
                if other in first:
                    yield Note(f"The {other} draws first, and its estimate is set aside.")
                elif other not in last:
                    yield Note(
                        f"The {other} is not booked either, and counts on the same money.", "bad"
                    )
            yield from waterfall_blocks(self.book, terms, runs.waterfall(terms))
        except Refused as refusal:
            yield Note(f"The loss cannot be estimated yet. {refusal}", "bad")


class RunWaterfall(Operation):
    """Works out the loss by account and group, and shares it through the layers. Books nothing."""

    route = "cases/<case>/waterfall/runs/"
    heading = "Run the waterfall"
    case: Case

    def run(self, data: Json) -> Run:
        return runs.request(self.user, self.case)


class WhatIf(Operation):
    """A run with other figures. It can never be booked."""

    route = "cases/<case>/waterfall/what-if/"
    heading = "What if"
    case: Case
    group = Pick(
        lambda door: door.book.groups.filter(pk__in=door.case.groups.values("group")),
        required=False,
    )
    further_loss = Number(required=False, help_text="In that group. A gain is negative.")
    other_groups = Paragraph(
        required=False,
        label="Further losses in other groups",
        help_text="One a line: the group's code, a space, and the amount.",
    )
    collateral = Number(
        least=0, required=False, help_text="What the defaulter's house collateral would fetch."
    )

    def run(self, data: Json) -> Run:
        further = dict(map(self.read_line, filter(str.strip, data["other_groups"].splitlines())))
        if (data["group"] is None) != (data["further_loss"] is None):
            raise Invalid.at("further_loss", "A group and its further loss go together.")
        if data["group"]:
            further[data["group"].code] = self.book.exact("further_loss", data["further_loss"]).text
        what_if: Json = {"further_losses": further} if further else {}
        if data["collateral"] is not None:
            what_if["collateral"] = self.book.exact("collateral", data["collateral"]).text
        if not what_if:
            raise Invalid.at("further_loss", "Give a further loss, or a value for the collateral.")
        return runs.request(self.user, self.case, what_if)

    def read_line(self, line: str) -> tuple[str, str]:
        code, _, typed = line.strip().partition(" ")
        if not self.case.groups.filter(group__code=code).exists():
            raise Invalid.at("other_groups", f"{code!r} is not a group of this case.")
        try:
            amount = Number().clean(typed)
        except ValidationError as error:
            raise Invalid.at("other_groups", f"{code}: {error.messages[0]}") from None
        return code, self.book.exact("other_groups", amount).text


class CorrectContribution(Operation):
    """A default uses the contributions on record at its declaration. If one was wrong, import the
    right amount, and then count it here."""

    route = "cases/<case>/waterfall/contributions/"
    heading = "Correct a contribution"
    case: Case
    member = Pick(lambda door: door.book.members.clearing().exclude(pk=door.case.member_id))
    reason = Line()

    def check(self) -> None:
        contributions.check_correctable(self.case)

    def run(self, data: Json) -> Approval:
        return propose(self.user, contributions.CountContribution(self.case, **data))


def suppositions(run: Run) -> list[str]:
    money = run.book.money
    lines = [
        text(Payment(money(loss), f"{group} loses a further", f"{group} gains"))
        for group, loss in run.what_if.get("further_losses", {}).items()
    ]
    if "collateral" in run.what_if:
        lines.append(f"The house collateral fetches {money(run.what_if['collateral'])}")
    return lines


class RunPage(Page):
    route = "runs/<waterfall_run>/"
    heading = "A run of the waterfall"
    waterfall_run: Run

    def title(self) -> str:
        return str(self.waterfall_run)

    def blocks(self) -> Iterator[Block]:
        run = self.waterfall_run
        book = self.book
        yield Facts(
            {
                "State": run_state(run),
                "What if": suppositions(run) or None,
                "Rulebook": run.case.rulebook(),
                "Close-out": run.close_out,
                "Calculation": run.calculation,
            }
        )
        if run.close_out is None:
            yield from unfinished(
                run.refusal, job_failures(self, runs.run_waterfall, run_id=run.pk)
            )
            return
        booked = Booking.objects.filter(run=run).first()
        if not (booked or run.what_if):
            yield Buttons(self.button(BookRun))
        yield from waterfall_blocks(book, run.input, run.result)
        yield Table(
            "Accounts",
            (
                {
                    "Account": label,
                    "By group": [
                        f"{group}: {book.money(loss)}" for group, loss in own["groups"].items()
                    ],
                }
                | {
                    name.capitalize(): book.money(own[name]) if name in own else None
                    for name in ("loss", "shortfall", "surplus")
                }
                for label, own in run.close_out.result["accounts"].items()
            ),
        )
        statements = dict(booked.statements.values_list("member__code", "pk")) if booked else {}
        yield Table(
            "Members",
            (
                {"Member": code}
                | {
                    name.capitalize(): book.money(own[name])
                    for name in ("junior", "standard", "senior", "assessment")
                }
                | {
                    "Statement": Link("Statement", f"/statements/{statements[code]}/")
                    if booked
                    else None
                }
                for code, own in sorted(run.result["members"].items())
            ),
        )


class BookRun(Operation):
    route = "runs/<waterfall_run>/book/"
    heading = "Ask to book"
    waterfall_run: Run

    def check(self) -> None:
        booking.check_bookable(self.waterfall_run)

    def blocks(self) -> Iterator[Block]:
        yield Working(
            booking.BookWaterfall(self.waterfall_run).describe(), "What this does", open=True
        )

    def run(self, data: Json) -> Approval:
        return propose(self.user, booking.BookWaterfall(self.waterfall_run))
