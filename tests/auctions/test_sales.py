import pytest

from drills.world.feed import feed
from tests import markets
from tests.world import FUTURE, amount, rows, set_prices


def add_members(book, margin):
    codes = [f"M{number}" for number in range(5)]
    feed(book, "members", ({"code": code, "name": code, "type": "general"} for code in codes))
    feed(book, "margins", ({"member": code, "group": "PEQ01", "amount": margin} for code in codes))


def test_a_large_portfolio_must_be_auctioned(book, default, staff):
    add_members(book, 1000)
    assert "neither small nor special" in staff.refused(
        default.group(), "sales/", amount=0, reference="x"
    )
    assert "Recommended: auction" in staff.get(default.group(), "hedging/")["notes"][0]


@pytest.mark.parametrize("others", [None, 9_000_000], ids=["special", "small"])
def test_a_sale_may_cost_only_the_defaulters_own_resources(book, default, staff, others):
    if others:
        add_members(book, others)
    set_prices(book, {FUTURE: (1000, 980)})
    assert "would pass" in staff.refused(
        default.group(), "sales/", amount="-999400.01", reference="x"
    )
    default.sell_rest(amount=-999_400)
    assert amount(staff.get(default.case)["loss"]) == 3_000_000


def test_a_request_for_quotes_is_private_or_public_and_penalises_nobody(
    book, default, staff, clock
):
    markets.add_bonds(book)
    set_prices(book, {FUTURE: (1000, 1000)})
    asking = {"closes_at": clock.later(hours=1), "instrument": markets.BOND}
    assert "at least 3" in staff.refused(
        default.group("PBN01"), "quotes/", 400, invited=["ASH", "BAY"], **asking
    )
    sale = default.open(
        staff.post(default.group("PBN01"), "quotes/", invited=["ASH", "BAY", "COB"], **asking)
    )
    default.bid("ash", (1, 7_900_000))
    default.close()
    assert "defaulter's EUR 2,000,000.00" in staff.refused(sale, "award/")
    staff.post(sale, "reject/", reason="Too low")
    sale = default.open(
        staff.post(
            default.group("PBN01"),
            "quotes/",
            invited=["BAY"],
            **asking | {"closes_at": clock.later(hours=1)},
        )
    )
    default.bid("bay", (1, 9_850_000))
    default.award(sale)
    assert amount(staff.get(default.group("PBN01"))["loss"]) == 150_000
    assert staff.table(default.case, "shares", "auctions/") == []


@pytest.mark.parametrize(
    ("role", "loss"), [("cash_taker", 100_000 - 19_600), ("cash_provider", -100_000 + 19_600)]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_repo_needs_both_legs_in_either_order(book, default, staff, role, loss, order):
    markets.add_repo(book, role)
    set_prices(book, {FUTURE: (1000, 1000)})
    legs = [
        ("sales/", {"instrument": markets.REPO_BOND, "price": 98}),
        ("repo/", {"instrument": "REPO R1", "amount": 9_800_000, "rate": 2}),
    ]
    for step, details in legs[::order]:
        assert "still open" in staff.refused(default.group("PBN01"), "close/")
        staff.post(default.group("PBN01"), step, reference="Dealer", **details)
    staff.post(default.group("PBN01"), "close/")
    assert amount(staff.get(default.group("PBN01"))["loss"]) == loss


def test_a_short_is_bought_within_the_cap_or_cash_settled_at_it(book, default, staff, clock):
    markets.add_short_sale(book)
    group = default.group("CASH")
    clock.skip(days=1)
    assert "at most 108" in staff.refused(group, "sales/", price="108.01", reference="x")
    assert "request quotes" in staff.refused(group, "cash-settle/", instrument=markets.SHARE)
    request = default.open(staff.post(group, "quotes/", closes_at=clock.later(hours=1)))
    assert len(staff.table(request, "participants")) == 4
    default.bid("dog", (1, -109_000))
    default.close()
    assert "at most 108" in staff.refused(request, "award/")
    staff.post(request, "reject/", reason="Above the cap")
    staff.post(group, "cash-settle/", instrument=markets.SHARE)
    assert amount(staff.get(group)["loss"]) == 8000


def test_a_sale_never_reverses_a_position(book, default, staff):
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "EUR", 9e6)))
    deal = {"instrument": FUTURE, "price": 949, "reference": "x"}
    assert "does not cover" in staff.refused(default.group(), "sales/", quantity=10_004, **deal)
    staff.post(default.group(), "sales/", quantity=3, **deal)
    assert amount(staff.get(default.group())["shared_costs"]) == 30


def test_a_repo_far_from_the_original_is_questioned(book, default, staff):
    markets.add_repo(book, "cash_taker")
    deal = {"instrument": "REPO R1", "amount": 98_000_000, "rate": 200, "reference": "Slips"}
    assert staff.post(default.group("PBN01"), "repo/", **deal)["warnings"] == [
        "The cash of EUR 98,000,000.00 is far from that of REPO R1, EUR 9,900,000.00.",
        "The rate of 200% a year is beyond 20%.",
    ]


def test_an_amount_for_several_positions_is_judged_by_their_gross_value(book, default, staff):
    markets.add_bonds(book)
    markets.add_repo(book, "cash_taker")
    sale = staff.post(default.group("PBN01"), "sales/", amount=197e6, reference="A zero too many")
    assert "gains EUR 177,300,000.00 against the latest prices" in sale["warnings"][0]
