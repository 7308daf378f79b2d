"""API tokens, and the standing approvals of those that are limited to imports."""

from datetime import date, datetime
from typing import Annotated

from django.db.models import Q, QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, listing, pick, post
from dmp.api.shapes import Body, Day, Exact, Figure, From, Id, Line, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.files import standing
from dmp.files.models import StandingApproval
from dmp.users.models import ApiToken
from dmp.web.doors import ANYONE, OVERSEERS, STAFF


class TokenShape(Shape):
    """Never its secret. With the scope `import` it can only send its `import_kinds`."""

    id: Id
    name: str
    user: Annotated[str, From("user.username")]
    scope: ApiToken.Scope
    import_kinds: list[str]
    expires_at: datetime


class StandingApprovalShape(Shape):
    """While it is in force, the token's files of this kind need no second person if no amount
    moves by more than `tolerance` percent in a day."""

    id: Id
    book: Annotated[str, From("book.slug")]
    token_id: Id | None
    token_name: str
    kind: str
    tolerance: Exact
    ends_on: date
    state: StandingApproval.State
    requested_by: Annotated[str, From("requested_by.username")]
    approved_by: Annotated[str, From("approved_by.username")]
    revoked_by: Annotated[str | None, From("revoked_by.username")]
    used_on: date | None


class StandingApprovalRequest(Body):
    token_id: Line
    kind: Line
    tolerance: Figure = Field(description="In percent of each amount.")
    ends_on: Day
    reason: Line


@listing("tokens/", ApiToken, TokenShape, who=ANYONE, filters={"scope": "scope"})
def list_tokens(call: Call) -> QuerySet[ApiToken]:
    """Your own, and for the CCP also every token that is limited to imports. A token is created
    only in a browser, so that one cannot make another."""
    feeds = Q(scope=ApiToken.Scope.IMPORT) if call.user.is_staff else Q()
    return ApiToken.objects.filter(Q(user=call.user) | feeds)


@listing(
    "books/<book>/standing-approvals/",
    StandingApproval,
    StandingApprovalShape,
    who=OVERSEERS,
    filters={"kind": "kind", "token_id": "token"},
)
def list_standing_approvals(call: Call, book: Book) -> QuerySet[StandingApproval]:
    return book.standing_approvals.defer("moves").select_related("token")


detail(
    "get_standing_approval",
    "standing-approvals/<standing_approval>/",
    StandingApprovalShape,
    who=OVERSEERS,
)


@proposing("books/<book>/standing-approvals/")
def grant_standing_approval(
    call: Call, book: Book, body: StandingApprovalRequest
) -> standing.StandingGrant:
    """It replaces the token's earlier one for this kind."""
    token = pick("token_id", body.token_id, standing.import_tokens(), by="pk")
    return standing.StandingGrant(book, token, body.kind, body.tolerance, body.ends_on, body.reason)


@post("standing-approvals/<standing_approval>/revoke/", who=STAFF)
def revoke_standing_approval(
    call: Call, standing_approval: StandingApproval, body: Reason
) -> StandingApprovalShape:
    """One staff member is enough."""
    standing.revoke(call.user, standing_approval, body.reason)
    return StandingApprovalShape.of(standing_approval)
