"""Staff state a contribution, or a resource of the CCP's, by import or in the admin."""

from collections.abc import Iterator
from dataclasses import dataclass

from dmp.approvals.followers import Follower, followers
from dmp.approvals.proposals import Proposal
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.core.funds import MAIN, titled
from dmp.ledger.services import balances
from dmp.members import funds
from dmp.members.models import Contribution, Member, PaidIn
from dmp.users.models import User
from waterfall import access
from waterfall.models import Call, FundRecord, OwnResource
from waterfall.services import calls, resources

Kind = Call.Kind


def _change(before: PaidIn | None, after: PaidIn) -> int:
    book = after.held_in()[0]
    return (book.money(after.amount) - book.money(before.amount if before else 0)).minor


def _after_use(before: PaidIn | None, after: PaidIn) -> Iterator[str]:
    """The amount is the one before any use, so a balance after use would count the use twice."""
    book, account = after.held_in()
    if before is None:
        return
    left, paid_in = book.from_minor(balances(book)[account]), book.money(before.amount)
    if left < paid_in:
        if book.money(after.amount) == left:
            raise Refused(
                f"{after}: {left} is what defaults have left of {paid_in}, and that use is booked "
                "already. Give the amount before any use."
            )
        new = left + book.from_minor(_change(before, after))
        yield f"{after}: defaults have used {paid_in - left}, so the {left} held becomes {new}."


def _open_calls(contribution: Contribution, change: int) -> Iterator[tuple[Call, int]]:
    """The calls that this change pays, each with its part of it."""
    kind, left = (Kind.CONTRIBUTION if change > 0 else Kind.REFUND), abs(change)
    calls = contribution.member.calls.filter(fund=contribution.fund, kind=kind)
    for call in calls.filter(state__in=Call.OWED).order_by("pk"):
        if part := min(left, call.owed):
            left -= part
            yield call, part


def _at_risk_in(firm: Member) -> list[Case]:
    unbooked = firm.book.cases.filter(bookings=None)
    return [case for case in unbooked if firm.code in resources.payers(case)]


class ContributionStated(Follower):
    model = Contribution

    def describe(self, before: Contribution | None, after: Contribution) -> Iterator[str]:
        firm, book = after.member, after.member.book
        money, change = book.from_minor, _change(before, after)
        if change > 0 and firm.left_on:
            raise Refused(f"{firm.code} left on {firm.left_on}, so its contribution cannot rise.")
        yield from _after_use(before, after)
        unexplained = abs(change)
        for call, part in _open_calls(after, change):
            calls.check_owed(call)
            unexplained -= part
            yield (
                f"{call}: this pays {money(part)} of the {money(call.owed)} that is open, and "
                f"leaves {money(call.owed - part)}."
            )
        if unexplained:
            yield from self._uncalled(after, unexplained, rises=change > 0)

    def _uncalled(self, after: Contribution, minor: int, *, rises: bool) -> Iterator[str]:
        firm, book = after.member, after.member.book
        code, fund, money = firm.code, after.fund, book.from_minor
        paid = firm.calls.filter(fund=fund, kind=Kind.CONTRIBUTION, paid__gt=0)
        if rises and (due := access.owed(book, Kind.REPLENISHMENT, fund)[code]):
            owes = f"{code} still owes {money(due)} of replenishment"
            if minor == due:
                raise Refused(
                    f"{owes}, which refills its contribution and does not raise it. Record that "
                    "payment on its call first."
                )
            yield f"{owes}. The {money(minor)} is new money, and pays none of that."
        if due := access.owed(book, Kind.REFUND if rises else Kind.CONTRIBUTION, fund)[code]:
            yield f"{code}: the last sizing went the other way, and its {money(due)} stays open."
        elif not rises and paid.exists():
            yield f"{code}: {money(minor)} leaves the fund with no refund due. Is this out of date?"
        for case in (each for each in _at_risk_in(firm) if fund in access.funds_of(each)):
            if not rises:
                yield (
                    f"{code}: the {case} came first, and can still use the {money(minor)}. If the "
                    "earlier figure was wrong, also correct it on that case's Waterfall tab."
                )
            elif access.fund_record(case, fund).required.get(code):
                yield f"{code}: the {case} came first, and cannot use the further {money(minor)}."

    def follow(self, by: User | None, before: Contribution | None, after: Contribution) -> None:
        for call, part in list(_open_calls(after, _change(before, after))):
            calls.mark_paid(by, call, part)
        if (change := _change(before, after)) < 0:
            records = FundRecord.objects.filter(case__in=_at_risk_in(after.member))
            for record in records.filter(fund=after.fund):
                code = after.member.code
                record.withdrawn[code] = record.withdrawn.get(code, 0) - change
                record.save()


class OwnResourceStated(Follower):
    model = OwnResource

    def describe(self, before: OwnResource | None, after: OwnResource) -> Iterator[str]:
        return _after_use(before, after)


@dataclass
class CountContribution(Proposal):
    """For a contribution that was wrong or missing on the record when the default was declared."""

    kind = "count_contribution"
    case: Case
    member: Member
    reason: str
    fund: str = MAIN

    def title(self) -> str:
        return titled(
            f"Correct the contribution of {self.member.code} for the {self.case}", self.fund
        )

    def _today(self) -> int:
        return access.paid_in(self.case.book, self.fund).get(self.member.code, 0)

    def describe(self) -> list[str]:
        check_correctable(self.case)
        access.check_touches(self.case, self.fund)
        code, money = self.member.code, self.case.book.from_minor
        record, today = access.fund_record(self.case, self.fund), self._today()
        at_risk, required = record.at_risk.get(code, 0), record.required.get(code, 0)
        if at_risk == required == today:
            raise Refused(
                f"This default already counts the {money(today)} that {code} has paid in."
            )
        return [
            f"{code}'s contribution before this default: {money(at_risk)} becomes {money(today)}.",
            f"As required then, which caps assessments: {money(required)} becomes {money(today)}.",
            f"Reason: {self.reason}",
        ]

    def execute(self, by: User) -> Case:
        text = funds.prefix(self.case.book, self.fund) + " ".join(self.describe())
        record = access.fund_record(self.case, self.fund)
        record.at_risk[self.member.code] = record.required[self.member.code] = self._today()
        record.withdrawn.pop(self.member.code, None)
        record.save()
        self.case.record(by, "contribution.corrected", text)
        return self.case


def check_correctable(case: Case) -> None:
    if case.bookings.exists():
        raise Refused("The first booking has fixed the contributions that this default can use.")


followers.add("contributions", ContributionStated())
followers.add("own resources", OwnResourceStated())
