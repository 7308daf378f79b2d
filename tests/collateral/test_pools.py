from datetime import timedelta

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from collateral.calculations import collateral
from collateral.services.daily import value_collateral
from dmp.core.errors import Invalid
from dmp.files.services import load, read
from drills.world.feed import feed, fictional_isin
from tests.world import Api, amount, rows, work_off

ISIN = fictional_isin("G0")


def pledge(book, count=1, account="XEN/HOUSE", priced=True):
    isins = [fictional_isin(f"G{number}") for number in range(count)]
    feed(book, "issuers", rows("name country sp cds", ("Example Treasury", "DE", "AAA", 250)))
    terms = {"issuer": "Example Treasury", "currency": "EUR", "maturity": "2027-03-03", "coupon": 0}
    feed(book, "securities", ({"isin": isin} | terms for isin in isins))
    feed(
        book, "collateral", ({"account": account, "asset": isin, "quantity": 1e6} for isin in isins)
    )
    feed(
        book,
        "collateral_prices",
        ({"isin": isin, "date": book.today(), "model": 100} for isin in isins if priced),
    )


def test_proceeds_replace_the_estimate_and_the_waterfall_follows(book, default, staff):
    pledge(book)
    assert amount(staff.get(default.case)["from_survivors"]) == 1_501_500 - 990_000
    sale = next(
        row["action"]
        for row in staff.table(default.case, "holdings", "collateral/")
        if row["action"]
    )
    assert "at most the unsold" in staff.refused(
        sale, status=400, quantity=1_000_001, proceeds=1, reference="x"
    )
    staff.post(sale, quantity=400_000, proceeds=300_000, reference="Dealer")
    [pool] = staff.table(default.case, "pools", "collateral/")
    assert [
        amount(pool[key]) for key in ("market_value", "haircut_value", "proceeds", "counts")
    ] == [3e6, 2_990_000, 300_000, 2_894_000]
    assert amount(staff.get(default.case)["from_survivors"]) == 1_501_500 - 894_000


def test_a_missing_price_blocks_the_estimate_and_is_named_in_the_daily_report(
    book, default, staff, clock
):
    pledge(book, priced=False)
    assert f"{ISIN} cannot be valued" in staff.get(default.case)["notes"][0]
    clock.skip(hours=10)
    work_off(book)
    [row] = staff.table("/books/live/collateral/", "members")
    assert "no market or model price" in row["missing_or_stale"][0]
    clock.skip(days=1)
    work_off(book)
    assert len(staff.table("/books/live/collateral/", "days")) == 2


@pytest.mark.parametrize("rulebook", ["eurex", "euroccp"])
def test_valuing_everyone_takes_the_same_queries_for_any_number_of_holdings(book, rulebook):
    book.collateral_rulebook, counts = rulebook, []
    for count, account in ((1, "XEN/HOUSE"), (25, "ASH/HOUSE")):
        pledge(book, count, account)
        # So that both runs replace a report.
        value_collateral(book, book.today().isoformat())
        with CaptureQueriesContext(connection) as queries:
            value_collateral(book, book.today().isoformat())
        counts.append(len(queries))
    assert counts[0] == counts[1]


def test_a_member_tries_a_change_and_compares_the_rulebooks(book, staff):
    pledge(book, account="ASH/HOUSE")
    feed(
        book,
        "collateral_prices",
        (
            {"isin": ISIN, "date": book.today() - timedelta(days=n), "market": 100 - 9 * (n % 2)}
            for n in range(1, 9)
        ),
    )
    ash, firm = Api("ash"), book.members.get(code="ASH")
    compared = ash.get(firm, "collateral/compare/")
    assert (amount(compared["eurex"]), compared["holdings"]["results"][0]["euroccp_why"]) == (
        990_000,
        "historical volatility",
    )
    assert (
        amount(
            ash.post(firm, "collateral/try/", account="HOUSE", asset=ISIN, quantity=-500_000)[
                "value_after"
            ]
        )
        == 495_000
    )
    staff.approved("/books/live/rulebooks/choose/", process="eurex", collateral="euroccp")
    tried = ash.post(firm, "collateral/try/", account="HOUSE", asset=ISIN, quantity=5)
    assert [row["eligible"] for row in tried["holdings"]["results"]] == [True, False]
    assert firm.accounts.get().collateral.get().quantity == 1e6


