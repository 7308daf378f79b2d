from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from django.core.validators import MaxValueValidator
from django.db.models import QuerySet

from dmp.cases.models import CaseGroup
from dmp.cases.views.tables import open_book_table
from dmp.committees import access, services
from dmp.committees.models import Meeting, Minute, Seat
from dmp.core.documents import Json
from dmp.members.models import Member
from dmp.risk.views import risk_blocks
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import (
    ANYONE,
    MEMBERS,
    STAFF,
    ButtonBar,
    Done,
    Operation,
    Page,
    Subject,
    staff_only,
    subjects,
)
from dmp.web.fields import Choice, Flag, Line, Number, Paragraph, Pick
from dmp.web.values import Badge, Deadline

subjects.add("meeting", Subject(access.meetings))
subjects.add("minute", Subject(staff_only(Minute)))
subjects.add("seat", Subject(staff_only(Seat)))

PARAMETERS = {
    "units": "Units",
    "max_spread": "Maximum spread",
    "distance": "Distance",
    "risk_parameter": "Risk parameter",
    "pricing_minutes": "Minutes to price",
}
WEEK_IN_MINUTES = 7 * 24 * 60
meeting_buttons = ButtonBar[Meeting]("meeting", released_as="on_meeting_page")


def seats_table(seats: QuerySet[Seat], **more: Any) -> Table:
    columns: Json = {
        "Group": "group",
        "Member": "member",
        "Basis": lambda seat: "Nominated" if seat.nominated else "Volunteer",
        "Person": lambda seat: seat.person or Badge("Not named", "bad"),
        "Deputy": "deputy",
        "CVs": "cvs",
        "Agreement": "agreement",
    }
    return Table(
        "Seats", seats.select_related("group", "member", "person", "deputy"), columns | more
    )


def _colleagues(door: "FillSeat") -> QuerySet[User]:
    return User.objects.filter(pk__in=door.firm.roles.values("user"))


class FirmSeats(Page):
    route = "firms/<firm>/seats/"
    heading = "Committee seats"
    tab = ("firm", 60)
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(FillSeat))
        yield seats_table(self.firm.seats.all())


class FillSeat(Operation):
    """Whichever of them attends a meeting cannot bid for its portfolio. One who stays away can."""

    route = "firms/<firm>/seats/fill/"
    heading = "Volunteer, or name your people"
    who = MEMBERS
    firm: Member
    group = Pick(lambda door: door.book.groups.all())
    person = Pick(_colleagues, by="username")
    deputy = Pick(_colleagues, by="username")
    cvs = Line(label="CVs", help_text="Where both CVs are filed with the CCP.")
    agreement = Line(help_text="The reference of the signed agreement.")

    def stored(self) -> Json:
        seats = self.firm.seats.select_related("group", "person", "deputy")
        return {str(each): [each.person, each.deputy, each.cvs, each.agreement] for each in seats}

    def run(self, data: Json) -> Done:
        services.fill_seat(self.user, self.firm, **data)
        return Done(url=FirmSeats.url(firm=self.firm))


class Committees(Page):
    route = "books/<book>/committees/"
    heading = "Standing committees"
    tab = ("ready", 20)

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(Nominate))
        seats = Seat.objects.filter(member__in=self.book.members.current())
        yield seats_table(seats, Action=lambda seat: self.button(VacateSeat, seat=seat))


class Nominate(Operation):
    """If too few have volunteered, the members with the most cleared volume are nominated."""

    route = "books/<book>/committees/nominate/"
    heading = "Nominate members"
    group = Pick(lambda door: door.book.groups.all())

    def run(self, data: Json) -> Done:
        chosen = ", ".join(member.code for member in services.nominate(self.user, data["group"]))
        return Done(f"Nominated {chosen}.", Committees.url(book=self.book))


class VacateSeat(Operation):
    route = "seats/<seat>/vacate/"
    heading = "Vacate"
    seat: Seat

    def title(self) -> str:
        return f"Vacate {self.seat}"

    def run(self, data: Json) -> Done:
        services.vacate(self.user, self.seat)
        return Done(url=Committees.url(book=self.book))


class GroupCommittee(Page):
    route = "portfolios/<portfolio>/committee/"
    heading = "Committee"
    tab = ("portfolio", 20)
    portfolio: CaseGroup

    def title(self) -> str:
        return f"Committee for {self.portfolio}"

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(Convene))
        columns: Json = {
            "Meeting": lambda each: each,
            "Convened": "convened_at",
            "Ended": "ended_at",
        }
        yield Table("Meetings", self.portfolio.meetings.all(), columns)
        yield seats_table(access.seats(self.portfolio.group))


class Convene(Operation):
    """The seated members are called in. The defaulter's people are left out."""

    route = "portfolios/<portfolio>/committee/convene/"
    heading = "Convene the committee"
    portfolio: CaseGroup

    def check(self) -> None:
        services.check_convening(self.portfolio)

    def run(self, data: Json) -> Meeting:
        return services.convene(self.user, self.portfolio)


