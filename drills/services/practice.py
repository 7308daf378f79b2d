"""Practising alone. It reads the CCP's rules and nothing of any member, and stores one row."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from random import Random

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from auctions.rulebooks import SECTION as AUCTIONS
from auctions.rules.formats import format_named
from auctions.rules.sealed import spelled
from auctions.rules.terms import Line
from auctions.services.bidding import check_lines
from collateral.rulebooks import SECTION as COLLATERAL
from dmp.audit.services import record_aside
from dmp.books.models import Book
from dmp.core.calculations import REVISION
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Refused
from dmp.core.money import to_decimal
from dmp.market import quotes
from dmp.members import access
from dmp.members.models import Member
from dmp.rulebooks.catalogue import shipped_base
from dmp.rulebooks.services import in_force
from dmp.store.locks import lock
from dmp.users.models import User
from drills.models import Exercise
from drills.rules.exercises import draw_lot
from drills.rules.trial_pool import Trial, try_pool
from drills.world.markets import home_of
from waterfall.rulebooks import SECTION as WATERFALL

# A firm may start so many in a day, and no more than that are kept.
MOST_EXERCISES = 50
DAY = timedelta(days=1)


def exercises(user: User) -> QuerySet[Exercise]:
    """Nobody else sees them: not colleagues, and not the CCP."""
    return Exercise.objects.filter(user=user, firm__in=access.firms(user))


def _under_the_rules(book: Book) -> tuple[Json, Json]:
    """In the CCP's currency; without a rate for it, in that of the rulebook's fines."""
    rules = in_force(book, AUCTIONS)
    with suppress(Refused):
        rate = quotes.rates(book).rate(rules.amounts_currency, book.currency)
        rules = rules.converted(to_decimal(rate, 10), book.currency)
    both = {
        "revision": REVISION,
        "currency": rules.amounts_currency,
        "rulebook": shipped_base(book, book.process_rulebook),
    }
    return (
        both | {"calc": "auction", "parameters": rules.as_json()},
        both | {"calc": "waterfall", "parameters": in_force(book, WATERFALL).as_json()},
    )


def start(by: User, firm: Member, format: str, *, thin: bool = False) -> Exercise:
    if firm.book.is_drill:
        raise Refused("Leave the drill first, and choose Practice in the live book's menu.")
    lot = draw_lot(format_named(format), *_under_the_rules(firm.book), Random(), thin=thin)
    with transaction.atomic():
        lock(f"practice-{firm.pk}")
        own, now = Exercise.objects.filter(firm=firm), timezone.now()
        if own.filter(started_at__gt=now - DAY).count() >= MOST_EXERCISES:
            raise Refused(
                f"Your firm has started {MOST_EXERCISES} exercises in 24 hours, which is the "
                "limit. Try again tomorrow."
            )
        own.filter(pk__in=[*own.values_list("pk", flat=True)[MOST_EXERCISES - 1 :]]).delete()
        exercise = own.create(
            firm=firm, user=by, format=format, document=lot.as_json(), started_at=now
        )
        record_aside(firm.book, by, "practice.started", f"{exercise}. Nothing in it is real.")
        return exercise


def check_open(exercise: Exercise) -> None:
    if exercise.lines:
        raise Refused("This exercise has been judged. Start another to bid again.")


def bid(by: User, exercise: Exercise, lines: list[Line]) -> Exercise:
    """The auction closes with this bid. The same bid again changes nothing."""
    if not lines:
        raise Invalid.at("", "Enter at least one line.")
    check_lines(exercise.lot, lines)
    with transaction.atomic():
        lock(f"practice-{exercise.firm_id}")
        exercise.refresh_from_db()
        if exercise.lines != spelled(lines):
            check_open(exercise)
            exercise.lines = spelled(lines)
            # A bid that cannot be judged is not kept.
            exercise.debrief()
            exercise.save(update_fields=["lines"])
            record_aside(exercise.book, by, "practice.judged", f"{exercise}: the bid was judged.")
    return exercise


def try_collateral(book: Book, held: Mapping[str, int], margin: int) -> Trial:
    based_on = shipped_base(book, book.collateral_rulebook)
    return try_pool(held, margin, home_of(book), book.today(), based_on, in_force(book, COLLATERAL))
