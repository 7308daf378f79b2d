"""The case at a glance, and the owners of its steps."""

from datetime import date, datetime
from typing import Annotated

from dmp.api.endpoints import Call, get, pick, post
from dmp.api.shapes import Body, From, Id, Line, MoneyShape, Shape, Subject
from dmp.cases.models import Case
from dmp.cases.registries import PhaseCode, StepCode
from dmp.cases.rules.cover import Payer
from dmp.cases.services import owners
from dmp.cases.situation import Situation, Task
from dmp.users.models import User
from dmp.web.doors import OVERSEERS, STAFF


class DeepestLayer(Shape):
    """The last layer of the waterfall that pays. `sources` are the rulebook's codes for what it
    draws on, and are empty if there is nothing to pay."""

    sources: list[str]
    title: str


class LayerInUse(Shape):
    title: str
    sources: list[str]
    holds: MoneyShape
    used: MoneyShape


class FundInUse(Shape):
    """`headroom` is how much further the loss can grow within the layer that pays now."""

    fund: str
    layers: Annotated[list[LayerInUse], From("funded")]
    headroom: Annotated[MoneyShape, From("headroom.amount")]
    uncovered: MoneyShape


class WhoPays(Shape):
    defaulter: MoneyShape
    ccp: MoneyShape
    contributions: MoneyShape
    assessments: MoneyShape


class Phase(Shape):
    code: Annotated[PhaseCode, From("phase_code")]
    text: Annotated[str, From("phase")]


class GroupStanding(Shape):
    """`open_risk` is the last known margin of the open book, and `open_risk_source` says whose."""

    portfolio_id: Annotated[Id, From("portfolio.pk")]
    group: Annotated[str, From("portfolio.group.code")]
    phase: Annotated[Phase, From(lambda line: line)]
    holding_ends: Annotated[datetime, From("due")]
    loss: MoneyShape | None
    open_positions: int
    open_risk: Annotated[MoneyShape | None, From("risk.margin")]
    open_risk_source: Annotated[str | None, From("risk.source")]


class LowestBalance(Shape):
    """Of one currency's cash, from today on. Below zero it is a shortfall."""

    lowest: MoneyShape
    day: date


class OwnedStep(Shape):
    """`key` stays the same while the step waits."""

    key: Annotated[str, From("step.key")]
    code: Annotated[StepCode, From("step.code")]
    text: Annotated[str, From("step.text")]
    due: Annotated[datetime | None, From("step.due")]
    subject: Annotated[Subject | None, From(lambda task: Subject.of_page(task.step.url))]
    owner: Annotated[str | None, From("owner.username")]


def _who_pays(situation: Situation) -> dict[str, object] | None:
    cover = situation.cover
    return {each.name.lower(): cover.paid[each] for each in Payer} if cover else None


class SituationShape(Shape):
    """`loss` and `paid` are null while a price is missing."""

    at: datetime
    loss: Annotated[MoneyShape | None, From("cover.loss")]
    booked_at: Annotated[datetime | None, From("cover.booked_at")]
    paid: Annotated[WhoPays | None, From(_who_pays)]
    funds: Annotated[list[FundInUse], From(lambda own: own.cover.funds if own.cover else [])]
    groups: list[GroupStanding]
    liquidity: list[LowestBalance]
    warnings: list[str]
    steps: Annotated[list[OwnedStep], From("tasks")]


class OwnerRequest(Body):
    step: Line
    owner: Line | None


@get("cases/<case>/situation/", who=OVERSEERS)
def get_situation(call: Call, case: Case) -> SituationShape:
    """The overview's figures. Its steps include the notices due to the regulator."""
    return SituationShape.of(Situation(case))


@post("cases/<case>/step-owners/", who=STAFF)
def assign_step(call: Call, case: Case, body: OwnerRequest) -> OwnedStep:
    """Takes a step's `key`, and a staff member's username or null for nobody."""
    step = Situation(case).task(body.step).step
    owner = pick("owner", body.owner, User.active_staff(), "username") if body.owner else None
    owners.assign(call.user, case, step, owner)
    return OwnedStep.of(Task(step, owner))
