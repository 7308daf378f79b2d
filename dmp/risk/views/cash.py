from collections.abc import Iterator
from decimal import Decimal

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.cases.models import Case
from dmp.cases.services.losses import work_out_once
from dmp.core.documents import Json
from dmp.jobs.views import job_failures
from dmp.notices.safeguards import Questioned
from dmp.risk import services
from dmp.risk.cash import cash_ladder, held_cash, ladder_gaps
from dmp.risk.models import CashItem, DailyResult
from dmp.store.fields import validate_currency
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import Done, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Choice, Day, Line, Number
from dmp.web.values import Button

subjects.add("cash_item", Subject(staff_only(CashItem)))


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
