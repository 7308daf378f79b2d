"""Drills in `/api/v2/`. A drill's `book` opens every other resource inside it."""

from datetime import datetime
from typing import Annotated

from django.db.models import QuerySet
from pydantic import Field

from dmp.api.endpoints import Call, detail, get, listing, paged, post
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, Doubtful, From, Id, Line, Shape
from dmp.books.models import Book
from dmp.core.errors import Invalid
from dmp.core.toml import read_toml
from dmp.notices.api import questioned
from dmp.web.doors import ANYONE, MEMBERS, OVERSEERS, STAFF
from drills.access import visible_drills
from drills.models import Drill
from drills.rules.scenario import as_toml, read_scenario, shipped_names, shipped_text
from drills.services import building, control


class DrillShape(Shape):
    id: Id
    book: Annotated[str, From("book.slug")]
    title: Annotated[str, From("book.title")]
    state: Drill.State
    seed: Annotated[int, From(lambda drill: drill.scenario.seed)]
    now: Annotated[datetime, From(lambda drill: drill.book.now())] = Field(
        description="On the drill's own clock."
    )
    clock_speed: Annotated[int, From("book.clock_speed")] = Field(description="0 is paused.")
    error: str = Field(description="Why it has stopped.")
    created_at: datetime


@listing("drills/", Drill, DrillShape, who=ANYONE, filters={"state": "state"})
def list_drills(call: Call) -> QuerySet[Drill]:
    return visible_drills(call.user)


detail("get_drill", "drills/<drill>/", DrillShape, who=ANYONE)


class ShippedScenario(Shape):
    name: str
    title: str
    text: str = Field(description="Its TOML, to change and start from.")


@paged("drills/scenarios/", ShippedScenario, who=OVERSEERS)
def list_scenarios(call: Call, query: Paging) -> Shape:
    texts = {name: shipped_text(name) for name in shipped_names()}
    found = [
        ShippedScenario(name=name, title=read_scenario(text).title, text=text)
        for name, text in texts.items()
    ]
    return page_from(ShippedScenario, found, query)


class DrillRequest(Doubtful):
    """Give `scenario` or `text`."""

    scenario: Line | None = Field(None, description="The name of a shipped one.")
    text: Annotated[str, Field(max_length=100_000)] | None = Field(
        None, description="A scenario file of your own, in TOML."
    )
    title: Line | None = None
    seed: int | None = Field(None, strict=True, description="The same seed gives the same drill.")
    files: dict[Line, Annotated[str, Field(max_length=5_000_000)]] = Field(
        default_factory=dict, description="The CSV text of each file that the scenario names."
    )


@post("drills/", who=STAFF, status=202)
def start_drill(call: Call, body: DrillRequest) -> DrillShape:
    """It is built in the background. Seats that no person holds are simulated. It asks first if
    the CCP's data cannot support the scenario."""
    if bool(body.scenario) == bool(body.text):
        raise Invalid.at("scenario", "Give the name of a scenario, or the text of one.")
    changes = body.model_dump(include={"title", "seed"}, exclude_none=True)
    scenario = read_scenario(body.text or shipped_text(body.scenario or ""), changes)
    files = {name: text.encode() for name, text in body.files.items()}
    limits = building.prepare(scenario, files).limits
    with questioned(call, body, "Start a drill", lambda: limits, case=None):
        return DrillShape.of(control.start(call.user, scenario, files=files))


class DrillSettings(Shape):
    text: Annotated[str, From(lambda drill: as_toml(drill.scenario))] = Field(
        description="Its scenario as it now stands, in TOML."
    )
    people: Annotated[list[str], From(lambda drill: drill.scenario.participants.people)]
    limits: list[str] = Field(description="What the CCP's data could not support.")
    surprises: Annotated[
        list[str], From(lambda drill: [each["text"] for each in drill.surprised.values()])
    ] = Field(description="What they have done so far.")


@get("drills/<drill>/settings/", who=OVERSEERS)
def get_drill_settings(call: Call, drill: Drill) -> DrillSettings:
    return DrillSettings.of(drill)


class DrillSettingsRequest(Body):
    text: Annotated[str, Field(max_length=100_000)] = Field(
        description="The keys to change, in TOML, such as `surprises.missing_price = true`."
    )


@post("drills/<drill>/settings/", who=STAFF)
def change_drill_settings(call: Call, drill: Drill, body: DrillSettingsRequest) -> DrillSettings:
    """They apply from now on."""
    control.change_settings(call.user, drill, read_toml(body.text, "text"))
    return DrillSettings.of(drill)


class DrillPeopleRequest(Body):
    member: Line = Field(description="The code of a member of the live CCP.")
    seat: Line | None = Field(None, description="In a generated CCP, the firm that they act for.")


@post("drills/<drill>/people/", who=STAFF)
def add_drill_people(call: Call, drill: Drill, body: DrillPeopleRequest) -> DrillSettings:
    """The member's people replace its simulated person, whose open bids are withdrawn."""
    member = Book.live().members.current().filter(code=body.member).first()
    seat = drill.book.members.current().clearing().filter(code=body.seat).first()
    if member is None or (body.seat and seat is None):
        raise Invalid.at("seat" if member else "member", "This is not a current member.")
    control.add_people(call.user, drill, member, seat)
    return DrillSettings.of(drill)


@post("drills/practice/", who=MEMBERS, status=202)
def start_practice(call: Call) -> DrillShape:
    """A drill of your own in a fictional CCP, in which to try a bidding program."""
    return DrillShape.of(control.start_practice(call.user, limited=True))


class ClockRequest(Body):
    speed: Annotated[int, Field(strict=True, ge=0, le=600)] = Field(
        description="0 pauses; 60 is an hour a minute."
    )
    skip_minutes: Annotated[int, Field(strict=True, ge=0, le=200_000)] = 0


@post("drills/<drill>/clock/", who=STAFF)
def set_drill_clock(call: Call, drill: Drill, body: ClockRequest) -> DrillShape:
    control.change_clock(call.user, drill, body.speed, body.skip_minutes)
    return DrillShape.of(drill)


@post("drills/<drill>/finish/", who=STAFF | MEMBERS, status=202)
def finish_drill(call: Call, drill: Drill) -> DrillShape:
    """Simulated staff take over, move the clock past every deadline, and book the loss. A member
    can do this only in its own practice."""
    control.hurry(call.user, drill)
    return DrillShape.of(drill)


@post("drills/<drill>/resume/", who=STAFF)
def resume_drill(call: Call, drill: Drill) -> DrillShape:
    """First mend what stopped it."""
    control.resume(call.user, drill)
    return DrillShape.of(drill)
