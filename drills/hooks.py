from collections.abc import Iterator

from django.urls import reverse

from auctions.services.standings import nominations
from dmp.books.models import Book
from dmp.cases.models import CaseGroup
from dmp.console.registries import member_home, readiness
from dmp.core.gaps import Gap
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons
from dmp.web.values import Button
from drills.models import Drill
from drills.report.content import content_of
from drills.services import findings, sign_off
from drills.services.programme import Programme


def overdue_drill(book: Book) -> Iterator[Gap]:
    if not book.is_drill:
        yield from Programme(book).gaps()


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
readiness.add("findings", findings.gaps)
sign_off.writer.fill(content_of)
member_home.add("50 drill", drill_buttons)
