"""The steps of the `pages` benchmark. Each runs in a process of its own, on either release."""

import json
import random
import resource
import subprocess
import sys
from datetime import datetime, timedelta
from decimal import Decimal
from pkgutil import resolve_name
from time import perf_counter, process_time

from django.db import connection
from django.test import override_settings
from django.utils import timezone

resolve_name("dmp.config.commands:migrate")()
world = resolve_name("tests.world")
flows = resolve_name("tests.flows")
Book = resolve_name("dmp.books.models:Book")
contract_code = resolve_name("dmp.market.rules:contract_code")

START = datetime.fromisoformat("2026-03-03T09:00:00+00:00")
EXPIRY = START.date().replace(year=2030)
UNITS = 10


def set_clock(minutes):
    timezone.now = lambda: START + timedelta(minutes=minutes)


def feed_prices(book, positions, day, seed):
    dice = random.Random(seed)
    codes = (contract_code("OPT", EXPIRY, "C", Decimal(n + 1), 0) for n in range(positions))
    prices = ((code, day, Decimal(dice.randrange(1, 10**5)) / 100) for code in codes)
    world.feed(book, "prices", world.rows("instrument date price", *prices))


def add_members(book, count):
    codes = [f"M{number:04}" for number in range(count)]
    recent = book.today() - timedelta(days=10)
    for kind, columns, values in (
        ("members", "code name type", ("Example", "general")),
        ("licences", "member group", ("PEQ01",)),
        ("margins", "member group amount", ("PEQ01", 100_000)),
        ("activity", "member group date transactions volume", ("PEQ01", recent, 50, 100_000)),
        ("contributions", "member amount", (1_000_000,)),
    ):
        world.feed(book, kind, world.rows(columns, *((code, *values) for code in codes)))
    return codes


def add_options(book, count):
    """Each series has its own prices. One in a hundred does not divide into the units."""
    dice = random.Random(1)
    product = ("OPT", "PEQ01", "EUR", 10, "futures")
    world.feed(book, "products", world.rows("code group currency multiplier margining", product))
    sizes = (
        dice.choice((-1, 1)) * (UNITS * dice.randrange(1, 9) + (n % 100 == 0)) for n in range(count)
    )
    held = (("XEN/HOUSE", "OPT", EXPIRY, "C", n + 1, size) for n, size in enumerate(sizes))
    columns = "account product expiry call_put strike quantity"
    world.feed(book, "positions", world.rows(columns, *held))
    feed_prices(book, count, book.today() - timedelta(days=1), seed=2)
    feed_prices(book, count, book.today(), seed=3)


def build(members, positions, winners):
    """Up to an auction that has closed, and awaits its award."""
    set_clock(0)
    book = world.build_ccp(positions=False)
    codes = add_members(book, members - book.members.count())
    add_options(book, positions)
    default = flows.Default(book, world.Staff(), None)
    closes_at = (START + timedelta(hours=1)).isoformat()
    terms = {"format": "two_way", "units": UNITS, "max_spread": 10**7, "closes_at": closes_at}
    default.open(default.staff.post(default.group(), "auctions/", **terms))
    for place, code in enumerate(codes[:winners]):
        world.add_user(code, firm=code)
        default.bid(code, (len(range(place, UNITS, winners)), -(10**6), 10**6))
    set_clock(61)
    world.work_off(book)


def import_prices(positions):
    set_clock(62)
    feed_prices(Book.live(), positions, START.date(), seed=4)


def sell_rest():
    set_clock(62)
    group = Book.live().cases.get().groups.get()
    world.Staff().post(group, "sales/", amount=0, reference="On exchange")


def elsewhere(*step):
    """Its memory is not that of the pages."""
    subprocess.run([sys.executable, __file__, *map(str, step)], check=True)


def measure(positions):
    set_clock(62)
    book, staff = Book.live(), world.Staff()
    case = book.cases.get()
    group = case.groups.get()
    found = {"seconds": {}, "cpu_seconds": {}, "queries": {}, "losses": []}

    def timed(name, work, *arguments):
        queries = []

        def count(execute, *query):
            queries.append(None)
            return execute(*query)

        with connection.execute_wrapper(count):
            start, cpu = perf_counter(), process_time()
            answer = work(*arguments)
            found["seconds"][name] = round(perf_counter() - start, 3)
            found["cpu_seconds"][name] = round(process_time() - cpu, 3)
        found["queries"][name] = len(queries)
        return answer

    def overview(name):
        page = timed(name, staff.get, case)
        found["losses"].append(page["loss"]["amount"])

    # Loads the routes, as a running server has.
    staff.get("/books/live/approvals/")
    timed("award", staff.approved, group.auctions.get(), "award/")
    overview("overview_after_award")
    overview("overview_again")
    # What the award left for the worker: its mails, and now its winners' positions too.
    timed("jobs_after_award", world.work_off, book)
    elsewhere("import_prices", positions)
    overview("overview_after_prices")
    elsewhere("sell_rest")
    timed("close_out", staff.post, group, "close/")
    overview("overview_after_close_out")
    run = staff.post(case, "waterfall/runs/")
    world.work_off(book)
    timed("booking", staff.approved, run, "book/")
    found["peak_mb"] = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    print(json.dumps(found))


if __name__ == "__main__":
    with override_settings(ALLOWED_HOSTS=["testserver"]):
        globals()[sys.argv[1]](*map(int, sys.argv[2:]))
