"""Expenses, and closing groups out."""

from collections.abc import Iterator

from dmp.cases import access
from dmp.cases.models import Case, CaseGroup, Trade
from dmp.cases.services import closing, losses
from dmp.cases.views.buttons import portfolio_buttons
from dmp.cases.views.prices import older_prices
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.notices.safeguards import Questioned
from dmp.store.fields import validate_currency
from dmp.web.blocks import Block, Facts, Note, Table
from dmp.web.doors import Done
from dmp.web.fields import Line, Number, PickMany


@portfolio_buttons.add()
class AddExpense(Questioned):
    """A cost of the default, shared among the group's accounts. A negative amount is income."""

    route = "portfolios/<portfolio>/expenses/"
    heading = "Add an expense"
    portfolio: CaseGroup
    amount = Number()
    currency = Line(3, validators=[validate_currency])
    reason = Line()

    def defaults(self) -> Json:
        return {"currency": self.book.currency}

    def doubts(self, data: Json) -> Iterator[str]:
        return closing.expense_doubts(self.portfolio, data["currency"])

    def run(self, data: Json) -> Trade:
        return losses.add_expense(self.user, self.portfolio, **data)


@portfolio_buttons.add()
class CloseGroup(Questioned):
    """Fixes the group's loss at today's FX rates and posts it to the ledger. Reopening it needs a
    second person, and is possible only until the waterfall is booked."""

    route = "portfolios/<portfolio>/close/"
    heading = "Close out the group"
    portfolio: CaseGroup
    final: losses.GroupLoss | None = None

    def check(self) -> None:
        losses.check_closable(self.portfolio)

    def blocks(self) -> Iterator[Block]:
        result = losses.group_loss(self.portfolio)
        yield Facts({"Group": self.portfolio, "Loss": result.total})
        yield from older_prices(self, self.portfolio, result)

    def doubts(self, data: Json) -> list[str]:
        self.portfolio.refresh_from_db()
        self.final = losses.final_loss(self.portfolio)
        return self.final.warnings

    def run(self, data: Json) -> Done:
        losses.close_group(self.user, self.portfolio, self.final)
        return Done(f"{self.portfolio} is closed out.", self.portfolio.case.get_absolute_url())


class CloseGroups(Questioned):
    """Fixes each group's loss at today's FX rates and posts it to the ledger. If one cannot be
    closed out, none is. Reopening a group needs a second person."""

    route = "cases/<case>/close-groups/"
    heading = "Close out the groups"
    case: Case
    groups = PickMany(
        lambda door: door.book.groups.filter(pk__in=door.case.groups.values("group")),
        help_text="Those that are matched, unless you choose others.",
        required=False,
    )

    def check(self) -> None:
        if not losses.closable_groups(self.case):
            raise Refused("No group is ready to be closed out.")

    def defaults(self) -> Json:
        empty = set(access.empty_groups(self.case))
        ready = losses.closable_groups(self.case)
        return {"groups": [each.group.code for each in ready if each not in empty]}

    def blocks(self) -> Iterator[Block]:
        rows, warnings = list[Json](), list[str]()
        for each in self.case.groups.still_open():
            result = losses.loss_or_refusal(each)
            blockers = list(losses.closing_blockers(each))
            if isinstance(result, Refused):
                rows.append({"Group": each, "Loss": None, "Ready": [*blockers, str(result)]})
            else:
                rows.append({"Group": each, "Loss": result.total, "Ready": blockers or True})
                warnings += [] if blockers else result.warnings
        yield Table("Open groups", rows)
        yield from (Note(warning, "bad") for warning in warnings)

    def doubts(self, data: Json) -> list[str]:
        self.finals = {}
        for each in self.case.groups.filter(group__in=data["groups"]):
            try:
                self.finals[each] = losses.final_loss(each)
            except Refused as refusal:
                raise Refused(f"{each}: {refusal}") from None
        return [warning for final in self.finals.values() for warning in final.warnings]

    def run(self, data: Json) -> Done:
        if not (chosen := list(self.case.groups.filter(group__in=data["groups"]))):
            raise Invalid.at("groups", "Choose a group that is ready.")
        if len(self.finals) < len(chosen):
            # The API goes on where a check was refused. This says why.
            self.doubts(data)
        losses.close_groups(self.user, self.case, self.finals)
        return Done(f"Closed out: {', '.join(map(str, chosen))}.")


class CloseEmptyGroups(Questioned):
    """To load positions in one of these groups afterwards, it must be reopened."""

    route = "cases/<case>/positions/close-empty/"
    heading = "Close out the empty groups"
    case: Case

    def check(self) -> None:
        losses.check_empty_groups(self.case)

    def blocks(self) -> Iterator[Block]:
        yield Facts({"Groups": list(access.empty_groups(self.case))})

    def doubts(self, data: Json) -> Iterator[str]:
        return closing.empty_group_doubts(self.case)

    def run(self, data: Json) -> Done:
        losses.close_empty_groups(self.user, self.case)
        return Done("They are closed out.")
