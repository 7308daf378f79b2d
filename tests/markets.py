"""More kinds of business for the small CCP."""

from datetime import timedelta

from dmp.core.calendar import TARGET
from drills.rules import market
from drills.world.feed import feed, fictional_isin
from drills.world.markets import swap_row
from tests import world
from tests.world import FUTURE, add_business, rows, set_prices

BOND, REPO_BOND, SHARE = map(fictional_isin, ("BOND", "REPO", "SHARE"))
CLUSTER = "EUR core government"


def add_swaps(book, currency="EUR"):
    """Settled at -100m and marked at -110m, in two trades."""
    add_business(book, "PFI01", currency)
    held = {"S1": "XEN", "S2": "XEN", "S3": "ASH", "S4": "BAY"}
    feed(
        book,
        "swaps",
        (
            {"member": firm} | swap_row(id, currency, book.today(), 3650, 1e8)
            for id, firm in held.items()
        ),
    )
    set_prices(book, {"S1": (-60e6, -66e6), "S2": (-40e6, -44e6), "S3": (0, 1e6), "S4": (0, 3e6)})
    feed(book, "standard_swaps", [swap_row("H10", currency, book.today(), 3650, 1e6)])
    set_prices(book, {"H10": (0, 0)})
    risks = {"S1": -90_000, "S2": -90_000, "H10": -900}
    feed(
        book,
        "sensitivities",
        ({"instrument": i, "factor": f"{currency} 10Y", "value": v} for i, v in risks.items()),
    )
    add_hedging(book, "H10", "PFI01")


def add_hedging(book, instrument, group):
    levels = market.history(1, book.today())
    factors = ("EQUITY", "EUR 10Y", "USD 10Y")
    feed(
        book,
        "history",
        (
            {"date": d, "factor": f, "level": v}
            for f in factors
            for d, v in list(levels[f].items())[:120]
        ),
    )
    feed(book, "hedge_instruments", [{"instrument": instrument, "cost": 10}])
    firms = ("ASH", "BAY", "COB")
    feed(
        book,
        "liquidity_surveys",
        ({"member": code, "instrument": instrument, "lots": 1000} for code in firms),
    )
    feed(
        book,
        "hedging_opt_ins",
        ({"member": code, "group": group, "agreement": "Signed"} for code in firms),
    )


def add_bonds(book):
    add_business(book, "PBN01")
    feed(
        book,
        "bonds",
        rows("member isin currency cluster nominal", ("XEN", BOND, "EUR", CLUSTER, 10_000_000)),
    )
    set_prices(book, {BOND: (100, 99)})


def add_repo(book, role):
    terms = (
        "XEN",
        "R1",
        role,
        REPO_BOND,
        "EUR",
        10_000_000,
        9_900_000,
        book.today() + timedelta(days=36),
    )
    feed(book, "repos", rows("member trade_id role isin currency nominal cash maturity", terms))
    set_prices(book, {REPO_BOND: (100, 98)})


def add_short_sale(book):
    feed(
        book,
        "cash_market",
        rows(
            "member isin currency quantity price margin_parameter",
            ("XEN", SHARE, "EUR", -1000, 100, 8),
        ),
    )
    feed(
        book,
        "prices",
        rows(
            "instrument date price",
            (SHARE, TARGET.add(book.today(), -1), 100),
            (SHARE, book.today(), 104),
        ),
    )


def add_clients(book):
    """KIT is disclosed and segregated; the omnibus account's clients are not disclosed."""
    feed(book, "members", rows("code name type", ("KIT", "Kit Example Fund", "client")))
    feed(
        book,
        "accounts",
        rows(
            "member code kind client",
            ("XEN", "K", "individual", "KIT"),
            ("XEN", "O", "omnibus", ""),
        ),
    )
    world.hold_futures(book, {"XEN/K": 100, "XEN/O": 200})
    feed(
        book,
        "margins",
        rows("account group amount", ("XEN/K", "PEQ01", 80_000), ("XEN/O", "PEQ01", 100_000)),
    )
    feed(
        book,
        "collateral",
        rows("account asset quantity", ("XEN/K", "EUR", 60_000), ("XEN/O", "EUR", 150_000)),
    )
    world.add_user("kit", firm="KIT", role="business_manager")


def two_expiries():
    """10,000 futures of one expiry and 2,000 of a later one, which have all fallen by 50."""
    book = world.build_ccp(positions=False)
    world.hold_futures(book, {"XEN/HOUSE": 10_000})
    later = ("XEN/HOUSE", "FUT", "2035-12-21", 2000)
    feed(book, "positions", rows("account product expiry quantity", later))
    set_prices(book, dict.fromkeys((FUTURE, "FUT 20351221"), (1000, 950)))
    return book


def everything(positions="yes"):
    book = world.build_ccp(positions=positions == "yes")
    if positions == "yes":
        for add in (add_swaps, add_bonds, add_clients):
            add(book)
        feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    world.add_user("ash-advisor", firm="ASH", role="market_advisor")
    return book
