from drills.world.feed import feed
from tests.pages import Browser
from tests.world import FUTURE, Api, rows, work_off

PAGE = "/books/live/stress-data/"


def remove(staff, table, row):
    Browser("manager").form(staff.table(PAGE, table)[row]["action"]).submit(reason="Wrong file")


def test_scenarios_and_contracts_results_are_listed_and_removed(book, staff):
    moves = ("crash", "EQUITY", -30.1), ("crash", "FX USD", 5), ("rally", "EQUITY", 10)
    feed(book, "stress_scenarios", rows("scenario factor move", *moves))
    results = ((FUTURE, "crash", -9, purpose) for purpose in ("margin", "stress"))
    feed(book, "scenario_results", rows("instrument scenario profit purpose", *results))
    assert [row["move"] for row in staff.table(PAGE, "moves")] == ["-30.1", "5", "10"]
    assert Api("auditor").table(PAGE, "imported_scenarios")[0]["action"] is None

    remove(staff, "imported_scenarios", 0)
    remove(staff, "scenario_results", 1)
    assert [row["scenario"] for row in staff.table(PAGE, "moves")] == ["rally"]
    assert [row["purpose"] for row in staff.table(PAGE, "scenario_results")] == ["margin"]
    again = staff.refused(PAGE, "scenarios/remove/", 400, scenario="crash", reason="Again")
    assert "No imported scenario" in again
    assert "crash, with its 2 moves. Wrong file" in str(staff.get("/books/live/audit/"))


def test_a_sizing_from_removed_results_cannot_be_published(book, staff):
    results = (
        (day, scenario, member, "HOUSE", "proprietary", 9_000_000, 0)
        for day in ("2026-01-05", "2026-02-05")
        for scenario in ("down", "up")
        for member in ("ASH", "BAY")
    )
    feed(book, "stress", rows("date scenario member account kind loss margin", *results))
    january, february = (
        staff.post("/books/live/fund/sizings/", start=f"2026-{month}-01", end=f"2026-{month}-28")
        for month in ("01", "02")
    )
    work_off(book)
    remove(staff, "stress_results", 0)
    assert [
        (r["date"], r["scenario"], r["accounts"]) for r in staff.table(PAGE, "stress_results")
    ] == [
        ("2026-02-05", "up", 2),
        ("2026-01-05", "down", 2),
        ("2026-01-05", "up", 2),
    ]
    assert "Size the fund again" in staff.refused(february, "publish/")
    staff.post(january, "publish/")
    days = {"start": "2026-01-01", "end": "2026-03-01", "reason": "Wrong quarter"}
    assert "Removed 6 stress results" in staff.post(PAGE, "results/remove/", **days)["message"]
    assert "nothing was removed" in staff.refused(PAGE, "results/remove/", **days)
