"""Staff: running the waterfall, seeing it, and booking it."""

from collections.abc import Iterator

from django.core.exceptions import ValidationError

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.services.losses import price_warnings
from dmp.cases.views.case import estimate_facts
from dmp.core.documents import Json, parse
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money
from dmp.jobs.services import failing
from dmp.jobs.views import job_failures
from dmp.risk.services.market_moves import effect_of_move
from dmp.risk.views.market_move import MarketMoveFields, market_move
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Chart, Facts, Note, Table, Working
from dmp.web.doors import Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line, Number, Paragraph, Pick
from dmp.web.layout import Headline, Headlines, Tabs, Undrawn
from dmp.web.values import Badge, Link, Payment, text
from waterfall import access
from waterfall.calculations import run_waterfall
from waterfall.models import Booking, Run
from waterfall.rules.funds import by_fund
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import WaterfallDocument
from waterfall.rules.sources import USUAL_CLASSES, source_title
from waterfall.services import booking, contributions, resources, runs
from waterfall.views.another_rulebook import OtherRulebooks
from waterfall.views.fund import unfinished
from waterfall.views.fund_choice import InOneFund

subjects.add("waterfall_run", Subject(staff_only(Run)))


def layers_chart(result: WaterfallResult, title: str = "The waterfall") -> Chart:
    rows = {
        f"{number}. {layer.title}": {g: float(paid.amount) for g, paid in layer.covered.items()}
        | {charts.UNUSED: float((layer.available - layer.used).amount)}
        for number, layer in enumerate(result.layers, start=1)
    }
    if result.total_uncovered:
        rows["Uncovered"] = {group: float(v.amount) for group, v in result.uncovered.items()}
    return charts.bars(f"{title}, by layer and group", rows)


def result_blocks(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Block]:
    yield from _summary(terms, result)
    yield from _layers(terms, result)


def _summary(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Block]:
    depth = runs.depth(terms, result)
    yield Undrawn(Facts(estimate_facts(depth) | {"Left for the estate": result.surplus}))
    survivors, uncovered = depth.from_survivors, depth.uncovered
    yield Headlines(
        Headline(
            "Gain" if depth.loss.minor < 0 else "Loss",
            abs(depth.loss),
            f"Deepest layer: {depth.deepest_layer}",
        ),
        Headline("From survivors", survivors, tone="bad" if survivors else "good"),
        Headline("Uncovered", uncovered, tone="bad" if uncovered else "good"),
        Headline("Left for the estate", result.surplus),
    )


def _layers(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Block]:
    if result.funds:
        yield Table("Funds", fund_rows(terms, result))
        yield Note(
            "Only the defaulter's own money passes between funds. It counts as used in the fund "
            "that held it, and is drawn in the chart of the fund that it covered."
        )
        yield from (layers_chart(own, f"Fund {fund}") for fund, own in result.funds.items())
    else:
        yield layers_chart(result)
    nothing = Money(0, terms.currency)
    yield Table(
        "Layers",
        (
            fund_cell(result, fund)
            | {"Layer": layer.title, "Available": layer.available, "Used": layer.used}
            | {f"For {g}": layer.covered.get(g, nothing) for g in sorted(result.uncovered)}
            for fund, own in result.by_fund.items()
            for layer in own.layers
        ),
    )
    yield Working(result.working)


def fund_cell(result: WaterfallResult, fund: str) -> Json:
    return {"Fund": fund} if result.funds else {}


def fund_rows(terms: WaterfallDocument, result: WaterfallResult) -> Iterator[Json]:
    for fund, own in by_fund(terms).items():
        outcome = result.funds[fund]
        passed_on = Money.total(outcome.for_other_funds.values(), terms.currency)
        yield {
            "Fund": fund,
            **estimate_facts(runs.depth(own, outcome)),
            "Defaulter's money passed to other funds": passed_on,
        }


def member_rows(result: WaterfallResult) -> Iterator[tuple[str, dict[str, Money]]]:
    """The usual classes, any further ones and parts of assessments in the layers' order, and
    then all that was assessed."""
    named = [source for layer in result.layers for source in layer.sources]
    further = [source for source in named if source not in USUAL_CLASSES]
    for code, own in sorted(result.members.items()):
        usual = {name.capitalize(): own.parts[name] for name in USUAL_CLASSES}
        others = {source_title(name): own.parts[name] for name in further if name in own.parts}
        yield code, usual | others | {"Assessment": own.assessment}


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
            self.button(RunWaterfall),
            self.button(WhatIf),
            self.button(CorrectContribution),
            self.button(OtherRulebooks),
        )
        yield Facts({"Rulebook": self.case.rulebook()})
        yield Table(
            "Runs",
            self.case.runs.order_by("-pk"),
            {"Run": lambda run: run, "Started": "requested_at", "State": run_state},
        )
        yield from (Note(warning, "bad") for warning in price_warnings(self.case))
        if booked := access.standing_booking(self.case):
            yield Note(f"As booked in {booked.run}.", "good")
            yield from result_blocks(booked.run.terms, booked.run.outcome)
            return
        try:
            terms = runs.prepare(self.case, runs.awaiting_award(self.case)).terms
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
            yield from result_blocks(terms, run_waterfall(terms))
        except Refused as refusal:
            yield Note(f"The loss cannot be estimated yet. {refusal}", "bad")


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
        yield from _summary(run.terms, run.outcome)
        yield facts
        booked = Booking.objects.filter(run=run).first()
        if not (booked or run.what_if):
            yield Buttons(self.button(BookRun))
        yield Tabs(
            {
                "Layers": _layers(run.terms, run.outcome),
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
