"""Practising alone, in `/api/v2/`. Only the user who started an exercise can see it."""

from datetime import datetime
from typing import Annotated, Literal

from django.db.models import QuerySet
from pydantic import Field

from auctions.api.bids import BidLine
from auctions.rules.terms import Line as Priced
from collateral.api.pools import HoldingValueShape, LimitBreachShape
from dmp.api.endpoints import Call, get, listing, post
from dmp.api.shapes import Body, Exact, From, Id, Line, MoneyShape, Shape
from dmp.core import limits
from dmp.core.errors import Invalid
from dmp.members.models import Member
from dmp.web.doors import MEMBERS
from drills.models import Exercise
from drills.rules.debrief import comparison
from drills.rules.exercises import YOU
from drills.rules.trial_pool import ASSETS, LARGEST
from drills.services import practice


class PracticeLot(Shape):
    """Amounts are for one unit."""

    unit: str
    currency: str
    units: Annotated[int | None, From("known_units")] = Field(description="Null if it is secret.")
    min_units: int
    guide: Exact
    announced: Annotated[dict[str, Exact], From(lambda lot: lot.announced())]
    columns: Annotated[list[str], From("mechanism.columns")] = Field(description="Of a line.")


class ExerciseShape(Shape):
    id: Id
    member: Annotated[str, From("firm.code")]
    format: str
    started_at: datetime
    judged: Annotated[bool, From(lambda exercise: bool(exercise.lines))]
    lot: PracticeLot


class PracticeEnding(Shape):
    """`cost` is the share of the loss, plus the fine, less the premium."""

    won: Annotated[int, From("own.won")]
    missed: Annotated[int, From("own.missed")]
    grade: Annotated[str | None, From("own.grade")]
    classes: Annotated[dict[str, Exact], From("own.classes")]
    premium: MoneyShape = Field(description="Earned against the guide value.")
    fine: Annotated[MoneyShape, From("own.fine")]
    share_of_loss: MoneyShape
    cost: MoneyShape


class PracticeLine(Shape):
    yours: Annotated[bool, From(lambda each: each.line.by == YOU)]
    units: Annotated[int | None, From("line.units")]
    price: Exact = Field(description="On the side that traded.")
    counts: Annotated[bool, From("result.counts")]
    won: Annotated[int, From("result.won")]


class PracticeResult(Shape):
    side: Literal["bid", "ask"]
    rank: int
    comparison: list[str]
    ladder: list[PracticeLine]
    with_bid: PracticeEnding
    without: PracticeEnding
    saved: MoneyShape = Field(description="Against not bidding. Negative if the bid cost more.")


class JudgedExercise(ExerciseShape):
    result: PracticeResult | None


def _whole(exercise: Exercise) -> JudgedExercise:
    if not exercise.lines:
        return JudgedExercise.of(exercise, result=None)
    found = exercise.debrief()
    result = PracticeResult.of(found, comparison=comparison(exercise.lot, found))
    return JudgedExercise.of(exercise, result=result)


@listing("exercises/", Exercise, ExerciseShape, who=MEMBERS, filters={"format": "format"})
def list_exercises(call: Call) -> QuerySet[Exercise]:
    return practice.exercises(call.user)


@get("exercises/<exercise>/", who=MEMBERS)
def get_exercise(call: Call, exercise: Exercise) -> JudgedExercise:
    return _whole(exercise)


class ExerciseRequest(Body):
    format: Line = Field(description="Any auction format, such as `two_way`.")
    thin: bool = Field(False, description="Few others bid, so units may stay unsold.")


@post("members/<firm>/exercises/", who=MEMBERS, status=201, scope="bid")
def start_exercise(call: Call, firm: Member, body: ExerciseRequest) -> JudgedExercise:
    """A fictional lot under the CCP's rules. A firm can start 50 in a day, and its latest 50 are
    kept."""
    return _whole(practice.start(call.user, firm, body.format, thin=body.thin))


class PracticeBidRequest(Body):
    lines: Annotated[list[BidLine], Field(min_length=1, max_length=limits.BID_LINES)]


@post("exercises/<exercise>/bid/", who=MEMBERS, scope="bid")
def bid_in_exercise(call: Call, exercise: Exercise, body: PracticeBidRequest) -> JudgedExercise:
    """The auction closes with this bid."""
    lines = [Priced(**vars(each)) for each in body.lines]
    return _whole(practice.bid(call.user, exercise, lines))


Whole = Annotated[int, Field(strict=True, ge=0, le=LARGEST)]


class TrialPoolRequest(Body):
    margin: Whole
    holdings: dict[Line, Whole] = Field(description=f"By asset: {', '.join(ASSETS)}.")


class TrialPool(Shape):
    total: Annotated[MoneyShape, From("pool.total")]
    surplus: MoneyShape
    holdings: dict[str, HoldingValueShape]
    breaches: Annotated[list[LimitBreachShape], From("pool.breaches")]
    working: Annotated[list[str], From("pool.working")]


@post("members/<firm>/practice-collateral/", who=MEMBERS, scope="read")
def try_practice_collateral(call: Call, firm: Member, body: TrialPoolRequest) -> TrialPool:
    """Values fictional assets under the CCP's rules. Nothing is saved."""
    if unknown := sorted(body.holdings.keys() - ASSETS.keys()):
        raise Invalid.at("holdings", f"{unknown[0]!r} is not one of {', '.join(ASSETS)}")
    trial = practice.try_collateral(firm.book, body.holdings, body.margin)
    valued = trial.pool.holdings
    by_code = {code: valued[each.name] for code, each in ASSETS.items() if each.name in valued}
    return TrialPool.of(trial, holdings=by_code)
