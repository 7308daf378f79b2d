"""A live default from its files to its statements, with a late client and a short bond."""

import csv
from collections import Counter
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal

import pytest

from dmp.ledger.services import balances
from drills.world.feed import feed
from tests import markets, world
from tests.dmp.test_imports import real_files, upload
from tests.flows import Default
from tests.published import PUBLISHED
from tests.world import amount, rows, work_off

SETTLED, FIRST_DAY, SECOND_DAY = (date(2026, 11, day) for day in (23, 24, 25))
FUTURE, OPTION = "FEXD 20321217", "OEXD 20321217 C 90"
SURVIVORS = ("ash", "bay", "cob", "dog")
# In each swap's own currency: what it has lost, and what each currency's buyer asks on top.
SWAP_LOSS, SWAP_PREMIUM = 50_000, 1000

OWN_LISTED = """\
Product ID,Contract Date,Version Number,Call Put Flag,Exercise Price,Long Balance,Short Balance
FEXD,20321217,0,,,3,2
OEXD,20321217,0,C,90,0,1
"""
OWN_SWAPS = """\
internalTradeID,tradeType,currency,effectiveDate,terminationDate,payLegType,payLegSpread,\
payLegIndex,payNotional,rcvLegType,rcvLegSpread,rcvLegIndex,rcvNotional
A1,IRS,EUR,15/01/2020,15/01/2035,fixedLeg,2.5,,5000000,floatingLeg,,EURIBOR,5000000
A2,IRS,EUR,15/01/2020,15/01/2025,floatingLeg,,EURIBOR,1000000,fixedLeg,0.5,,1000000
A3,IRS,SEK,20/03/2024,20/03/2031,fixedLeg,3,,9000000,floatingLeg,,STIBOR,9000000
A4,OIS,JPY,20/03/2021,20/03/2024,floatingLeg,,TONAR,70000000,fixedLeg,1,,70000000
"""
OWN_RATES = "Date, USD, JPY, SEK, \n23 November 2026, 1.25, 160.00, 11.25, \n"


def own_files():
    return OWN_LISTED, OWN_SWAPS, OWN_RATES


def public_files():
    names = ("eurex/etd_long.csv", "eurex/otc_portfolio_mixed.csv", "ecb/eurofxref.csv")
    return [(PUBLISHED / name).read_text() for name in names]


def read(text):
    return list(csv.DictReader(text.splitlines(), skipinitialspace=True))


def price(book, day, prices):
    feed(book, "prices", ({"instrument": i, "date": day, "price": p} for i, p in prices.items()))


@pytest.fixture
def book(db, clock):
    """The morning after the day of the rates. KIT is a client of the defaulter."""
    clock.now = datetime.fromisoformat(f"{FIRST_DAY}T09:00:00+00:00")
    book = world.build_ccp(positions=False)
    for group in ("PFI01", "PBN01"):
        world.add_business(book, group)
    products = (("FEXD", "PEQ01", "EUR", 100, "futures"), ("OEXD", "PEQ01", "EUR", 100, "premium"))
    feed(book, "products", rows("code group currency multiplier margining", *products))
    feed(book, "members", rows("code name type", ("KIT", "Kit Example Fund", "client")))
    feed(book, "accounts", rows("member code kind client", ("XEN", "K", "individual", "KIT")))
    feed(book, "margins", rows("account group amount", ("XEN/K", "PEQ01", 4000)))
    feed(book, "collateral", rows("account asset quantity", ("XEN/K", "EUR", 4000)))
    return book


def load(default, listed, swaps, rates):
    book, staff = default.book, default.staff
    for account in ("XEN/HOUSE", "XEN/K"):
        upload(staff, "positions", listed.encode(), account=account)
    upload(staff, "swaps", swaps.encode(), account="XEN/HOUSE")
    upload(staff, "fx_rates", rates.encode())
    short = ("XEN", markets.BOND, "EUR", markets.CLUSTER, -10_000_000)
    feed(book, "bonds", rows("member isin currency cluster nominal", short))
    ids = [swap["internalTradeID"] for swap in read(swaps)]
    price(book, SETTLED, {FUTURE: 300, OPTION: 9, markets.BOND: 100} | dict.fromkeys(ids, 0))
    moved = {FUTURE: 280, OPTION: 9, markets.BOND: 140}
    price(book, FIRST_DAY, moved | dict.fromkeys(ids, -SWAP_LOSS))


