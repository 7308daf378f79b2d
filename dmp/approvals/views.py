from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from django.db.models import QuerySet

from dmp.approvals import services
from dmp.approvals.models import Approval
from dmp.approvals.proposals import proposals
from dmp.approvals.services import REWORDED
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.registry import Registry
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import Done, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Line
from dmp.web.layout import Drawn, Headline, Headlines
from dmp.web.values import Badge, Link, moment

# By kind: what a waiting request's approver sees beside its words, such as a table or a secret.
# Each takes the proposal, and whether it is drawn on a form. None of it is stored.
exhibits: Registry[Callable[[Any, bool], Iterable[Block]]] = Registry()
STATES = {
    Approval.State.PENDING: ("Waiting", "warn"),
    Approval.State.APPROVED: ("Approved", "good"),
    Approval.State.REJECTED: ("Rejected", "plain"),
}

subjects.add("approval", Subject(staff_only(Approval)))


def _what_it_does(approval: Approval, *, on_form: bool) -> Iterator[Block]:
    shown: list[Block] = []
    if approval.state == Approval.State.PENDING and approval.kind in exhibits:
        with suppress(Refused):
            proposal = proposals[approval.kind].from_payload(approval.payload)
            shown = list(exhibits[approval.kind](proposal, on_form))
    warnings = [each for each in shown if isinstance(each, Note) and each.tone == "bad"]
    # What is only drawn sums the request up, so it comes before the words.
    leading = [*warnings, *(each for each in shown if isinstance(each, Drawn))]
    yield from leading
    yield Working(services.as_it_reads(approval), "What this does", open=True)
    yield from (each for each in shown if each not in leading)


def _state(approval: Approval) -> Badge:
    words, tone = STATES[Approval.State(approval.state)]
    return Badge(words, tone, released=approval.state)


def approvals_table(title: str, approvals: QuerySet[Approval]) -> Table:
    return Table(
        title,
        approvals.select_related("requested_by", "decided_by").defer("payload", "preview"),
        {
            "Request": lambda approval: approval,
            "Requested by": "requested_by",
            "Requested at": "requested_at",
            "State": _state,
            "Decided by": "decided_by",
        },
        search=["title"],
        sort_by={"State": "state"},
    )


class Approvals(Page):
    route = "books/<book>/approvals/"
    heading = "Approvals"
    tab = ("menu", 20)

    @classmethod
    def count_waiting(cls, book: Book) -> int:
        return book.approvals.waiting().count()

    def blocks(self) -> Iterator[Block]:
        waiting = self.book.approvals.waiting()
        yield self.at_a_glance(waiting)
        yield approvals_table("Waiting", waiting)
        yield approvals_table("Decided", self.book.approvals.exclude(state="pending")).short()

    def at_a_glance(self, waiting: QuerySet[Approval]) -> Headlines:
        others = waiting.exclude(requested_by=self.user).order_by("requested_at")
        oldest = others.values_list("requested_at", flat=True).first()
        theirs = Headline(
            "For you to decide" if self.user.manages_defaults else "Waiting for a second person",
            others.count(),
            f"The oldest since {moment(oldest)}" if oldest else "Nobody is waiting",
            "warn" if oldest else "good",
        )
        own = waiting.filter(requested_by=self.user).count()
        yours = Headline("Your own requests", own, "Each waits for a colleague")
        return Headlines(theirs, yours if self.user.manages_defaults else None)


class ApprovalPage(Page):
    route = "approvals/<approval>/"
    heading = "A request for approval"
    approval: Approval

    def title(self) -> str:
        return self.approval.title

    def blocks(self) -> Iterator[Block]:
        approval = self.approval
        if approval.state == Approval.State.PENDING:
            yield Note("This waits for a second staff member.", "next")
        yield from _what_it_does(approval, on_form=False)
        if approval.state == Approval.State.PENDING:
            yield Buttons(self.button(Approve), self.button(Reject))
        yield Facts(
            {
                "State": _state(approval),
                "Requested by": approval.requested_by,
                "Requested at": approval.requested_at,
                "Decided by": approval.decided_by,
                "Decided at": approval.decided_at,
                "Reason": approval.reason,
                "Result": approval.result_url and Link("Open", approval.result_url),
            }
        )


class Approve(Operation):
    """Approving carries this out at once, exactly as it is described here."""

    route = "approvals/<approval>/approve/"
    heading = "Approve"
    approval: Approval

    def title(self) -> str:
        return f"Approve: {self.approval}"

    def check(self) -> None:
        services.check_approver(self.user, self.approval)

    def blocks(self) -> Iterator[Block]:
        return _what_it_does(self.approval, on_form=True)

    def run(self, data: Json) -> Done:
        reworded = services.reword(self.user, self.approval)
        if reworded and not self.api:
            raise Refused(f"{REWORDED} Read it again, then approve it.")
        approved = services.approve(self.user, self.approval)
        warned = {"warnings": [REWORDED, *approved.preview]} if reworded else {}
        return Done("Approved and done.", approved.result_url, warned)


class Reject(Operation):
    """Nothing will be carried out. The requester may also withdraw a request this way."""

    route = "approvals/<approval>/reject/"
    heading = "Reject"
    approval: Approval
    reason = Line()

    def check(self) -> None:
        services.check_open(self.approval)

    def run(self, data: Json) -> None:
        services.reject(self.user, self.approval, data["reason"])
