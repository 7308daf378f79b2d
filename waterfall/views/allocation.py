"""Staff: running the waterfall, seeing it, and booking it."""

from collections.abc import Iterator

from django.core.exceptions import ValidationError

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.services.losses import price_warnings
from dmp.core.documents import Json, parse
from dmp.core.errors import Invalid, Refused
from dmp.jobs.services import failing
from dmp.jobs.views import job_failures
from dmp.risk.services.market_moves import effect_of_move
from dmp.risk.views.market_move import MarketMoveFields, market_move
from dmp.web.blocks import Block, Buttons, Chart, Facts, Note, Table, Working
from dmp.web.doors import Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Number, Paragraph, Pick
from dmp.web.layout import Tabs
from dmp.web.values import Badge, Link, Payment, text
from waterfall import access
from waterfall.calculations import run_waterfall
from waterfall.models import Booking, Run
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import WaterfallDocument
from waterfall.services import booking, contributions, resources, runs
from waterfall.views.another_rulebook import OtherRulebooks
from waterfall.views.fund import unfinished
from waterfall.views.fund_choice import InOneFund
from waterfall.views.layers import (
    fund_cell,
    layer_blocks,
    layers_chart,
    member_rows,
    result_blocks,
    summary_blocks,
)

subjects.add("waterfall_run", Subject(staff_only(Run)))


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
        yield from (Note(warning, "bad") for warning in price_warnings(self.case))
        layers: list[Block] = []
        try:
            if booked := access.standing_booking(self.case):
                yield Note(f"As booked in {booked.run}.", "good")
                terms, result = booked.run.terms, booked.run.outcome
            else:
                terms = runs.prepare(self.case, runs.awaiting_award(self.case)).terms
                yield from self.notes_on_estimate()
                result = run_waterfall(terms)
            yield from summary_blocks(terms, result)
            layers += layer_blocks(terms, result)
        except Refused as refusal:
            yield Note(f"The loss cannot be estimated yet. {refusal}", "bad")
        yield Buttons(
            *map(self.button, (RunWaterfall, WhatIf, CorrectContribution, OtherRulebooks))
        )
        own = self.case.runs.order_by("-pk")
        columns: Json = {"Run": lambda run: run, "Started": "requested_at", "State": run_state}
        listed = [Table("Runs", own, columns), Facts({"Rulebook": self.case.rulebook()})]
        yield Tabs({"Layers": layers, f"runs|Runs ({own.count()})": listed})

    def notes_on_estimate(self) -> Iterator[Note]:
        yield Note("An estimate on today's prices and sales, and on bids that await an award.")
        first, last = resources.before(self.case), resources.after(self.case)
        for other in self.book.cases.filter(bookings=None).exclude(pk=self.case.pk):
            if {*access.funds_of(other)}.isdisjoint(access.funds_of(self.case)):
                continue
            if other in first:
                yield Note(f"The {other} draws first, and its estimate is set aside.")
            elif other not in last:
                yield Note(
                    f"The {other} is not booked either, and counts on the same money.", "bad"
                )


class RunWaterfall(Operation):
    """Works out the loss by account and group, and shares it through the layers. Books nothing."""

    route = "cases/<case>/waterfall/runs/"
    heading = "Run the waterfall"
    case: Case

    def run(self, data: Json) -> Run:
        return runs.request(self.user, self.case)


class WhatIf(Operation, MarketMoveFields):
    """A run after a move of the market, or with other figures. It can never be booked. A move
    revalues the open positions, and leaves the collateral as it is."""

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
        what_if: Json = {}
        if move := market_move(data):
            moved = effect_of_move(self.case, move)
            what_if["market_move"] = moved.words
            further |= {
                group: (loss + self.book.money(further.get(group, 0))).text
                for group, loss in moved.losses.items()
            }
        what_if |= {"further_losses": further} if further else {}
        if data["collateral"] is not None:
            what_if["collateral"] = self.book.exact("collateral", data["collateral"]).text
        if not what_if:
            raise Invalid.at(
                "further_loss", "Give a market move, a further loss, or a value for the collateral."
            )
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


class CorrectContribution(InOneFund):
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
    money, supposed = run.book.money, run.supposed
    lines = [
        text(Payment(money(loss), f"{group} loses a further", f"{group} gains"))
        for group, loss in supposed.further_losses.items()
    ]
    if supposed.collateral is not None:
        lines.append(f"The house collateral fetches {money(supposed.collateral)}")
    return lines + supposed.market_move


class RunPage(Page):
    route = "runs/<waterfall_run>/"
    heading = "A run of the waterfall"
    waterfall_run: Run

    def title(self) -> str:
        return str(self.waterfall_run)

    def blocks(self) -> Iterator[Block]:
        run = self.waterfall_run
        facts = Facts(
            {
                "State": run_state(run),
                "What if": suppositions(run) or None,
                "Rulebook": run.case.rulebook(),
                "Close-out": run.close_out,
                "Calculation": run.calculation,
            }
        )
        if run.close_out is None:
            yield facts
            yield from unfinished(
                run.refusal, job_failures(self, runs.run_waterfall, run_id=run.pk)
            )
            return
        yield from summary_blocks(run.terms, run.outcome)
        yield facts
        booked = Booking.objects.filter(run=run).first()
        if not (booked or run.what_if):
            yield Buttons(self.button(BookRun))
        yield Tabs(
            {
                "Layers": layer_blocks(run.terms, run.outcome),
                "Accounts": self.accounts().short(),
                "Members": self.members(booked).short(),
            }
        )

    def accounts(self) -> Table:
        run = self.waterfall_run
        return Table(
            "Accounts",
            (
                {
                    "Account": label,
                    "By group": [f"{group}: {loss}" for group, loss in own.groups.items()],
                    "Loss": own.loss,
                    "Shortfall": own.shortfall,
                    "Surplus": own.surplus,
                }
                for label, own in run.closed.accounts.items()
            ),
        )

    def members(self, booked: Booking | None) -> Table:
        run = self.waterfall_run
        issued = booked.statements.values_list("member__code", "fund", "pk") if booked else ()
        marked = self.book.members.marked_codes()
        statements = {(code, fund): pk for code, fund, pk in issued}
        return Table(
            "Members",
            (
                {"Member": marked[code]}
                | fund_cell(run.outcome, fund)
                | paid
                | {
                    "Statement": Link("Statement", f"/statements/{statements[code, fund]}/")
                    if booked
                    else None
                }
                for fund, own in run.outcome.by_fund.items()
                for code, paid in member_rows(own)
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


# The same from dictionaries, as 0.1.0 took them.


def waterfall_chart(result: Json) -> Chart:
    # A chart names no currency, so any with enough decimal places will do.
    return layers_chart(WaterfallResult.read(result, "CLF"))


def waterfall_blocks(book: Book, terms: Json, result: Json) -> Iterator[Block]:
    document = parse(WaterfallDocument, terms)
    return result_blocks(document, WaterfallResult.read(result, book.currency))
