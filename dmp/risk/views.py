from collections.abc import Iterator
from decimal import Decimal

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.models import Case, CaseGroup
from dmp.cases.services.losses import work_out_once
from dmp.core.calendar import add_months
from dmp.core.documents import Json
from dmp.core.words import counted
from dmp.jobs.views import job_failures
from dmp.market.rules import curve_point
from dmp.notices.safeguards import Questioned
from dmp.risk import services
from dmp.risk.cash import cash_ladder, held_cash, ladder_gaps
from dmp.risk.models import CashItem, DailyResult
from dmp.store.fields import validate_currency
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import Done, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Choice, Day, Line, Number
from dmp.web.values import Button

subjects.add("cash_item", Subject(staff_only(CashItem)))

CHARTED_FACTORS = 20


def curves_of(factors: list[str]) -> str:
    """A curve is named once, however many of its tenors there are."""
    names = {point[0] if (point := curve_point(factor)) else factor for factor in factors}
    return ", ".join(sorted(names))


def cluster_rows(portfolio: CaseGroup) -> Iterator[Json]:
    for cluster in services.clusters(portfolio):
        estimate = services.estimate(portfolio, cluster)
        days = estimate.scenarios.days
        yield {
            "Cluster": cluster,
            "Estimated margin": estimate.simulated,
            "Risk system's margin": estimate.override,
            "History to": days[-1] if days else None,
            "Factors without history": len(estimate.scenarios.without_history),
            "Positions without sensitivities": estimate.without_sensitivities,
        }


def risk_blocks(portfolio: CaseGroup) -> Iterator[Block]:
    estimate = services.estimate(portfolio)
    moves = estimate.scenarios
    risk = estimate.sensitivities
    yield Note("The simulated margin is an estimate. The risk system's own figure overrides it.")
    if moves.without_history:
        yield Note(
            f"The estimate leaves out {counted(len(moves.without_history), 'risk factor')} with "
            f"no history: {curves_of(moves.without_history)}.",
            "bad",
        )
    if moves.days and add_months(moves.days[-1], 1) < portfolio.book.today():
        yield Note(
            f"The history that all factors share ends on {moves.days[-1]}, so the estimate has "
            "not seen the market since.",
            "bad",
        )
    if estimate.without_sensitivities:
        yield Note(
            f"The estimate leaves out {counted(estimate.without_sensitivities, 'position')} with "
            "no sensitivities.",
            "bad",
        )
    yield Facts(
        {
            "Estimated margin": estimate.simulated if estimate.simulated is not None else "None",
            "Risk system's margin": estimate.override,
            "Scenarios": len(moves.days),
            "From": moves.days[0] if moves.days else None,
            "To": moves.days[-1] if moves.days else None,
        }
    )
    confidence = portfolio.case.timetable.margin_confidence
    yield Working(
        [
            f"Each scenario is one past move over {services.holding_days(portfolio)} days, "
            "times the sensitivities.",
            f"The margin is the average loss in the worst {1 - confidence:.1%} of scenarios.",
            "A proxied rate follows its currency's curve, so basis risk between curves is "
            "not seen.",
        ]
    )
    if risk:
        largest = sorted(risk, key=lambda factor: -abs(risk[factor]))[:CHARTED_FACTORS]
        rows = {
            f: {"Gains on a rise" if risk[f] > 0 else "Loses on a rise": risk[f]} for f in largest
        }
        yield charts.bars("Largest sensitivities, per basis point or percent", rows)
    sources = dict.fromkeys(moves.proxied, "Proxied") | dict.fromkeys(moves.without_history, "None")
    yield Table(
        "Sensitivities",
        (
            {
                "Factor": f,
                "Sensitivity": portfolio.book.money(Decimal(value)),
                "History": sources.get(f, "Own"),
            }
            for f, value in risk.items()
        ),
        empty="None. Import sensitivities from the risk system.",
    )


class Risk(Page):
    route = "portfolios/<portfolio>/risk/"
    heading = "Risk"
    tab = ("portfolio", 10)
    portfolio: CaseGroup

    def title(self) -> str:
        return f"Risk of {self.portfolio}"

    def blocks(self) -> Iterator[Block]:
        yield from risk_blocks(self.portfolio)
        if rows := list(cluster_rows(self.portfolio)):
            yield Table("By cluster", rows)
        yield Buttons(self.button(OverrideMargin))


class OverrideMargin(Operation):
    """It replaces the estimate until the next trade in this group."""

    route = "portfolios/<portfolio>/risk/override/"
    heading = "Enter the risk system's margin"
    portfolio: CaseGroup
    amount = Number(least=0)
    cluster = Line(64, required=False)

    def run(self, data: Json) -> Done:
        services.override_margin(self.user, self.portfolio, **data)
        return Done(url=Risk.url(portfolio=self.portfolio))


