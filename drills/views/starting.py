"""Setting a drill up: from a shipped scenario, changed in a form or as a file."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, get_args

from django import forms
from django.core.validators import MaxValueValidator
from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import number_text
from dmp.members.models import Member
from dmp.rulebooks import catalogue
from dmp.tables.spellings import read_number
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import MEMBERS, Operation, Page
from dmp.web.fields import Choice, Choices, Flag, Line, Moment, Number, Paragraph, PickMany
from dmp.web.values import Button
from drills.models import Drill
from drills.rules.scenario import (
    Portfolio,
    historical_shocks,
    read_scenario,
    shipped_names,
    shipped_text,
)
from drills.services import control
from drills.views.control import visible_drills

HABITS = ("absent", "late", "wide", "wrong_sign")
SURPRISES = ("thin_bidding", "no_swap_bids")
RULEBOOKS = {"rulebook": "process", "collateral_rulebook": "collateral"}
PLACE = ("currency", "time_zone", "calendar")
MOST_CLIENTS = 20


class Drills(Page):
    route = "books/<book>/drills/"
    heading = "Drills"
    tab = ("menu", 55)

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(StartDrill), self.button(StartFromToml))
        columns: Json = {"Drill": lambda drill: drill, "State": "state", "Created": "created_at"}
        yield Table("Drills", visible_drills(self.user), columns, search=["book__title"])
        yield Table("Scenarios", map(self.scenario_row, shipped_names()))

    def scenario_row(self, name: str) -> Json:
        scenario = read_scenario(shipped_text(name))
        start = Button("Set up", StartDrill.url()).asking(scenario=name)
        return {
            "Name": name,
            "Title": scenario.title,
            "Portfolios": ", ".join(scenario.defaults[0].portfolios),
            "Defaults": len(scenario.defaults),
            "Action": start if self.user.manages_defaults else None,
        }


def _live_members(door: Operation) -> QuerySet[Member]:
    return Book.live().members.current().clearing()


def _percent(label: str) -> Number:
    return Number(least=0, validators=[MaxValueValidator(100)], label=f"{label}, in percent")


def _client_count(label: str) -> Number:
    return Number(whole=True, least=0, validators=[MaxValueValidator(MOST_CLIENTS)], label=label)


def _path(text: str) -> list[Decimal]:
    try:
        return [read_number(percent) / 100 for percent in text.split()]
    except ValueError as error:
        raise Invalid.at("path", str(error)) from None


class StartDrill(Operation):
    """Everything is filled in from the scenario, so you can start at once. Seats that no person
    holds are simulated, and the defaulter is fictional."""

    route = "drills/start/"
    heading = "Start a drill"
    folds = {
        "Who takes part": ("staffed", "people", "mandatory"),
        "The CCP": ("members", *RULEBOOKS, *PLACE),
        "The defaulter": ("defaulter", "portfolios", "size", "swaps", "porting", "staying"),
        "A second default": ("second_defaulter", "second_after_days", "second_size"),
        "Market and timetable": ("shock", "path", "start", "auction_minutes"),
        "Simulated bidders and surprises": (*HABITS, *SURPRISES, "seed"),
    }

    scenario = Choice(shipped_names(), initial="basic", widget=forms.HiddenInput)
    name = Line(150, label="Title")
    source = Choice(
        [("live", "A frozen copy of our own CCP"), ("generated", "A generated CCP")], label="CCP"
    )
    staffed = Flag(label="Our own staff manage the default, not simulated staff")
    people = PickMany(
        _live_members,
        required=False,
        label="Members that take part in person",
        help_text="Choose the frozen copy above, so that they are in it.",
    )
    mandatory = PickMany(
        _live_members,
        required=False,
        label="Nominated to bid",
        help_text="None for the usual rules. The rest are invited.",
    )
    members = Number(whole=True, least=6, label="Members", help_text="Of a generated CCP.")
    rulebook = Line(help_text="A copy keeps its own rules.")
    collateral_rulebook = Line()
    currency = Line(3, required=False, help_text="Of a generated CCP. If blank, our own.")
    time_zone = Line(required=False, help_text="Such as America/New_York.")
    calendar = Line(required=False, help_text="Such as XNYS, or XNYS+XLON for both.")
    defaulter = Line(40, label="Its code")
    portfolios = Choices(get_args(Portfolio))
    size = Number(
        least=0, help_text="1 is a margin in equity of about 140m euros, dollars or pounds."
    )
    swaps = Number(whole=True, least=2, label="Number of swaps")
    porting = _client_count("Clients that port")
    staying = _client_count("Clients that are liquidated")
    second_defaulter = Line(
        40, required=False, label="Its code", help_text="It holds the same kinds of portfolio."
    )
    second_after_days = Number(whole=True, least=0, label="Business days later")
    second_size = Number(least=0, label="Size")
    shock = Choice(historical_shocks(), help_text="A scenario file can give moves of your own.")
    path = Line(label="Percent of the shock on each day", help_text="Such as 70 30.")
    start = Moment(required=False, help_text="On the drill's own clock.")
    auction_minutes = Number(whole=True, least=1)
    absent = _percent("Absent")
    late = _percent("Late")
    wide = _percent("Too wide")
    wrong_sign = _percent("With the wrong sign")
    thin_bidding = Flag(label="Too few bid for listed portfolios")
    no_swap_bids = Flag(label="Nobody bids for swaps")
    seed = Number(whole=True, least=0, help_text="The same seed gives the same drill.")

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        self.based_on = str((data or self.request.GET).get("scenario") or "basic")
        super().bind(data, files, api=api)
        for name, family in RULEBOOKS.items():
            about = self.fields[name].help_text
            self.fields[name] = Choice(catalogue.choices(Book.live(), family), help_text=about)

    def defaults(self) -> Json:
        shipped = read_scenario(shipped_text(self.based_on))
        first, last = shipped.defaults[0], shipped.defaults[-1]
        return {
            "scenario": self.based_on,
            "name": shipped.title,
            **shipped.ccp.as_json(),
            "defaulter": first.name,
            "portfolios": first.portfolios,
            "size": first.size,
            "swaps": first.swaps,
            "porting": first.clients.count("ports"),
            "staying": first.clients.count("stays"),
            "second_defaulter": "" if last is first else last.name,
            "second_after_days": last.after_days,
            "second_size": last.size,
            "shock": shipped.market.shock,
            "path": " ".join(number_text(share * 100) for share in shipped.market.path),
            "auction_minutes": shipped.timetable.auction_minutes,
            **{name: getattr(shipped.participants, name) * 100 for name in HABITS},
            **shipped.surprises.as_json(),
            "seed": shipped.seed,
        }

    def run(self, data: Json) -> Drill:
        def own(*names: str) -> Json:
            return {name: data[name] for name in names}

        seats = {name: [firm.code for firm in data[name]] for name in ("people", "mandatory")}
        staff = "people" if data["staffed"] else "simulated"
        # The form is filled in from the scenario, whose place a copy does not take.
        place = {name: data[name] for name in PLACE if data[name] and data["source"] != "live"}
        scenario = {
            "title": data["name"],
            "seed": data["seed"],
            "ccp": own("source", "members", *RULEBOOKS) | place,
            "defaults": list(self.defaulters(data)),
            "market": {"shock": data["shock"], "path": _path(data["path"])},
            "timetable": own("start", "auction_minutes") | {"staff": staff},
            "participants": seats | {name: data[name] / 100 for name in HABITS},
            "surprises": own(*SURPRISES),
        }
        return control.start(self.user, read_scenario("", scenario))

    def defaulters(self, data: Json) -> Iterator[Json]:
        book = {"portfolios": data["portfolios"], "swaps": data["swaps"]}
        clients = ["ports"] * data["porting"] + ["stays"] * data["staying"]
        yield book | {"name": data["defaulter"], "size": data["size"], "clients": clients}
        if name := data["second_defaulter"]:
            days = data["second_after_days"]
            yield book | {"name": name, "size": data["second_size"], "after_days": days}


class StartFromToml(Operation):
    route = "drills/start/toml/"
    heading = "Start from a scenario file"

    text = Paragraph(
        100_000,
        initial=shipped_text("full"),
        widget=forms.Textarea({"rows": 24, "class": "code"}),
        label="Scenario",
    )

    def run(self, data: Json) -> Drill:
        return control.start(self.user, read_scenario(data["text"]))


class StartPractice(Operation):
    """A drill of your own, in a fictional CCP, against simulated bidders. It takes a few seconds
    to build."""

    route = "drills/practice/"
    heading = "Practise bidding"
    who = MEMBERS

    def run(self, data: Json) -> Drill:
        return control.start_practice(self.user)
