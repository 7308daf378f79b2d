"""A large award reaches its winners' accounts after its commit, and nobody sees it half done."""

import pytest
from django.db import transaction

from auctions.models import Invitation
from dmp.cases import recent
from dmp.cases.models import CaseGroup, PendingTransfer, Position, PositionTransfer, Trade
from dmp.cases.rules.in_bulk import Book
from dmp.cases.services import in_bulk, losses, transfers
from dmp.members.models import Account
from tests.dmp.mixed_book import add_other_styles, award_to_two
from tests.world import FUTURE, Api, set_prices, work_off


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(transfers, "LEGS_AT_ONCE", 0)


def stored():
    legs = PositionTransfer.as_stored.exclude(trade=None).order_by("pk")
    terms = ("instrument__code", "source__label", "target__label", "quantity", "mark", "mark_date")
    held = Position.as_stored.values_list("account__label", "instrument__code", "quantity")
    return list(legs.values_list("trade__units", *terms)), sorted(held)


def held_by(label):
    return Position.as_stored.filter(account__label=label, instrument__code=FUTURE).get().quantity


def test_the_job_stores_what_a_small_award_stores_at_once(book, default, clock, monkeypatch):
    add_other_styles(book)
    assert default.case
    with transaction.atomic():
        award_to_two(default)
        assert not PendingTransfer.objects.exists()
        at_once = stored()
        transaction.set_rollback(True)
    monkeypatch.setattr(transfers, "LEGS_AT_ONCE", 0)
    award_to_two(default)
    assert PendingTransfer.objects.count() == 2
    assert stored() != at_once
    work_off(book)
    assert stored() == at_once
    assert not PendingTransfer.objects.exists()


@pytest.mark.parametrize(
    "first",
    [
        lambda default: Position.objects.count(),
        lambda default: Trade.objects.last().legs.count(),
        lambda default: Account.objects.get(label="BAY/HOUSE").positions.count(),
        lambda default: Api("bay").get("/api/v2/books/live/positions/"),
        lambda default: default.sell_rest(),
        lambda default: set_prices(default.book, {FUTURE: (1000, 940)}),
    ],
    ids=["positions", "legs", "an account", "the winner", "a step", "a file"],
)
def test_whoever_comes_before_the_job_finishes_the_transfers(book, default, large, first):
    before = dict(Position.objects.values_list("account__label", "quantity"))
    award_to_two(default)
    assert PendingTransfer.objects.exists()
    first(default)
    assert held_by("BAY/HOUSE") == before.get("BAY/HOUSE", 0) + 4_000
    done = stored()
    work_off(book)
    assert stored() == done


def test_the_loss_is_right_without_waiting_for_them(book, default, large, monkeypatch):
    def summed_and_replayed():
        with monkeypatch.context() as patched:
            patched.setattr(Book, "not_plain", lambda book: set(book.ids.tolist()))
            replayed = losses.group_loss(CaseGroup.objects.get())
        return losses.group_loss(CaseGroup.objects.get()), replayed

    add_other_styles(book)
    assert default.case
    book.cases.get().accounts.update(status="liquidating")
    award_to_two(default)
    pending = summed_and_replayed()
    assert PendingTransfer.objects.count() == 2
    work_off(book)
    assert summed_and_replayed() == pending
    assert pending[0] == pending[1]


@pytest.mark.parametrize("taken_up", [0, 1])
def test_a_later_rounds_award_leaves_its_transfers_to_the_job(default, clock, large, taken_up):
    """The first round's claims follow later trades, but no award lowers them."""
    first = default.open()
    default.bid("ash", (3, -10_000, 10_000))
    default.award(first)
    if taken_up:
        default.staff.post(first, "take-up/", firm="COB", units=taken_up, price=0)
    again = default.open(default.staff.post(first, "rest/", closes_at=clock.later(hours=1)))
    default.bid("bay", (4, -10_000, 10_000))
    default.award(again)
    assert PendingTransfer.objects.count() == 1
    assert (
        Invitation.objects.filter(firm__code="COB").earliest("auction__round").taken_up == taken_up
    )


def test_a_failure_leaves_the_other_trades_done_and_its_own_to_do(
    book, default, large, monkeypatch
):
    add = transfers._add

    def fail_for_bay(rows, account, quantity):
        if account.value == Account.objects.get(label="BAY/HOUSE").pk:
            raise OSError("The disk is full")
        add(rows, account, quantity)

    award_to_two(default)
    with monkeypatch.context() as patched, pytest.raises(OSError, match="disk"):
        patched.setattr(transfers, "_add", fail_for_bay)
        transfers.finish_pending()
    left = PendingTransfer.objects.get().trade
    assert not PositionTransfer.as_stored.filter(trade=left).exists()
    assert left.legs.get().quantity == 4_000


def test_an_award_leaves_the_overviews_figures_ready(
    book, default, large, monkeypatch, django_capture_on_commit_callbacks
):
    add_other_styles(book)
    auction = default.open()
    default.bid("ash", (10, -10_000, 10_000))
    default.close()
    monkeypatch.setattr(recent, "LARGE", 0)
    before = default.staff.get(default.case)
    with django_capture_on_commit_callbacks(execute=True):
        default.staff.approved(auction, "award/")
    with monkeypatch.context() as patched:
        patched.setattr(in_bulk, "summed", lambda group: pytest.fail("The book was read again."))
        kept = default.staff.get(default.case)
    assert PendingTransfer.objects.exists()
    monkeypatch.setattr(recent, "LARGE", 10**6)
    assert kept == default.staff.get(default.case) != before
