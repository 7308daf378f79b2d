from collections.abc import Iterator
from typing import get_args

from django.core.validators import MaxValueValidator
from django.http import HttpResponse
from django.urls import reverse

from dmp.audit.views import events_table
from dmp.core.documents import Json
from dmp.jobs.views import job_failures
from dmp.members import access as members
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, MEMBERS, STAFF, Done, Download, Operation, Page, Subject, subjects
from dmp.web.exports import attachment
from dmp.web.fields import Choice, Line, Number, Pick
from dmp.web.layout import Drawn
from dmp.web.values import Button, Link
from drills.access import visible_drills
from drills.models import Drill
from drills.rules.scenario import (
    Portfolio,
    as_toml,
)
from drills.services import control
from drills.services.autopilot import play_drill
from drills.views.disclosures import drill_figures
from drills.views.settings import SURPRISES, AddPeople, ChangeDrillSettings
from drills.world.markets import home_of

subjects.add("drill", Subject(visible_drills))


class DrillPage(Page):
    route = "drills/<drill>/"
    heading = "Control"
    tab = ("drill", 0)
    who = ANYONE
    drill: Drill

    def title(self) -> str:
        return str(self.drill)

    def blocks(self) -> Iterator[Block]:
        drill, book = self.drill, self.book
        if drill.error:
            yield Note(f"The drill has stopped. {drill.error}", "bad")
            yield Buttons(self.button(Resume))
        elif failures := job_failures(self, play_drill, turn=drill.turn):
            yield from failures
        elif drill.state == Drill.State.BUILDING:
            yield Note("Building the drill's CCP. This page updates itself.", "next")
        elif book in members.books(self.user):
            yield Buttons(Button("Go to the drill", book.get_absolute_url()))
        yield Facts(
            {
                "State": drill.state,
                "Clock": book.now(),
                "Speed": book.clock_speed or "Paused",
                "Seed": drill.scenario.seed,
            }
        )
        if not self.user.is_staff:
            return
        running = drill.state == Drill.State.RUNNING
        levers = (SetClock, MoveMarket, AddDefault, Hurry) if running else ()
        yield Buttons(*map(self.button, levers), self.button(ScenarioFile))
        if running:
            data = Button("Import data into the drill", reverse("Imports", args=[book.slug]))
            yield Drawn(Buttons(self.button(AddPeople), self.button(ChangeDrillSettings), data))
        yield Table(
            "Defaulters",
            drill.scenario.defaults,
            {
                "Member": "name",
                "After business days": "after_days",
                "Portfolios": lambda plan: (
                    "Its own risk"
                    if plan.real
                    else [*plan.files.values()] or plan.groups or plan.portfolios
                ),
                "Case": lambda plan: (
                    book.cases.filter(member__code=plan.name).first()
                    or Link("Not declared yet", book.get_absolute_url())
                ),
            },
        )
        yield from drill_figures(drill)
        yield from self.limits_and_surprises()
        yield events_table("What has happened", book.events.all())

    def limits_and_surprises(self) -> Iterator[Block]:
        drill = self.drill
        if drill.limits:
            yield Table(
                "limits|What the CCP's data could not support", drill.limits, {"Limit": str}
            )
        chosen = {name for name, is_on in drill.scenario.surprises if is_on}
        if names := [name for name in SURPRISES if name in chosen or name in drill.surprised]:
            columns: Json = {
                "Surprise": lambda name: ChangeDrillSettings.base_fields[name].label,
                "So far": lambda name: (
                    drill.surprised.get(name, {}).get("text")
                    or ("In every such auction." if "bid" in name else "Still to come.")
                ),
            }
            yield Table("Surprises", names, columns)


class ScenarioFile(Download):
    """Play it again with `dmp drill run FILE`, or under Start from a scenario file."""

    route = "drills/<drill>/scenario/"
    heading = "Download the scenario"
    drill: Drill

    def file(self) -> HttpResponse:
        return attachment(self.book, str(self.drill), "toml", as_toml(self.drill.scenario).encode())


class Lever(Operation):
    drill: Drill

    def check(self) -> None:
        control.check_controller(self.user, self.drill)


class Resume(Lever):
    """First mend what stopped it, in the drill's own pages."""

    route = "drills/<drill>/resume/"
    heading = "Resume the drill"

    def check(self) -> None:
        control.check_resumable(self.drill)

    def run(self, data: Json) -> None:
        control.resume(self.user, self.drill)


class SetClock(Lever):
    route = "drills/<drill>/clock/"
    heading = "Pause or speed up"
    speed = Number(
        whole=True,
        least=0,
        initial=1,
        validators=[MaxValueValidator(600)],
        help_text="0 pauses; 60 is an hour a minute.",
    )
    skip_minutes = Number(whole=True, least=0, initial=0, validators=[MaxValueValidator(200_000)])

    def stored(self) -> Json:
        return {"Speed": self.book.clock_speed}

    def run(self, data: Json) -> None:
        control.change_clock(self.user, self.drill, **data)


class MoveMarket(Lever):
    route = "drills/<drill>/market/"
    heading = "Move the market"
    equity = Number(
        least=-99,
        initial=0,
        validators=[MaxValueValidator(1000)],
        label="Equities, in percent",
        help_text="All prices, where the CCP has no risk factor named EQUITY.",
    )
    rates = Number(
        least=-1000,
        initial=0,
        validators=[MaxValueValidator(1000)],
        label="Interest rates, in basis points",
    )
    dollar = Number(
        least=-99,
        initial=0,
        validators=[MaxValueValidator(1000)],
        label="The FX future's rate, in percent",
        help_text="Dollars per 1 of the CCP's currency, or euros per dollar.",
    )

    def run(self, data: Json) -> None:
        home = home_of(self.book)
        factors = {
            "EQUITY": "equity",
            f"{home.currency} 10Y": "rates",
            f"FX {home.foreign}": "dollar",
        }
        control.shock(
            self.user, self.drill, {factor: float(data[name]) for factor, name in factors.items()}
        )


class AddDefault(Lever):
    """A fictional firm falls in the market as it stands. Move the market to deepen its loss."""

    route = "drills/<drill>/defaults/"
    heading = "Add a default"
    name = Line(40, initial="ZIRCON")
    portfolio = Choice(get_args(Portfolio), initial="equity")
    group = Pick(
        lambda door: door.book.groups.all(),
        required=False,
        label="Or this group",
        help_text="Only in a copy of the live CCP.",
    )
    size = Number(least=0, initial=1)

    def run(self, data: Json) -> None:
        book = {
            "portfolios": [data["portfolio"]],
            "groups": [data["group"].code] if data["group"] else [],
        }
        control.add_default(
            self.user, self.drill, {"name": data["name"], "size": data["size"]} | book
        )


class Hurry(Lever):
    """Simulated staff take over, move the clock past every deadline, and book the loss."""

    route = "drills/<drill>/finish/"
    heading = "Play to the end"
    who = STAFF | MEMBERS

    def run(self, data: Json) -> Done:
        control.hurry(self.user, self.drill)
        return Done(
            "The drill is playing to its end. Statements appear in a moment.",
            self.book.get_absolute_url(),
        )