class MeetingPage(Page):
    route = "meetings/<meeting>/"
    heading = "A committee meeting"
    who = ANYONE
    meeting: Meeting

    def title(self) -> str:
        return str(self.meeting)

    def blocks(self) -> Iterator[Block]:
        meeting = self.meeting
        due = meeting.due_at if meeting.ended_at else Deadline(meeting.due_at)
        yield Facts(
            {"Convened": meeting.convened_at, "Members due by": due, "Ended": meeting.ended_at}
        )
        if not (self.user.is_staff or meeting.attendance.filter(user=self.user).exists()):
            yield Note("Join to see the portfolio. Once you join, you cannot bid for it.", "next")
            yield Buttons(self.button(Join))
            return
        if not meeting.ended_at:
            yield Buttons(*map(self.button, (AddMinute, RecordAttendance, EndMeeting)))
            yield Buttons(*meeting_buttons.buttons(self))
        yield Table(
            "Minutes",
            meeting.minutes.select_related("by"),
            {
                "Time": "at",
                "By": "by.display_name",
                "Text": "text",
                "Auction parameters": lambda m: [
                    Badge(
                        f"{PARAMETERS[name]}: {Decimal(value):,f}",
                        released=f"{name.replace('_', ' ')} {value}",
                    )
                    for name, value in m.parameters.items()
                ],
                "CCP's decision": self.decision,
            },
        )
        attendance = meeting.attendance.select_related("user")
        yield Table(
            "Attendance",
            attendance,
            {"Person": "user.display_name", "Arrived": "arrived_at"},
        )
        yield open_book_table(meeting.portfolio)
        yield from risk_blocks(meeting.portfolio)

    def decision(self, minute: Minute) -> Any:
        if minute.followed is not None:
            return ["Followed" if minute.followed else "Not followed", minute.decision]
        return (self.button(Decide, minute=minute) or "Open") if minute.is_recommendation else None


class Join(Operation):
    """You will see this group's portfolio while the committee sits, and cannot bid for
    it."""

    route = "meetings/<meeting>/join/"
    heading = "Join the meeting"
    who = MEMBERS
    meeting: Meeting

    def run(self, data: Json) -> None:
        services.attend(self.user, self.meeting, self.user)


def _seated(door: "RecordAttendance") -> QuerySet[User]:
    seats = access.seats(door.meeting.portfolio.group)
    return User.objects.filter(
        pk__in=[pk for pair in seats.values_list("person", "deputy") for pk in pair]
    )


class RecordAttendance(Operation):
    """This person can then no longer bid for the portfolio."""

    route = "meetings/<meeting>/attendance/"
    heading = "Record attendance"
    meeting: Meeting
    person = Pick(_seated, by="username")

    def run(self, data: Json) -> None:
        services.attend(self.user, self.meeting, data["person"])


class AddMinute(Operation):
    """Recommended auction parameters are filled in when staff set up the auction."""

    route = "meetings/<meeting>/minutes/"
    heading = "Add a minute or recommendation"
    who = STAFF | MEMBERS
    meeting: Meeting
    text = Paragraph()
    is_recommendation = Flag(label="This is a recommendation")
    units = Number(whole=True, least=1, required=False)
    max_spread = Number(least=0, required=False, label="Maximum spread")
    distance = Number(least=0, required=False, label="Distance, for a hedging auction")
    risk_parameter = Number(least=0, required=False, label="Risk parameter, for a bond auction")
    pricing_minutes = Number(
        whole=True,
        least=1,
        required=False,
        label="Minutes that bidders get to price",
        validators=[MaxValueValidator(WEEK_IN_MINUTES)],
    )

    def check(self) -> None:
        services.check_speaker(self.user, self.meeting)

    def run(self, data: Json) -> None:
        parameters = {name: data[name] for name in PARAMETERS if data[name] is not None}
        services.add_minute(
            self.user,
            self.meeting,
            data["text"],
            is_recommendation=data["is_recommendation"],
            parameters=parameters,
        )


class Decide(Operation):
    route = "minutes/<minute>/decide/"
    heading = "Decide"
    minute: Minute
    outcome = Choice(["follow", "do_not_follow"])
    decision = Paragraph(label="The CCP's reasons")

    def blocks(self) -> Iterator[Block]:
        yield Note(self.minute.text)

    def back(self) -> str:
        return self.minute.meeting.get_absolute_url()

    def run(self, data: Json) -> None:
        services.decide(
            self.user, self.minute, followed=data["outcome"] == "follow", decision=data["decision"]
        )


class EndMeeting(Operation):
    """The committee's members lose sight of the portfolio."""

    route = "meetings/<meeting>/end/"
    heading = "End the meeting"
    meeting: Meeting

    def run(self, data: Json) -> None:
        services.end(self.user, self.meeting)
