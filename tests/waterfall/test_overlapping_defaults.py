"""Three overlapping defaults under `bme`, with bookings, payments and leavers in random order."""

import random
from contextlib import suppress
from decimal import Decimal

import pytest

from dmp.books.services import writing
from dmp.cases.services.losses import add_expense
from dmp.core.errors import Refused
from dmp.users.models import User
from tests.waterfall.test_booking import expense_only, use_bme
from tests.waterfall.test_later_defaults import assert_settled, case_of
from tests.world import FUTURE, set_prices
from waterfall import access
from waterfall.models import Call
from waterfall.services import assessments, booking, calls, leavers, recoveries, runs


def book_loss(by, case):
    run = case.runs.create(requested_at=case.book.now())
    runs.run_waterfall(case.book, run.pk)
    run.refresh_from_db()
    with writing(case.book):
        booking.BookWaterfall(run).execute(by)


def is_due(case):
    standing = access.standing_booking(case)
    return standing is None or booking.needs_rebooking(standing)


def take_a_step(by, case, dice):
    book, size = case.book, Decimal(dice.randint(1, 300_000_000)) / 100
    step = dice.choice(["book"] * 4 + ["pay", "pay", "expense", "recover", "return", "leave"])
    if step == "expense":
        add_expense(by, case.groups.get(), size * dice.choice([1, -1]), "EUR", "Late")
    if step in ("book", "expense"):
        book_loss(by, case)
    with suppress(Refused), writing(book):
        if step == "pay":
            owed = list(Call.objects.filter(state__in=Call.OWED))
            for call in dice.sample(owed, len(owed) // 2):
                calls.receive(by, call)
        elif step == "leave":
            dog = book.members.get(code="DOG")
            leavers.resign(by, dog)
            leavers.confirm_flat(by, dog, book.today())
        elif step == "recover":
            recoveries.recover(by, case, size, "From the estate")
        elif step == "return":
            assessments.return_unused(by, case)


@pytest.mark.parametrize("seed", range(2))
def test_any_order_keeps_the_caps_and_ends_booked(book, default, staff, clock, seed):
    dice, by = random.Random(seed), User.objects.get(username="manager")
    use_bme(staff)
    set_prices(book, {FUTURE: (1000, 1000)})
    cases = []
    for code in ("COB", "XEN", "BAY"):
        cases.append(case_of(expense_only(default, code, dice.randint(1_000_000, 6_000_000))))
        clock.skip(days=1)
    for _ in range(14):
        clock.skip(days=dice.choice([0, 1, 3]))
        take_a_step(by, dice.choice(cases), dice)
        for account in ("fund", "own_resources"):
            assert min(access.held(book, account).values()) >= 0
        (period,) = access.periods(book)
        assert not period.used() - period.caps()

    # Last first, which is the order that needs the most bookings.
    for _ in range(6):
        if due := [case for case in cases if is_due(case)]:
            book_loss(by, due[-1])
    assert_settled(book)
    assert min(access.held(book, "assessments").values(), default=0) >= 0
