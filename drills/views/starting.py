"""Setting a drill up: from a shipped scenario, changed in a form or as a file."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any, get_args

from django import forms
from django.core.validators import MaxValueValidator

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import number_text
from dmp.notices.safeguards import Questioned
from dmp.rulebooks import catalogue
from dmp.tables.spellings import read_number
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import MEMBERS, Page
from dmp.web.fields import Choice, Choices, Line, Moment, Number, Paragraph, PickMany
from dmp.web.values import Button
from drills.access import visible_drills
from drills.models import Drill
from drills.rules.scenario import (
    Portfolio,
    Risk,
    Scenario,
    historical_shocks,
    merged,
    read_scenario,
    shipped_names,
    shipped_text,
)
from drills.services import building, control
from drills.views.settings import HABITS, SURPRISES, Settings, clearing_members

RULEBOOKS = {"rulebook": "process", "collateral_rulebook": "collateral"}
PLACE = ("currency", "time_zone", "calendar")
BOOK = ("portfolios", "groups", "risk", "size", "margin", "swaps")
MOST_CLIENTS = 20


class Drills(Page):
    route = "books/<book>/drills/"
    heading = "Drills"
    tab = ("menu", 55)
    names_seats = False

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


def _client_count(label: str) -> Number:
    return Number(whole=True, least=0, validators=[MaxValueValidator(MOST_CLIENTS)], label=label)


def _path(text: str) -> list[Decimal]:
    try:
        return [read_number(percent) / 100 for percent in text.split()]
    except ValueError as error:
        raise Invalid.at("path", str(error)) from None


class Starting(Questioned):
    """Says what the CCP's data cannot support before it makes anything."""

    def scenario_from(self, data: Json) -> Scenario:
        raise NotImplementedError

    @cached_property
    def handed_in(self) -> dict[str, bytes]:
        return {each.name: each.read() for each in self.cleaned_data.get("position_files", ())}

    def doubts(self, data: Json) -> list[str]:
        found = building.prepare(self.scenario_from(data), self.handed_in).limits
        again = found and self.handed_in and not self.api
        return [*found, *(["Choose the files again to go on."] if again else [])]

    def run(self, data: Json) -> Drill:
        return control.start(self.user, self.scenario_from(data), files=self.handed_in)


class StartDrill(Starting, Settings):
    """Everything is filled in from the scenario, so you can start at once. Seats that no person
    holds are simulated, and the defaulter is fictional."""

    route = "drills/start/"
    heading = "Start a drill"
    folds = {
        "Who takes part": ("staffed", "people", "mandatory", "mandatory_in"),
        "The CCP": ("members", *RULEBOOKS, *PLACE),
        "The defaulter": ("defaulter", *BOOK, "porting", "staying"),
        "A second default": ("second_defaulter", "second_after_days", "second_size"),
        "Market and timetable": ("shock", "path", "start", "auction_minutes"),
        "Simulated bidders and surprises": (*HABITS, *SURPRISES, "seed"),
    }

    scenario = Choice(shipped_names(), initial="basic", widget=forms.HiddenInput)
    name = Line(150, label="Title")
    source = Choice(
        [("live", "A frozen copy of our own CCP"), ("generated", "A generated CCP")], label="CCP"
    )
    people = PickMany(
        clearing_members,
        required=False,
        label="Members that take part in person",
        help_text="Choose the frozen copy above, so that they are in it.",
    )
    members = Number(whole=True, least=6, label="Members", help_text="Of a generated CCP.")
    rulebook = Line(help_text="A copy keeps its own rules.")
    collateral_rulebook = Line()
    currency = Line(3, required=False, help_text="Of a generated CCP. If blank, our own.")
    time_zone = Line(required=False, help_text="Such as America/New_York.")
    calendar = Line(required=False, help_text="Such as XNYS, or XNYS+XLON for both.")
    defaulter = Line(40, label="Its code")
    portfolios = Choices(get_args(Portfolio))
    groups = PickMany(
        lambda door: door.book.groups.all(),
        required=False,
        label="Or these groups of our own CCP",
    )
    risk = Choice(get_args(Risk), initial="directional", label="Kind of risk")
    size = Number(
        least=0,
        help_text="In a copy, 1 is as large as each group's largest member. In a generated CCP it "
        "is a margin in equity of about 140m euros, dollars or pounds.",
    )
    margin = Number(least=0, required=False, label="Or its initial margin")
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
            "risk": first.risk,
            **self.shown(shipped),
            "seed": shipped.seed,
        }

    def scenario_from(self, data: Json) -> Scenario:
        def own(*names: str) -> Json:
            return {name: data[name] for name in names}

        # The form is filled in from the scenario, whose place a copy does not take.
        place = {name: data[name] for name in PLACE if data[name] and data["source"] != "live"}
        scenario = {
            "title": data["name"],
            "seed": data["seed"],
            "ccp": own("source", "members", *RULEBOOKS) | place,
            "defaults": list(self.defaulters(data)),
            "market": {"shock": data["shock"], "path": _path(data["path"])},
            "timetable": own("start"),
            "participants": {"people": [firm.code for firm in data["people"]]},
        }
        return read_scenario("", merged(scenario, self.chosen(data)))

    def defaulters(self, data: Json) -> Iterator[Json]:
        book = {name: data[name] for name in ("portfolios", "swaps", "risk")}
        book["groups"] = [group.code for group in data["groups"]]
        clients = ["ports"] * data["porting"] + ["stays"] * data["staying"]
        size = {name: data[name] for name in ("size", "margin")}
        yield book | size | {"name": data["defaulter"], "clients": clients}
        if name := data["second_defaulter"]:
            days = data["second_after_days"]
            yield book | {"name": name, "size": data["second_size"], "after_days": days}


class SeveralFilesInput(forms.FileInput):
    allow_multiple_selected = True


class SeveralFiles(forms.FileField):
    widget = SeveralFilesInput

    def clean(self, data: Any, initial: Any = None) -> list[Any]:
        return [forms.FileField(max_length=200).clean(each) for each in data or ()]


class StartFromToml(Starting):
    """A scenario is a short TOML file. The guide to drills describes its keys."""

    route = "drills/start/toml/"
    heading = "Start from a scenario file"

    text = Paragraph(
        100_000,
        initial=shipped_text("full"),
        widget=forms.Textarea({"rows": 24, "class": "code"}),
        label="Scenario",
    )
    position_files = SeveralFiles(
        required=False, help_text="Those that defaults.files or ccp.file names."
    )

    def scenario_from(self, data: Json) -> Scenario:
        return read_scenario(data["text"])


class StartPractice(Questioned):
    """A drill of your own, in a fictional CCP, against simulated bidders. It takes a few seconds
    to build."""

    route = "drills/practice/"
    heading = "Practise bidding"
    who = MEMBERS

    def doubts(self, data: Json) -> list[str]:
        """v1 warns of the limit at which the page refuses."""
        cause = control.why_no_practice(self.user)
        return [cause] if cause and self.api else []

    def run(self, data: Json) -> Drill:
        return control.start_practice(self.user, limited=not self.api)
