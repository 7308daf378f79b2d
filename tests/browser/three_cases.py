"""200 members, with a finished case (1), a busy one in 11 groups (2) and an empty one (3)."""

from datetime import timedelta
from unittest.mock import patch

from django.test import override_settings
from django.utils import timezone

from dmp.core.calendar import TARGET
from dmp.market.models import Price
from drills.world.feed import feed
from tests import markets, world
from tests.conftest import Clock
from tests.flows import Default
from tests.world import FUTURE, rows

LISTED = ("PEQCO", "PRS01", "PEF01", "PCY01", "PCM01", "PPM01", "PFX01", "PNF01")
NOTICE = {"to": "The Example Authority", "how": "by telephone", "content": "As follows."}


def seed():
    clock = Clock()
    clock.now = timezone.now() - timedelta(hours=4)
    with patch.object(timezone, "now", lambda: clock.now), override_settings(ALLOWED_HOSTS=["*"]):
        book = _large_ccp()
        staff = world.Staff()
        _finish(Default(book, staff, clock, "YEW"))
        _get_busy(Default(book, staff, clock))
        staff.declare("ZED")
    return book


def _large_ccp():
    book = markets.everything()
    book.ccp_name = "Example Clearing"
    book.save()
    codes = ["YEW", "ZED", *(f"M{number:03}" for number in range(193))]
    feed(book, "members", ({"code": c, "name": f"{c} Example", "type": "general"} for c in codes))
    feed(book, "contributions", ({"member": code, "amount": 150_000} for code in codes))
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "EUR", 14_000_000)))
    feed(book, "collateral", rows("account asset quantity", ("YEW/HOUSE", "EUR", 6_000_000)))
    world.hold_futures(book, {"YEW/HOUSE": 10_000})
    terms = {"currency": "EUR", "multiplier": 10, "margining": "futures"}
    feed(book, "margins", ({"member": "XEN", "group": g, "amount": 400_000} for g in LISTED))
    feed(book, "products", ({"code": f"F{g}", "group": g} | terms for g in LISTED[:-1]))
    held = {"member": "XEN", "expiry": "2030-12-20", "quantity": 900}
    feed(book, "positions", ({"product": f"F{g}"} | held for g in LISTED[:-1]))
    moves = {f"F{g} 20301220": (500, 505 - 7 * n) for n, g in enumerate(LISTED[:-1])}
    world.set_prices(book, moves)
    eve = TARGET.on_or_before(book.today() - timedelta(days=1))
    Price.objects.filter(date__lt=eve).update(date=eve)
    return book


def _finish(default):
    default.staff.post("/books/live/regulator-notices/", member="YEW", **NOTICE)
    auction = default.open()
    default.bid("ash", (10, -10_000, 10_000))
    default.award(auction)
    default.staff.post(default.group(), "close/")
    default.book_loss()


def _get_busy(default):
    book, staff, clock = default.book, default.staff, default.clock
    staff.post("/books/live/regulator-notices/", member="XEN", **NOTICE)
    case = default.case
    clock.skip(hours=1)
    summary = "Xen Example missed this morning's margin call.\nHedging has begun."
    staff.approved(case, "reports/new/", to="The board", summary=summary)
    clock.skip(hours=1, minutes=50)
    feed(book, "prices", rows("instrument date price", (FUTURE, book.today(), 920)))
    default.open()
    default.bid("bay", (4, -20_000, 20_000))
    staff.post(case, "cash/items/", kind="due", amount=1_500_000, note="Securities to settle")
    for number, step in enumerate(staff.get(case)["next_steps"][:4]):
        staff.post(
            case, "steps/owner/", step=step["key"], owner=("approver", "manager")[number % 2]
        )
