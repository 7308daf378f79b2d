"""Staff: running the waterfall, reading a run, and booking it."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, get, listing, pick, post
from dmp.api.shapes import Body, Figure, From, Id, Line, MoneyShape, Shape
from dmp.approvals.api import proposing
from dmp.cases.api.portfolios import AccountLoss, LossInGroup, account_losses, by_group
from dmp.cases.api.situation import DeepestLayer
from dmp.cases.models import Case
from dmp.core.documents import Json, require_unique
from dmp.core.errors import Invalid
from dmp.jobs.services import failing
from dmp.web.doors import OVERSEERS, STAFF
from waterfall.models import Run
from waterfall.services import booking, runs


class RunState(StrEnum):
    RUNNING = "running"
    FAILED = "failed"
    REFUSED = "refused"
    FINISHED = "finished"
    BOOKED = "booked"
    REVERSED = "reversed"


def _state(run: Run) -> RunState:
    if booked := getattr(run, "booking", None):
        return RunState.REVERSED if booked.reversed_at else RunState.BOOKED
    if run.refusal or run.calculation_id:
        return RunState.REFUSED if run.refusal else RunState.FINISHED
    failed = failing(run.book, runs.run_waterfall, run_id=run.pk)
    return RunState.FAILED if failed else RunState.RUNNING


class RunSummary(Shape):
    """A `failed` run is tried again by itself. A `refused` one says why in `refusal`."""

    id: Id
    case_id: Id
    state: Annotated[RunState, From(_state)]
    is_what_if: Annotated[bool, From(lambda run: bool(run.what_if))]
    requested_at: datetime
    refusal: str
    calculation_id: Id | None
    close_out_calculation_id: Annotated[Id | None, From("close_out_id")]


class RunLayer(Shape):
    fund: str
    number: int
    title: str
    sources: list[str]
    available: MoneyShape
    used: MoneyShape
    covered: Annotated[list[LossInGroup], From(lambda layer: by_group(layer.covered))]


class MemberLoss(Shape):
    fund: str
    member: str
    contribution: MoneyShape
    assessment: MoneyShape


class RunOutcome(Shape):
    loss: MoneyShape
    deepest_layer: Annotated[DeepestLayer, From("reaches")]
    from_survivors: MoneyShape
    uncovered: MoneyShape
    surplus: MoneyShape = Field(description="Left for the defaulter's estate.")
    layers: list[RunLayer]
    members: list[MemberLoss]
    accounts: list[AccountLoss]
    working: list[str]


def _outcome(run: Run) -> RunOutcome | None:
    if not run.calculation_id:
        return None
    result = run.outcome
    funds = result.by_fund.items()
    return RunOutcome.of(
        runs.depth(run.terms, result),
        surplus=result.surplus,
        layers=[
            RunLayer.of(layer, fund=fund, number=number)
            for fund, own in funds
            for number, layer in enumerate(own.layers, start=1)
        ],
        members=[
            MemberLoss.of(paid, fund=fund, member=code)
            for fund, own in funds
            for code, paid in sorted(own.members.items())
        ],
        accounts=account_losses(run.closed),
        working=result.working,
    )


class RunShape(RunSummary):
    """One run of the waterfall. It books nothing."""

    outcome: Annotated[RunOutcome | None, From(_outcome)]


@listing("cases/<case>/runs/", Run, RunSummary, who=OVERSEERS)
def list_runs(call: Call, case: Case) -> QuerySet[Run]:
    return case.runs.select_related("booking")


@get("runs/<waterfall_run>/", who=OVERSEERS)
def get_run(call: Call, waterfall_run: Run) -> RunShape:
    return RunShape.of(waterfall_run)


@post("cases/<case>/runs/", who=STAFF, status=202)
def run_waterfall(call: Call, case: Case) -> RunShape:
    """It runs in the background: read it until its state is no longer `running`."""
    return RunShape.of(runs.request(call.user, case))


class FurtherLoss(Body):
    group: Line
    amount: Figure = Field(description="A gain is negative.")


class WhatIfRequest(Body):
    further_losses: list[FurtherLoss] = []
    collateral: Annotated[Figure, Field(ge=0)] | None = Field(
        None, description="What the defaulter's house collateral would fetch."
    )


@post("cases/<case>/what-ifs/", who=STAFF, status=202)
def run_what_if(call: Call, case: Case, body: WhatIfRequest) -> RunShape:
    """A run with other figures. It can never be booked."""
    require_unique("further_losses", (each.group for each in body.further_losses))
    supposed: Json = {}
    for place, each in enumerate(body.further_losses):
        field = f"further_losses[{place}]"
        pick(f"{field}.group", each.group, case.groups.all(), "group__code")
        amount = call.book.exact(f"{field}.amount", each.amount)
        supposed.setdefault("further_losses", {})[each.group] = amount.text
    if body.collateral is not None:
        supposed["collateral"] = call.book.exact("collateral", body.collateral).text
    if not supposed:
        raise Invalid.at("further_losses", "Give a further loss, or a value for the collateral.")
    return RunShape.of(runs.request(call.user, case, supposed))


@proposing("runs/<waterfall_run>/book/")
def book_run(call: Call, waterfall_run: Run) -> booking.BookWaterfall:
    """Charges every payer, and sends each member its statement."""
    return booking.BookWaterfall(waterfall_run)
