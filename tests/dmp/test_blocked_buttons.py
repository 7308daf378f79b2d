"""A button whose step would be refused leads nowhere."""

from drills.world.feed import feed
from tests.pages import Browser
from tests.world import FUTURE, rows, set_prices
from waterfall.models import Call


def blocked(text, why):
    return f'<span class="blocked"><b>{text}</b> {why}'


def page_of(subject, tail):
    return Browser("manager").form(subject, tail).page.text


def test_no_batch_is_offered_once_nothing_is_open(default):
    said = blocked("Set up a batch", "No open position")
    assert said not in page_of(default.case, "auctions/")
    auction = default.open()
    default.bid("ash", (10, -10_000, 10_000))
    default.award(auction)
    default.sell_rest()
    assert said in page_of(default.case, "auctions/")


def test_the_collateral_of_a_client_that_may_still_port_is_not_offered_for_sale(book, default):
    feed(book, "accounts", rows("member code kind", ("XEN", "POOL", "omnibus")))
    held = [(f"XEN/{account}", "USD", 1000) for account in ("POOL", "HOUSE")]
    feed(book, "collateral", rows("account asset quantity", *held))
    page = page_of(default.case, "collateral/")
    assert page.count(blocked("Record a sale", "This client may still port.")) == 1
    assert page.count(">Record a sale</a>") == 1


def test_an_assessment_that_a_booking_uses_is_not_offered_for_reversal(book, default):
    set_prices(book, {FUTURE: (1000, 880)})
    default.liquidate()
    default.book_loss()
    page = page_of("/books/live/", "fund/")
    assert page.count(">Record a payment</a>") == Call.objects.count() == 3
    assert "Reverse the call" not in page
    Call.objects.filter(member__code="ASH").update(kind=Call.Kind.REPLENISHMENT)
    assert page_of("/books/live/", "fund/").count(">Reverse the call</a>") == 1