class Cash(Page):
    route = "cases/<case>/cash/"
    heading = "Results and cash"
    tab = ("case", 50)
    case: Case

    def blocks(self) -> Iterator[Block]:
        work_out_once(self.case)
        yield from (Note(gap, "bad") for gap in ladder_gaps(self.case))
        yield from job_failures(self, services.record_each_evening, case_id=self.case.pk)
        yield Buttons(self.button(RecordResults), self.button(AddCashItem))
        rows = []
        before: dict[int, Decimal] = {}
        for each in DailyResult.objects.filter(portfolio__case=self.case).select_related(
            "portfolio__group"
        ):
            rows.append(
                {
                    "Date": each.date,
                    "Group": each.portfolio,
                    "Loss on the day": self.book.money(
                        each.loss - before.get(each.portfolio_id, 0)
                    ),
                    "Loss so far": self.book.money(each.loss),
                    "Remarks": each.warnings,
                }
            )
            before[each.portfolio_id] = each.loss
        yield Table(
            "Daily profit and loss",
            rows,
            empty="None yet. It is recorded each business evening, or when you ask.",
        )
        yield Table(
            "Cash by currency and day",
            cash_ladder(self.case),
            {
                "Date": "day",
                "Due": "due",
                "Available": "available",
                "Liquidity drawn": "drawn",
                "Running balance": "balance",
                "Short": lambda each: each.balance.minor < 0,
            },
        )
        yield from self.held()
        yield Table(
            "Entered by hand",
            self.case.cash_items.select_related("reversal").order_by("date", "pk"),
            {
                "Entry": lambda item: str(item.pk),
                "Date": "date",
                "Kind": "get_kind_display",
                "Amount": "money",
                "Note": "note",
                "Action": self.reverse_button,
            },
        )

    def held(self) -> Iterator[Block]:
        held = held_cash(self.case)
        if any(each.entered for each in held):
            yield Note(
                "Entries made by hand before the upgrade are taken to stand for some of the cash "
                "below, so that it counts once. If such an entry was for something else, reverse "
                "it and enter it again."
            )
        yield Table(
            "Cash from collateral",
            held,
            {
                "Date": "day",
                "Source": "source",
                "Amount": "amount",
                "Already entered by hand": lambda each: each.amount - each.counted,
                "Added to the ladder": "counted",
            },
        )

    def reverse_button(self, item: CashItem) -> Button | None:
        if item.reverses_id or hasattr(item, "reversal") or not self.user.manages_defaults:
            return None
        return Button("Reverse", ReverseCashItem.url(cash_item=item))


class RecordResults(Operation):
    """Stores each group's loss at the latest prices, replacing any figure stored today."""

    route = "cases/<case>/cash/results/"
    heading = "Record today's profit and loss"
    case: Case

    def run(self, data: Json) -> Done:
        services.record_daily_results(self.user, self.case)
        return Done(url=Cash.url(case=self.case))


class AddCashItem(Questioned):
    """Trades, variation margin, cash collateral and the proceeds of collateral sold are counted
    already. Add securities that settle, and liquidity drawn."""

    route = "cases/<case>/cash/items/"
    heading = "Add cash due, available or drawn"
    case: Case
    kind = Choice(CashItem.Kind.choices)
    date = Day()
    currency = Line(3, validators=[validate_currency])
    amount = Number()
    note = Line()

    def defaults(self) -> Json:
        return {"date": self.book.today(), "currency": self.book.currency}

    def doubts(self, data: Json) -> Iterator[str]:
        for each in held_cash(self.case) if data["kind"] == CashItem.Kind.AVAILABLE else ():
            if (each.amount.amount, each.amount.currency) == (data["amount"], data["currency"]):
                yield f"The ladder already counts {each.amount}: {each.source}."

    def run(self, data: Json) -> Done:
        item = services.add_cash_item(self.user, self.case, **data)
        return Done(url=Cash.url(case=self.case), data={"id": str(item.pk)})


class ReverseCashItem(Operation):
    """For an entry made wrongly. It stays on record beside its opposite, and leaves the ladder. A
    second person must approve."""

    route = "cash-items/<cash_item>/reverse/"
    heading = "Reverse a cash entry"
    cash_item: CashItem
    reason = Line()

    def check(self) -> None:
        services.check_reversible(self.cash_item)

    def blocks(self) -> Iterator[Block]:
        yield Facts({"Entry": self.cash_item.summary})

    def back(self) -> str:
        return Cash.url(case=self.cash_item.case)

    def run(self, data: Json) -> Approval:
        return propose(self.user, services.CashItemReversal(self.cash_item, data["reason"]))
