from drills.world.feed import feed
from tests.collateral.test_pools import pledge
from tests.world import MARGINS, amount, rows


def test_a_member_that_is_short_of_margin_shows_without_a_daily_valuation(book, staff):
    cash = {f"{code}/HOUSE": 50_000_000 for code in MARGINS} | {"ASH/HOUSE": 2e6, "BAY/HOUSE": 0}
    feed(
        book,
        "collateral",
        rows("account asset quantity", *((a, "EUR", q) for a, q in cash.items())),
    )
    margins = ((account, "PEQ01", 10_000_000) for account in ("ASH/HOUSE", "BAY/HOUSE"))
    feed(book, "margins", rows("account group amount", *margins))
    pledge(book, account="BAY/HOUSE", priced=False)

    short = staff.table("/books/live/collateral/", "short_of_margin")
    assert [
        (r["account"]["text"], amount(r["short_by"]), r["holdings_not_valued"]) for r in short
    ] == [
        ("BAY/HOUSE", 10_000_000, 1),
        ("ASH/HOUSE", 8_000_000, 0),
    ]
    gaps = {row["gap"]: row["detail"] for row in staff.table("/books/live/readiness/", "gaps")}
    assert gaps["Short of margin"].startswith("ASH/HOUSE is EUR 8,000,000.00 short")
    assert gaps["Margin cover not known"].startswith("BAY/HOUSE may be up to EUR 10,000,000.00")
    [own] = staff.table(short[1]["account"], "margin_cover")
    assert amount(own["surplus"]) == -8_000_000

    feed(book, "collateral", rows("account asset quantity", ("ASH/HOUSE", "EUR", 10_000_000)))
    staff.declare("BAY")
    assert not staff.table("/books/live/collateral/", "short_of_margin")
