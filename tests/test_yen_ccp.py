"""A CCP in Tokyo, whose currency has no minor unit, on a rulebook that was written for euros."""

import re
from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import pytest
from django.db.models import QuerySet

from dmp.books.models import Book
from dmp.users.models import User
from dmp.web.doors import Download, doors, subjects
from drills.world.feed import feed
from tests import world
from tests.flows import Default
from tests.pages import Browser
from tests.world import FUTURE, Api, Staff, add_user, rows

pytestmark = pytest.mark.long

SET_UP = "/books/live/set-up/"
FOREIGN = re.compile(r".{0,60}(\bCES?T\b|\bEUR\b|\beuros?\b|TARGET|Berlin|JPY -?[\d,]+\.\d).{0,40}")
# The rulebook states these in euros, and help texts give a risk factor as an example.
MEANT = re.compile(r"EUR (500,000|5,000,000|3,000,000)\.00|(EUR for the factor )?EUR 10Y")
# These name the rulebook's own currency, list the choices, or are about another book.
MAY_NAME_EUROS = re.compile(r"/(rulebooks?|set-up|market|imports|approvals|audit|drills)/")


@pytest.fixture
def tokyo(db, clock):
    Book.live()
    add_user("manager", "staff")
    founder = Api("manager")
    founder.post(SET_UP, "currency/", currency="JPY")
    founder.post(SET_UP, "time-zone/", time_zone="Asia/Tokyo")
    founder.post(SET_UP, "calendar/", markets=["XJPX"])
    add_user("approver", "staff")
    book, codes = Book.live(), [*world.MARGINS, "DOG"]
    feed(book, "fx_rates", rows("date USD/JPY EUR/USD", (book.today(), "150", "1.1")))
    feed(book, "groups", rows("code name holding_days", ("PEQ01", "Equity", 3)))
    feed(book, "members", rows("code name type", *((c, f"{c} Example", "general") for c in codes)))
    world.add_business(book, "PEQ01")
    feed(book, "contributions", rows("member amount", *((code, 1_000_000) for code in codes)))
    feed(book, "own_resources", rows("source amount", ("dedicated", 500_000)))
    held = (("XEN/HOUSE", "JPY", 1_000_000), ("XEN/HOUSE", "USD", "10000.01"))
    feed(book, "collateral", rows("account asset quantity", *held))
    terms = ("FUT", "PEQ01", "JPY", 10, "futures")
    feed(book, "products", rows("code group currency multiplier margining", terms))
    world.hold_futures(book, {"XEN/HOUSE": 10_003})
    world.set_prices(book, {FUTURE: (1000, "950.25")})
    for code in ("ASH", "BAY"):
        add_user(code.lower(), firm=code)
    return book


def pages_of(user):
    for door in doors.values():
        if user.kind in door.who and not issubclass(door, Download):
            found = (subjects[name].visible(user) for name in door.names())
            some = (list(e if isinstance(e, QuerySet) else e.values())[:1] for e in found)
            for objects in product(*some):
                yield door, door.url(**dict(zip(door.names(), objects, strict=True)))


def test_a_default_is_booked_in_whole_yen_and_no_page_speaks_of_frankfurt(tokyo, clock):
    staff = Staff()
    halves = "member,amount\nASH,1000000.50"
    assert "0 decimal places of JPY" in staff.refused(
        "/books/live/imports/contributions/", status=400, text=halves
    )
    default = Default(tokyo, staff, clock)
    default.liquidate()
    case = tokyo.cases.get()
    assert case.porting_ends_at == datetime(2026, 3, 4, 13, tzinfo=ZoneInfo("Asia/Tokyo"))
    default.book_loss()
    result = case.calculations.filter(kind="waterfall").last().result
    assert not re.search(r"'-?\d+\.\d\d'", str(result))

    strays = []
    for name in ("manager", "bay"):
        client = Browser(name).client
        for door, url in pages_of(User.objects.get(username=name)):
            page = client.get(url)
            assert page.status_code < 500
            if page.status_code == 200 and not MAY_NAME_EUROS.search(url):
                text = " ".join(re.sub(r"<[^>]*>", " ", page.text).split())
                text = MEANT.sub("", text)
                strays += [(door.__name__, found[0]) for found in FOREIGN.finditer(text)]
    assert not strays, "\n".join(map(str, strays))
