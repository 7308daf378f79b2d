"""What keeps a large default quick must not move a cent."""

import pytest
from django.db import connection, transaction
from django.test.utils import CaptureQueriesContext

from dmp.cases import recent, registries
from dmp.cases.models import Case, CaseGroup, Position, Trade
from dmp.cases.rules.in_bulk import Book
from dmp.cases.services import in_bulk, losses
from dmp.core.errors import Invalid
from drills.world.feed import feed
from tests.dmp.mixed_book import add_other_styles, award_to_two
from tests.world import FUTURE, hold_futures, set_prices


def test_summing_by_column_gives_what_replaying_each_instrument_gives(
    book, default, clock, monkeypatch
):
    def compare():
        portfolio = CaseGroup.objects.get()
        assert not in_bulk.summed(portfolio).to_replay
        summed = losses.group_loss(portfolio)
        with monkeypatch.context() as patched:
            patched.setattr(Book, "not_plain", lambda book: set(book.ids.tolist()))
            assert losses.group_loss(portfolio) == summed
        return summed.total

    add_other_styles(book)
    assert default.case
    book.cases.get().accounts.update(status="liquidating")
    totals = [compare()]
    award_to_two(default)
    totals.append(compare())
    set_prices(book, {FUTURE: (1000, "941.5"), "PRE 20301220": ("10.01", "13.03")})
    totals.append(compare())
    default.staff.approved(f"/trades/{Trade.objects.first().pk}/", "reverse/", reason="Wrong firm")
    totals.append(compare())
    assert len(set(totals)) == 4
    clock.skip(days=7)
    assert compare() == totals[-1]


def test_each_winner_gets_its_units_of_every_position(book, default):
    hold_futures(book, {"ASH/HOUSE": 0, "BAY/HOUSE": -4_000})
    award_to_two(default)
    held = dict(Position.objects.values_list("account__label", "quantity"))
    assert (held["ASH/HOUSE"], held["BAY/HOUSE"]) == (3_000, 0)
    assert sum(size for label, size in held.items() if label.startswith("XEN")) == 3_003
    legs = [trade.legs.get() for trade in Trade.objects.all()]
    assert [(leg.quantity, leg.mark, leg.mark_date) for leg in legs] == [
        (3_000, 950, book.today()),
        (4_000, 950, book.today()),
    ]


@pytest.mark.parametrize("price", [920, 500], ids=["a small loss", "a large loss"])
def test_booking_takes_no_more_queries_for_more_members(book, default, price):
    def queries_with(count):
        codes = [f"M{number}" for number in range(count)]
        with transaction.atomic():
            feed(book, "members", ({"code": c, "name": c, "type": "general"} for c in codes))
            margin = {"group": "PEQ01", "amount": 1000}
            feed(book, "margins", ({"member": code} | margin for code in codes))
            feed(book, "contributions", ({"member": code, "amount": 1000} for code in codes))
            vars(default).pop("case", None)
            default.liquidate()
            run = default.run()
            with CaptureQueriesContext(connection) as queries:
                default.staff.approved(run, "book/")
            assert book.cases.get().bookings.get().charges.filter(payer=codes[-1]).exists()
            transaction.set_rollback(True)
        return len(queries)

    set_prices(book, {FUTURE: (1000, price)})
    assert queries_with(2) == queries_with(20)


def test_a_large_overview_reuses_its_figures_only_until_the_book_changes(
    book, default, monkeypatch
):
    readings, summed = [], in_bulk.summed
    monkeypatch.setattr(in_bulk, "summed", lambda group: readings.append(group) or summed(group))

    def overview():
        readings.clear()
        page = default.staff.get(default.case)
        return page["loss"]["amount"], page["what_to_do_next"], len(readings)

    loss, steps, _ = overview()
    monkeypatch.setattr(recent, "LARGE", 0)
    assert overview() == (loss, steps, 1)
    assert overview() == (loss, steps, 0)
    default.staff.post(default.group(), "prices/", instrument=FUTURE, latest="900")
    keyed = overview()[0]
    set_prices(book, {FUTURE: (1000, "941.5")})
    after = overview()
    monkeypatch.setattr(recent, "LARGE", 10**6)
    assert after == overview()
    assert len({loss, keyed, after[0]}) == 3


def test_a_kept_refusal_reads_as_it_did(default, monkeypatch):
    asked = []

    def refuse(case):
        asked.append(case)
        raise Invalid.at("collateral", "is too large")

    assert default.case
    monkeypatch.setattr(recent, "LARGE", 0)
    monkeypatch.setattr(registries.waterfall_cover, "provider", refuse)
    shown = [str(recent.situation(Case.objects.get()).cover_or_refusal) for _ in range(2)]
    assert (shown, len(asked)) == (["collateral: is too large"] * 2, 1)
