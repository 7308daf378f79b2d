"""A defaulter with every style of margining, and an auction of its book with two winners."""

from drills.world.feed import feed
from tests.world import rows, set_prices


def add_other_styles(book):
    """A client holds some of what the house holds, and the other side of one contract."""
    products = (("PRE", "PEQ01", "EUR", "2.5", "premium"), ("SET", "PEQ01", "EUR", 3, "settled"))
    feed(book, "products", rows("code group currency multiplier margining", *products))
    feed(book, "accounts", rows("member code kind", ("XEN", "POOL", "omnibus")))
    held = (
        ("XEN/HOUSE", "PRE", -701),
        ("XEN/POOL", "PRE", 200),
        ("XEN/HOUSE", "SET", 97),
        ("XEN/POOL", "FUT", 333),
    )
    positions = ((account, product, "2030-12-20", size) for account, product, size in held)
    feed(book, "positions", rows("account product expiry quantity", *positions))
    set_prices(book, {"PRE 20301220": ("10.01", "12.37"), "SET 20301220": ("7.77", "7.01")})


def award_to_two(default):
    auction = default.open()
    default.bid("ash", (3, -10_000, 10_000))
    default.bid("bay", (4, -11_000, 11_000))
    default.award(auction)
