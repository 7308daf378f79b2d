from collections import defaultdict
from datetime import timedelta
from decimal import Decimal

from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases.models import CaseGroup
from dmp.cases.rulebooks import SECTION
from dmp.cases.services.positions import require_open
from dmp.committees import access
from dmp.committees.models import Meeting, Minute, Seat
from dmp.core.calendar import add_months
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.members.models import LiquidationGroup, Member
from dmp.members.services import require_manager
from dmp.notices.services import Message, notify_all
from dmp.rulebooks.services import in_force
from dmp.store import live
from dmp.users.models import User
from dmp.wording import moment


def fill_seat(
    by: User, firm: Member, group: LiquidationGroup, person: User, deputy: User, **papers: str
) -> None:
    """A volunteer takes a seat, or a nominated member names its people."""
    with writing(firm.book):
        require_manager(by, firm, group)
        if person == deputy:
            raise Invalid.at("deputy", "The deputy must be another person.")
        _check_may_sit(firm, group)
        most = in_force(firm.book, SECTION).committee_most_members
        if access.seats(group).exclude(member=firm).count() >= most:
            raise Refused(f"The committee for {group} already has {most} members.")
        people = {"person": person, "deputy": deputy}
        seat, _ = Seat.objects.update_or_create(group=group, member=firm, defaults=people | papers)
        record(firm.book, by, "seat.filled", f"{person} and {deputy} hold {seat}.", about=firm)
        live.recheck_access()


def _check_may_sit(firm: Member, group: LiquidationGroup) -> None:
    if firm.left_on or not firm.is_clearing:
        raise Refused("Only clearing members sit on a committee.")
    # Otherwise any member could take a seat in order to see the defaulter's portfolio.
    sitting = Meeting.objects.filter(portfolio__group=group, ended_at=None).exists()
    if sitting and not group.seats.filter(member=firm).exists():
        raise Refused(f"The committee for {group} is convened, and takes no volunteers now.")


def nominate(by: User, group: LiquidationGroup) -> list[Member]:
    """Fills the places that volunteers left, by cleared volume."""
    book = group.book
    with writing(book):
        rules = in_force(book, SECTION)
        seated = access.seats(group)
        if (wanted := rules.committee_least_members - seated.count()) <= 0:
            raise Refused(f"The committee for {group} has enough members.")
        recent = group.activity.filter(date__gte=add_months(book.today(), -rules.volume_months))
        candidates = book.members.current().clearing().exclude(pk__in=seated.values("member"))
        volumes: dict[int, Decimal] = defaultdict(Decimal)
        for member_id, volume in recent.values_list("member", "volume"):
            volumes[member_id] += volume
        chosen = sorted(candidates.filter(pk__in=volumes), key=lambda m: -volumes[m.pk])[:wanted]
        if not chosen:
            raise Refused(f"No other member has cleared in {group} lately. Import the activity.")
        for member in chosen:
            seat = group.seats.create(member=member, nominated=True)
            record(book, by, "seat.nominated", f"Nominated {seat}, by cleared volume.")
        text = "Name your committee member and a deputy, with their CVs and the signed agreement."
        notify_all(
            book,
            [m.pk for m in chosen],
            Message(f"You are nominated for the {group} committee", text),
        )
        return chosen


def vacate(by: User, seat: Seat) -> None:
    with writing(seat.book):
        record(seat.book, by, "seat.vacated", f"Vacated {seat}.")
        seat.delete()
        live.recheck_access()


def check_convening(portfolio: CaseGroup) -> None:
    require_open(portfolio)
    if portfolio.meetings.filter(ended_at=None).exists():
        raise Refused("The committee is already convened.")
    if not access.filled_seats(portfolio.group).exists():
        raise Refused("This committee has no members. Nominate some under Readiness.")


def convene(by: User, portfolio: CaseGroup) -> Meeting:
    with writing(portfolio.book, portfolio):
        check_convening(portfolio)
        now = portfolio.book.now()
        due_at = now + timedelta(hours=portfolio.case.timetable.committee_due_hours)
        meeting = portfolio.meetings.create(convened_at=now, due_at=due_at)
        portfolio.case.record(by, "committee.convened", f"Convened the committee for {portfolio}.")
        text = f"Your committee member, or the deputy, is due by {moment(due_at)}."
        firms = access.filled_seats(portfolio.group).values_list("member", flat=True)
        notify_all(
            portfolio.book,
            firms,
            Message(f"{meeting} is convened", text, portfolio.book.get_absolute_url()),
        )
        return meeting


def check_sitting(meeting: Meeting) -> None:
    if meeting.ended_at:
        raise Refused("This meeting has ended.")


def _changed(by: User, meeting: Meeting, action: str, text: str) -> None:
    meeting.case.record(by, f"committee.{action}", f"{meeting}: {text}")
    firms = access.seats(meeting.portfolio.group).values_list("member", flat=True)
    live.publish(*map(live.member_topic, firms))


def attend(by: User, meeting: Meeting, person: User) -> None:
    with writing(meeting.book, meeting):
        check_sitting(meeting)
        if person.is_staff or not access.meetings(person).filter(pk=meeting.pk).exists():
            raise Refused(f"{person} holds no seat on this committee.")
        meeting.attendance.get_or_create(user=person, defaults={"arrived_at": meeting.book.now()})
        _changed(by, meeting, "attended", f"{person} attends.")


def check_speaker(by: User, meeting: Meeting) -> None:
    check_sitting(meeting)
    if not (by.manages_defaults or meeting.attendance.filter(user=by).exists()):
        raise Forbidden("Join the meeting first.")


def add_minute(
    by: User,
    meeting: Meeting,
    text: str,
    *,
    is_recommendation: bool,
    parameters: dict[str, Decimal],
) -> Minute:
    with writing(meeting.book, meeting):
        check_speaker(by, meeting)
        minute = meeting.minutes.create(
            by=by,
            at=meeting.book.now(),
            text=text,
            is_recommendation=is_recommendation or bool(parameters),
            parameters=parameters,
        )
        _changed(by, meeting, "minuted", text)
        return minute


def decide(by: User, minute: Minute, *, followed: bool, decision: str) -> None:
    with writing(minute.book, minute):
        if not minute.is_recommendation or minute.followed is not None:
            raise Refused("This is not an open recommendation.")
        minute.followed, minute.decision = followed, decision
        minute.save()
        verb = "follows" if followed else "does not follow"
        _changed(by, minute.meeting, "decided", f"the CCP {verb} a recommendation. {decision}")


def end(by: User, meeting: Meeting) -> None:
    with writing(meeting.book, meeting):
        check_sitting(meeting)
        meeting.ended_at = meeting.book.now()
        meeting.save()
        _changed(by, meeting, "ended", "the meeting has ended.")
