from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, TypeVar

from django.db.models import QuerySet

from dmp.api.endpoints import Call, declare, get, listing, post
from dmp.api.errors import ErrorCode, refusal_codes
from dmp.api.shapes import From, Id, Reason, Shape, Subject, code_among
from dmp.approvals import services
from dmp.approvals.models import Approval
from dmp.approvals.proposals import Proposal, proposals
from dmp.books.models import Book
from dmp.web.doors import OVERSEERS, STAFF

F = TypeVar("F", bound=Callable[..., Proposal])

refusal_codes[services.FactsChanged] = ErrorCode.OUTDATED


class ApprovalSummary(Shape):
    """A step that needs a second staff member. `result` is what approving it made."""

    id: Id
    book: Annotated[str, From("book.slug")]
    case_id: Annotated[Id | None, From("case_number")]
    kind: str = code_among(proposals)
    title: str
    state: Approval.State
    requested_by: Annotated[str, From("requested_by.username")]
    requested_at: datetime
    decided_by: Annotated[str | None, From("decided_by.username")]
    decided_at: datetime | None
    reason: str
    result: Annotated[Subject | None, From(lambda each: Subject.of_page(each.result_url))]


class ApprovalShape(ApprovalSummary):
    """`description` says exactly what approving does, with today's estimates and warnings."""

    description: Annotated[list[str], From(services.as_it_reads)]


def proposing(route: str) -> Callable[[F], F]:
    """For a step under four eyes. The function gives the proposal, and the caller gets 202 with
    the request for approval."""

    def register(function: F) -> F:
        def ask(call: Call, /, **given: Any) -> ApprovalShape:
            return ApprovalShape.of(services.propose(call.user, function(call, **given)))

        terms = {"method": "POST", "route": route, "who": STAFF, "scope": "write", "status": 202}
        declare(function, run=ask, answer=ApprovalShape, **terms)
        return function

    return register


@listing(
    "books/<book>/approvals/",
    Approval,
    ApprovalSummary,
    who=OVERSEERS,
    filters={"state": "state", "kind": "kind", "case_id": "case_number"},
)
def list_approvals(call: Call, book: Book) -> QuerySet[Approval]:
    return book.approvals.defer("payload", "preview")


@get("approvals/<approval>/", who=OVERSEERS)
def get_approval(call: Call, approval: Approval) -> ApprovalShape:
    return ApprovalShape.of(approval)


@post("approvals/<approval>/approve/", who=STAFF)
def approve(call: Call, approval: Approval) -> ApprovalShape:
    """Carries the step out at once, exactly as it is described. Its requester cannot approve it."""
    if services.reword(call.user, approval):
        raise services.FactsChanged(f"{services.REWORDED} Read it again, then approve it.")
    return ApprovalShape.of(services.approve(call.user, approval))


@post("approvals/<approval>/reject/", who=STAFF)
def reject(call: Call, approval: Approval, body: Reason) -> ApprovalShape:
    """Nothing is carried out. The requester may also withdraw a request this way."""
    services.reject(call.user, approval, body.reason)
    return ApprovalShape.of(approval)
