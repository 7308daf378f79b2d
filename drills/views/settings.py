"""The settings that a drill starts with, and that its controller can change while it runs."""

from django.core.validators import MaxValueValidator
from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.members.models import Member
from dmp.web.doors import Done, Operation
from dmp.web.fields import Flag, Number, Paragraph, Pick, PickMany
from drills.models import Drill
from drills.rules.scenario import Scenario, Surprises
from drills.services import control

HABITS = ("absent", "late", "wide", "wrong_sign")
SURPRISES = tuple(Surprises.model_fields)


def clearing_members(door: Operation) -> QuerySet[Member]:
    return door.book.members.current().clearing()


def _percent(label: str) -> Number:
    return Number(least=0, validators=[MaxValueValidator(100)], label=f"{label}, in percent")


def _by_group(text: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for line in filter(str.strip, text.splitlines()):
        group, _, members = line.rpartition(":")
        if not (group.strip() and (codes := members.replace(",", " ").split())):
            raise Invalid.at("mandatory_in", f"write {line.strip()!r} as GROUP: MEMBER MEMBER")
        found.setdefault(group.strip(), []).extend(codes)
    return found


class Settings(Operation):
    staffed = Flag(label="Our own staff manage the default, not simulated staff")
    mandatory = PickMany(
        clearing_members,
        required=False,
        label="Nominated to bid",
        help_text="Wherever they are licensed. None for the usual rules. The rest are invited.",
    )
    mandatory_in = Paragraph(
        required=False,
        label="Nominated in one group",
        help_text="A line for each group, such as PEQ01: ALDER ASPEN. There it replaces the above.",
    )
    auction_minutes = Number(whole=True, least=1)
    absent = _percent("Absent")
    late = _percent("Late")
    wide = _percent("Too wide")
    wrong_sign = _percent("With the wrong sign")
    thin_bidding = Flag(label="Too few bid for listed portfolios")
    no_swap_bids = Flag(label="Nobody bids for swaps")
    predatory_bid = Flag(label="The largest simulated bidder bids for everything, far too low")
    missing_price = Flag(label="A price of the defaulter's book goes missing")
    late_porting = Flag(label="A porting client's new member answers after the deadline")
    unpaid_assessment = Flag(label="A simulated member does not pay its assessment")

    def field_at(self, place: str) -> str:
        """A scenario's key, such as `surprises.late_porting`, is the field of its last name."""
        return place.rpartition(".")[2]

    @staticmethod
    def shown(scenario: Scenario) -> Json:
        participants = scenario.participants
        by_group = (
            f"{group}: {' '.join(codes)}" for group, codes in participants.mandatory_in.items()
        )
        return {
            "staffed": scenario.timetable.staff == "people",
            "mandatory": participants.mandatory,
            "mandatory_in": "\n".join(by_group),
            "auction_minutes": scenario.timetable.auction_minutes,
            **{name: getattr(participants, name) * 100 for name in HABITS},
            **scenario.surprises.as_json(),
        }

    @staticmethod
    def chosen(data: Json) -> Json:
        """As a scenario's tables."""
        staff = "people" if data["staffed"] else "simulated"
        return {
            "timetable": {"auction_minutes": data["auction_minutes"], "staff": staff},
            "participants": {
                "mandatory": [firm.code for firm in data["mandatory"]],
                "mandatory_in": _by_group(data["mandatory_in"]),
                **{name: data[name] / 100 for name in HABITS},
            },
            "surprises": {name: data[name] for name in SURPRISES},
        }


class ChangeDrillSettings(Settings):
    """They apply from now on. An auction that is already set up keeps its deadline and who must
    bid in it."""

    route = "drills/<drill>/settings/"
    heading = "Change the settings"
    folds = {"Who must bid": ("mandatory", "mandatory_in"), "Simulated bidders": HABITS}
    drill: Drill

    def check(self) -> None:
        control.check_amendable(self.user, self.drill)

    def defaults(self) -> Json:
        return self.shown(self.drill.scenario)

    def run(self, data: Json) -> None:
        control.change_settings(self.user, self.drill, self.chosen(data))


class AddPeople(Operation):
    """The firm's people get the roles that they have in the live CCP, and an invitation. They
    replace its simulated person, whose open bids are withdrawn. For a firm that already takes
    part, this lets in whoever has joined it since."""

    route = "drills/<drill>/people/"
    heading = "Add people"
    names_seats = False
    drill: Drill
    member = Pick(lambda door: Book.live().members.current(), label="The people of")
    seat = Pick(
        clearing_members,
        required=False,
        label="Who act for",
        help_text="Only in a generated CCP, which has other firms than yours.",
    )

    def check(self) -> None:
        control.check_amendable(self.user, self.drill)

    def run(self, data: Json) -> Done:
        return Done(control.add_people(self.user, self.drill, data["member"], data["seat"]))