def auction_the_house_contracts(default):
    auction = default.open(default.draft(format="two_way", units=1, max_spread=1000))
    guide = amount(default.staff.get(auction)["guide_value"])
    default.bid("ash", (1, guide - 100, guide + 100))
    default.award(auction)


def auction_the_swaps(default, counts):
    staff = default.staff
    for currency, count in counts.items():
        value = -SWAP_LOSS * count
        auction = default.draft("PFI01", format="single_unit", cluster=currency, mid=value)
        default.open(auction)
        default.bid("bay", (1, value - SWAP_PREMIUM))
        default.award(auction)
    staff.post(default.group("PFI01"), "close/")


def buy_in_the_bond(default):
    staff, bonds = default.staff, default.group("PBN01")
    assert "would pass" in staff.refused(bonds, "sales/", price=140, reference="Dealer")
    request = default.open(staff.post(bonds, "buy-in/", closes_at=default.clock.later(hours=1)))
    default.bid("cob", (1, -14_020_000))
    default.award(request)
    staff.post(bonds, "close/")


def liquidate_the_late_client(default):
    staff, group = default.staff, default.group()
    assert "awaits porting" in staff.refused(group, "close/")
    default.clock.now = datetime.fromisoformat(f"{SECOND_DAY}T13:00:00+00:00")
    work_off(default.book)
    price(default.book, SECOND_DAY, {FUTURE: 250, OPTION: 5})
    default.sell_rest(amount=-500)
    staff.post(group, "close/")


def swap_loss(counts, rates):
    [quoted] = read(rates)
    losses = (
        (SWAP_LOSS * count + SWAP_PREMIUM) / Decimal(quoted.get(currency, 1))
        for currency, count in counts.items()
    )
    return sum(loss.quantize(Decimal("0.01"), ROUND_HALF_UP) for loss in losses)


@pytest.mark.parametrize("files", [own_files, pytest.param(public_files, marks=real_files)])
def test_a_default_runs_to_its_statements_with_a_balanced_ledger(book, staff, clock, files):
    listed, swaps, rates = files()
    counts = Counter(swap["currency"] for swap in read(swaps))
    default = Default(book, staff, clock)
    assert default.case
    load(default, listed, swaps, rates)

    auction_the_house_contracts(default)
    auction_the_swaps(default, counts)
    buy_in_the_bond(default)
    liquidate_the_late_client(default)
    default.book_loss()

    # The house's future falls by 2,000, its call costs 900, and the auction 100. A day later the
    # client's future has fallen by 5,000 and its call costs 500, against 4,000 of collateral.
    house, client, bond = 3000, 5500, 4_020_000
    losses = {"PEQ01": house + client, "PBN01": bond, "PFI01": swap_loss(counts, rates)}
    assert {code: amount(staff.get(default.group(code))["loss"]) for code in losses} == losses
    assert book.cases.get().accounts.get(account__code="K").loss == client

    # Before the survivors: both accounts' collateral, the contribution, and the CCP's own part.
    shared = sum(losses.values()) - 4000 - 2_000_000 - 1_000_000 - 500_000
    lost = {name.upper(): amount(default.statement(name)["lost"]) for name in SURVIVORS}
    assert sum(lost.values()) == shared
    ledger = balances(book)
    assert (ledger["default_loss", "XEN"], ledger["client_collateral", "XEN/K"]) == (0, 0)
    assert {code: 1_000_000 - Decimal(ledger["fund", code]) / 100 for code in lost} == lost
    assert staff.get(default.case, "trades/")["open_positions"] == 0