def test_the_ecb_list_adds_and_drops_bonds(book):
    pledge(book)
    header = (
        "ISIN_CODE HAIRCUT_CATEGORY TYPE DENOMINATION MATURITY_DATE ISSUER_NAME ISSUER_RESIDENCE "
        "ISSUER_GROUP COUPON_DEFINITION".split()
    )
    cells = [
        fictional_isin("NEW"),
        "L1C",
        "AT12",
        "EUR",
        "03/04/2031 00:00:00",
        "Société Exemple",
        "IRFR",
        "IG4",
        "CD4",
    ]
    content = "\r\n".join(
        "\t".join(row) for row in ([*header, "COUPON_RATE (%)"], [*cells, "2.125"])
    ).encode("utf-16")
    for _ in range(2):
        load(book, "ecb_eligible_assets", read("ecb_eligible_assets", content, {}), {}, keep=True)
    old, new = book.securities.order_by("pk")
    assert (old.ecb_eligible, new.ecb_eligible, new.features, new.issuer.country) == (
        False,
        True,
        ["multi_cedulas"],
        "FR",
    )
    assert (str(new.maturity), str(new.coupon)) == ("2031-04-03", "2.125")


def test_a_sale_keeps_its_evidence_leaves_the_pool_and_can_be_reversed(book, default, staff):
    pledge(book)
    case = default.case
    cash, bond = book.members.get(code="XEN").accounts.get(code="HOUSE").collateral.all()
    sales = f"/holdings/{bond.pk}/sales/"
    assert "not sold" in staff.refused(
        f"/holdings/{cash.pk}/sales/", quantity=1, proceeds=9, reference="x"
    )
    staff.post(sales, quantity=400_000, proceeds=3_000_000, reference="A zero too many")
    kept = book.cases.get().calculations.get(kind="collateral")
    assert collateral(kept.input) == kept.result
    pool = staff.get(book.members.get(code="XEN"), "collateral/")
    assert amount(pool["value_after_haircuts"]) == 2_594_000

    [sale] = staff.table(case, "sales", "collateral/")
    staff.post(sales, "reverse/", sale=sale["sale"], reason="Mistyped")
    staff.post(sales, "reverse/", status=400, sale=sale["sale"], reason="Again")
    [totals] = staff.table(case, "pools", "collateral/")
    assert [amount(totals[key]) for key in ("proceeds", "counts")] == [0, 2_990_000]
    assert [each["action"] for each in staff.table(case, "sales", "collateral/")] == [None, None]


def test_what_was_sold_without_a_price_has_no_known_market_value(book, default, staff):
    pledge(book, priced=False)
    *_, row = staff.table(default.case, "holdings", "collateral/")
    staff.post(row["action"], proceeds=900_000, reference="Dealer")
    [totals] = staff.table(default.case, "pools", "collateral/")
    assert (totals["market_value"], amount(totals["counts"])) == ("Not known", 2_900_000)


def test_old_prices_and_rates_are_named_wherever_they_count(book, default, staff, clock):
    pledge(book)
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "USD", 1000)))
    feed(book, "fx_rates", [{"date": book.today(), "USD": "1.25"}])
    clock.skip(days=1)
    value_collateral(book, book.today().isoformat())
    [member] = staff.table("/books/live/collateral/", "members")
    for said in (member["missing_or_stale"], staff.get(default.case, "collateral/")["notes"]):
        assert "the USD rate is 1 business day old" in str(said)
        assert "its price is 1 business day old" in str(said)


def test_model_prices_leave_the_days_market_prices_alone(book):
    pledge(book)
    for price in ({"market": 97}, {"model": 98}):
        feed(book, "collateral_prices", [{"isin": ISIN, "date": book.today()} | price])
    assert list(book.securities.get().prices.values_list("market", "model")) == [(97, 98)]


def test_a_bond_that_could_not_be_valued_is_refused_at_its_import(book):
    pledge(book)
    terms = rows(
        "isin issuer currency maturity coupon first_coupon",
        (ISIN, "Example Treasury", "EUR", "2031-03-03", 2, "2028-03-03"),
    )
    with pytest.raises(Invalid, match="first_accrual"):
        feed(book, "securities", terms)


def test_a_revoked_bond_counts_nothing_and_leaves_its_account_short(book, staff):
    pledge(book, account="ASH/HOUSE")
    firm = book.members.get(code="ASH")
    for restore, surplus, state in ((False, -500_000, "Short"), (True, 490_000, "Covered")):
        staff.post("/books/live/securities/revoke/", isin=ISIN, restore=restore, reason="CDS")
        [cover] = staff.table(firm, "margin_cover", "collateral/")
        assert (amount(cover["surplus"]), cover["state"]) == (surplus, state)
    assert book.events.first().text == f"Restored the eligibility of {ISIN}: CDS"
    assert staff.table("/books/live/securities/", "securities")[0]["model_price"] == "100"
