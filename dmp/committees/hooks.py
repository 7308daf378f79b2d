from collections.abc import Iterator

from django.urls import reverse

from dmp.books.models import Book
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseGroup
from dmp.cases.registries import Step, StepCode, case_steps, group_spans
from dmp.cases.rulebooks import SECTION
from dmp.committees import access
from dmp.committees.models import Meeting, Minute
from dmp.core.gaps import Gap
from dmp.core.spans import Span
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from dmp.web.blocks import Block, Table
from dmp.web.values import Deadline


def convened(user: User, book: Book) -> Iterator[Block]:
    if meetings := access.meetings(user).filter(portfolio__case__book=book):
        yield Table(
            "Committees",
            meetings,
            {"Meeting": lambda each: each, "Due by": lambda each: Deadline(each.due_at)},
        )


def meeting_spans(portfolio: CaseGroup) -> Iterator[Span]:
    for meeting in portfolio.meetings.all():
        yield Span("Committee", meeting.convened_at, meeting.ended_at or portfolio.book.now())


def short_committees(book: Book) -> Iterator[Gap]:
    least = in_force(book, SECTION).committee_least_members
    for group in book.groups.all():
        if (count := access.filled_seats(group).count()) < least:
            yield Gap("Committee not full", group.code, f"{count} of {least} seats are filled.")


def committee_steps(case: Case) -> Iterator[Step]:
    for portfolio in case.groups.filter(closed_at=None, meetings=None, trades=None):
        seated = access.filled_seats(portfolio.group).exists()
        if seated and cases.open_book(case, portfolio.group).exists():
            url = reverse("GroupCommittee", args=[portfolio.pk])
            yield Step(
                f"Convene the committee for {portfolio}", url, code=StepCode.CONVENE_COMMITTEE
            )
    undecided = Minute.objects.filter(is_recommendation=True, followed=None)
    for meeting in Meeting.objects.filter(portfolio__case=case, pk__in=undecided.values("meeting")):
        yield Step(
            f"Decide on the recommendations: {meeting}",
            meeting.get_absolute_url(),
            code=StepCode.DECIDE_RECOMMENDATIONS,
        )


case_steps.add("committees", committee_steps)
group_spans.add("committees", meeting_spans)
