from collections.abc import Iterator

from django.urls import reverse
from django.utils import timezone

from auctions.services.standings import nominations
from dmp.books.models import Book
from dmp.cases.models import CaseGroup
from dmp.cases.rulebooks import SECTION
from dmp.console.registries import member_home, readiness
from dmp.core.calendar import add_months
from dmp.core.gaps import Gap
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons
from dmp.web.values import Button
from drills.models import Drill


def overdue_drill(book: Book) -> Iterator[Gap]:
    """Only a drill that members took part in counts."""
    finished = Drill.objects.filter(state=Drill.State.FINISHED, trainee=None)
    last = next(
        (
            timezone.localdate(each.created_at)
            for each in finished
            if each.scenario.participants.people
        ),
        None,
    )
    if not book.is_drill and (
        last is None or add_months(last, in_force(book, SECTION).drill_months) < book.today()
    ):
        yield Gap("Drill overdue", "The CCP", f"The last drill with members: {last or 'never'}.")


def drill_buttons(user: User, book: Book) -> Iterator[Block]:
    if (drill := Drill.objects.filter(book=book).first()) is None:
        yield Buttons(Button("Practise bidding", reverse("StartPractice")))
    elif drill.trainee == user and drill.state == Drill.State.RUNNING:
        yield Buttons(Button("Finish the practice", reverse("Hurry", args=[drill.pk])))
    else:
        yield Buttons(Button("Your scorecard", reverse("Scorecards", args=[drill.pk])))


def nominated(portfolio: CaseGroup) -> list[str]:
    drill = Drill.objects.filter(book=portfolio.book).first() if portfolio.book.is_drill else None
    return drill.scenario.participants.nominated(portfolio.group.code) if drill else []


nominations.add("drill", nominated)
readiness.add("drill", overdue_drill)
member_home.add("50 drill", drill_buttons)
