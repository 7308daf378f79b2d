"""The defaulter's client accounts. A client acts on its own, and a replacement member on the one
that it is asked to take. Staff may record what either told them."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, get, listing, pick, post
from dmp.api.shapes import Body, Figure, From, Id, Line, Moment, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.api.cases import CaseShape
from dmp.cases.models import Case, CaseAccount
from dmp.cases.services import porting, undo
from dmp.core.money import Money
from dmp.members.models import Account
from dmp.web.doors import ANYONE, MEMBERS, STAFF


def _once_liquidated(name: str) -> Callable[[CaseAccount], Money | None]:
    return lambda each: None if each.loss is None else each.book.money(getattr(each, name))


class ClientAccount(Shape):
    """A liquidated one has a `loss` and a `surplus` once the waterfall is booked."""

    id: Id
    case_id: Id
    account: Annotated[str, From("account.label")]
    kind: Annotated[Account.Kind, From("account.kind")]
    status: CaseAccount.Status
    porting_ends_at: Annotated[datetime, From("case.porting_ends_at")]
    replacement: Annotated[str | None, From("replacement.code")]
    accepted_at: datetime | None
    ported_to: Annotated[str | None, From("ported_to.label")]
    loss: Annotated[MoneyShape | None, From(_once_liquidated("loss"))]
    surplus: Annotated[MoneyShape | None, From(_once_liquidated("surplus"))]
    returned: Annotated[MoneyShape | None, From(_once_liquidated("returned"))]


class Requirement(Shape):
    """`licensed` comes for each `group`, which is null for instruments that have none yet."""

    code: porting.RequirementCode
    text: str
    met: bool
    group: str | None
    shortfall: MoneyShape | None


class PortingRequirements(Shape):
    margin: MoneyShape
    collateral: MoneyShape
    requirements: list[Requirement]


class ElectionRequest(Body):
    replacement: Line = Field(description="The code of a clearing member.")
    all_agree: bool = Field(False, description="Every client of an omnibus account agrees.")


class PortingAnswer(Body):
    accept: bool
    cover: Figure = Field(Decimal(0), ge=0, description="For any shortfall of margin.")


class PortingExtension(Reason):
    until: Moment


@listing(
    "books/<book>/client-accounts/",
    CaseAccount,
    ClientAccount,
    who=ANYONE,
    filters={"case_id": "case", "status": "status", "account": "account__label"},
)
def list_client_accounts(call: Call, book: Book) -> QuerySet[CaseAccount]:
    """Those of members in default."""
    return access.porting_accounts(call.user).filter(case__book=book).select_related("case__book")


detail("get_client_account", "client-accounts/<client>/", ClientAccount, who=ANYONE)


@get("client-accounts/<client>/requirements/", who=ANYONE)
def get_porting_requirements(call: Call, client: CaseAccount) -> PortingRequirements:
    """What must be true before an account that awaits porting can port."""
    porting.check_awaiting(client)
    margin, collateral = porting.margin_and_collateral(client)
    each = list(porting.each_requirement(client))
    return PortingRequirements.of(client, margin=margin, collateral=collateral, requirements=each)


@post("client-accounts/<client>/elect/", who=STAFF | MEMBERS)
def elect_porting(call: Call, client: CaseAccount, body: ElectionRequest) -> ClientAccount:
    replacement = pick("replacement", body.replacement, call.book.members.current().clearing())
    porting.elect_porting(call.user, client, replacement, all_agree=body.all_agree)
    return ClientAccount.of(client)


@post("client-accounts/<client>/answer/", who=STAFF | MEMBERS)
def answer_porting(call: Call, client: CaseAccount, body: PortingAnswer) -> ClientAccount:
    """As the replacement member."""
    porting.answer(call.user, client, accept=body.accept, cover=body.cover)
    return ClientAccount.of(client)


@post("client-accounts/<client>/terminate/", who=STAFF | MEMBERS)
def terminate_client_account(call: Call, client: CaseAccount) -> ClientAccount:
    """It is liquidated. Its collateral covers only its own loss, and the rest is returned."""
    porting.terminate(call.user, client)
    return ClientAccount.of(client)


@proposing("client-accounts/<client>/port/")
def port_client_account(call: Call, client: CaseAccount) -> porting.Port:
    return porting.Port(client)


class SurplusReturn(Body):
    """With `by_bank` it becomes a disbursement. Otherwise the client has it already."""

    by_bank: bool = False


@post("client-accounts/<client>/return-surplus/", who=STAFF)
def return_surplus(call: Call, client: CaseAccount, body: SurplusReturn) -> ClientAccount:
    """Gives the client what its account's loss left of its collateral."""
    porting.return_surplus(call.user, client, by_bank=body.by_bank)
    return ClientAccount.of(client)


@proposing("client-accounts/<client>/reverse-surplus/")
def reverse_surplus(call: Call, client: CaseAccount, body: Reason) -> undo.ReverseSurplus:
    """For a return that was recorded by mistake."""
    return undo.ReverseSurplus(client, body.reason)


@post("cases/<case>/extend-porting/", who=STAFF)
def extend_porting(call: Call, case: Case, body: PortingExtension) -> CaseShape:
    porting.extend(call.user, case, body.until, body.reason)
    return CaseShape.of(case)
