from datetime import timedelta

from drills.world.feed import feed
from tests import markets
from tests.waterfall.test_last_resort import fail, held
from tests.world import rows, set_prices


def test_each_bucket_goes_to_those_with_margin_in_it(book, default, staff):
    markets.add_swaps(book)
    short = markets.swap_row("S5", "EUR", book.today(), 400, 9e8)
    feed(book, "swaps", [{"member": "XEN"} | short])
    set_prices(book, {"S5": (0, 0)})
    group, terms = default.group("PFI01"), {"format": "single_unit", "cluster": "EUR"}
    fail(default, default.draft("PFI01", **terms))
    plan = staff.post(group, "hedges/", cluster="EUR")
    staff.approved(plan, "assign/")
    fail(default, default.draft("PFI01", **terms))
    asked = {"cluster": "EUR", "by_maturity": True}
    assert "margin for the cluster EUR to " in staff.refused(group, "allocation/", **asked)

    margins = rows(
        "member cluster margin",
        ("COB", "EUR to 2Y", 10),
        ("ASH", "EUR to 10Y", 70),
        ("BAY", "EUR to 10Y", 70),
    )
    common = {"group": "PFI01", "date": book.today() - timedelta(days=9), "transactions": 20}
    feed(book, "activity", (common | {"volume": 1} | each for each in margins))
    staff.approved(group, "allocation/", **asked)
    assert [held(code) for code in ("S1", "S2", "S5")] == [
        {"ASH/HOUSE": 1},
        {"BAY/HOUSE": 1},
        {"COB/HOUSE": 1},
    ]
