"""Staff: sizing a fund, and the stress model that stands in for the risk system."""

from datetime import date
from enum import StrEnum
from typing import Annotated, Literal

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, listing, post
from dmp.api.shapes import Body, Day, Exact, From, Id, Line, MoneyShape, Reason, Shape
from dmp.approvals.api import proposing
from dmp.books.models import Book
from dmp.members import funds
from dmp.web.doors import OVERSEERS, STAFF
from waterfall.models import Sizing, StressRun
from waterfall.services import sizing as sizings
from waterfall.services import stress_model


class Progress(StrEnum):
    RUNNING = "running"
    REFUSED = "refused"
    FINISHED = "finished"


def _progress(work: Sizing | StressRun) -> Progress:
    if work.refusal:
        return Progress.REFUSED
    return Progress.FINISHED if work.result else Progress.RUNNING


class InFundRequest(Body):
    fund: Line | None = Field(None, description="Needed if there are several.")

    def fund_of(self, book: Book) -> str:
        return funds.chosen(self.fund, funds.with_groups(book))


class SizingSummary(Shape):
    """A `refused` sizing says why in `refusal`, and cannot be published."""

    id: Id
    book: Annotated[str, From("book.slug")]
    fund: str
    start: date
    end: date
    state: Annotated[Progress, From(_progress)]
    refusal: str
    requested_on: date
    published_on: date | None
    size: Annotated[MoneyShape | None, From(lambda one: one.outcome.size if one.result else None)]
    model_notes: list[str] = Field(
        description="Where the CCP's own stress model stood in, and what it missed."
    )


class SizedContribution(Shape):
    member: str
    exposure: MoneyShape
    contribution: MoneyShape


class SizingOutcome(Shape):
    driving_day: Annotated[date | None, From("driver.date")]
    driving_scenario: Annotated[str, From("driver.scenario")]
    driving_defaulters: Annotated[list[str], From("driver.defaulters")]
    joint_risk: Annotated[MoneyShape, From("driver.risk")]
    contributions: list[SizedContribution]
    working: list[str]


def _outcome(sizing: Sizing) -> SizingOutcome | None:
    if not sizing.result:
        return None
    found = sizing.outcome
    shares = [
        SizedContribution.of(None, member=code, exposure=found.exposures[code], contribution=amount)
        for code, amount in sorted(found.contributions.items())
    ]
    return SizingOutcome.of(found, contributions=shares)


class SizingShape(SizingSummary):
    outcome: Annotated[SizingOutcome | None, From(_outcome)]
    stress_run_ids: Annotated[
        list[Id], From(lambda each: list(each.stress_runs.values_list("pk", flat=True)))
    ]


@listing("books/<book>/sizings/", Sizing, SizingSummary, who=OVERSEERS, filters={"fund": "fund"})
def list_sizings(call: Call, book: Book) -> QuerySet[Sizing]:
    return book.sizings.all()


detail("get_sizing", "sizings/<sizing>/", SizingShape, who=OVERSEERS)


class SizingRequest(InFundRequest):
    start: Day | None = Field(None, description="By default, the last calendar quarter's.")
    end: Day | None = Field(None, description="By default, the last calendar quarter's.")


@post("books/<book>/sizings/", who=STAFF, status=202)
def size_fund(call: Call, book: Book, body: SizingRequest) -> SizingShape:
    """It runs in the background: read it until its state is no longer `running`."""
    start, end = sizings.last_quarter(book.today())
    period = (body.start or start, body.end or end)
    return SizingShape.of(sizings.request(call.user, book, *period, body.fund_of(book)))


@proposing("sizings/<sizing>/publish/")
def publish_sizing(call: Call, sizing: Sizing) -> sizings.PublishSizing:
    """Members are told, and each is called or refunded the difference."""
    return sizings.PublishSizing(sizing)


class StressRunSummary(Shape):
    """A run that was discarded is `refused` too."""

    id: Id
    book: Annotated[str, From("book.slug")]
    fund: str
    date: date
    state: Annotated[Progress, From(_progress)]
    refusal: str


class LargestMoveShape(Shape):
    factor: str
    days: int
    direction: Literal["up", "down"]
    move: Exact
    unit: Literal["%", "bp", "points"]
    ended_on: date | None
    history_from: date


class AccountStressShape(Shape):
    account: str
    member: str
    margin: MoneyShape
    loss: MoneyShape = Field(description="In its worst scenario.")
    scenario: str
    is_complete: bool
    unpriced: list[str] = Field(description="The instruments that count as no loss.")


class StressOutcomeShape(Shape):
    scenarios: Annotated[list[str], From(lambda found: sorted(found.risks))]
    largest_moves: list[LargestMoveShape]
    accounts: list[AccountStressShape]
    method: str
    gaps: list[str]


class StressRunShape(StressRunSummary):
    outcome: Annotated[
        StressOutcomeShape | None, From(lambda run: run.outcome if run.result else None)
    ]


@listing(
    "books/<book>/stress-runs/",
    StressRun,
    StressRunSummary,
    who=OVERSEERS,
    filters={"fund": "fund", "date": "date"},
)
def list_stress_runs(call: Call, book: Book) -> QuerySet[StressRun]:
    return book.stress_runs.all()


detail("get_stress_run", "stress-runs/<stress_run>/", StressRunShape, who=OVERSEERS)


@post("books/<book>/stress-runs/", who=STAFF, status=202)
def run_stress_model(call: Call, book: Book, body: InFundRequest) -> StressRunShape:
    """On today's positions, in the background. From then on it also runs each evening."""
    return StressRunShape.of(stress_model.request(call.user, book, body.fund_of(book)))


@proposing("stress-runs/<stress_run>/discard/")
def discard_stress_run(call: Call, stress_run: StressRun, body: Reason) -> stress_model.DiscardRun:
    """It no longer counts, and an unpublished sizing that read it cannot be published."""
    return stress_model.DiscardRun(stress_run, body.reason)
