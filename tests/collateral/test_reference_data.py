"""Issuers, the ECB's list and traded volumes, from their files to a member's value."""

from datetime import datetime, time
from decimal import Decimal

import pytest

from collateral.services.daily import keep_valuing, value_each_evening
from collateral.services.pools import Valuer, own_report
from collateral.services.valuing import member_value
from collateral.views import tables
from dmp.core.calendar import Calendar
from dmp.core.errors import Invalid
from dmp.files.services import load, read
from dmp.jobs.services import pending
from drills.world.feed import feed, fictional_isin
from tests.collateral.test_pools import ISIN, pledge
from tests.world import rows

A, B, C, D = map(fictional_isin, "ABCD")
USUAL = {
    "ISIN_CODE": "",
    "HAIRCUT_CATEGORY": "L1B",
    "DENOMINATION": "EUR",
    "MATURITY_DATE": "05/02/2034 00:00:00",
    "COUPON_RATE (%)": "2.125",
    "ISSUER_NAME": "Example Agency",
    "ISSUER_GROUP": "IG7",
    "GUARANTOR_GROUP": "",
    "COUPON_DEFINITION": "CD4",
}
RATE, FLOATS = "COUPON_RATE (%)", {"COUPON_DEFINITION": "CD2"}


def ecb(book, *listed):
    cells = [USUAL | {"ISIN_CODE": isin} | own for isin, own in listed]
    lines = [list(cells[0]), *(each.values() for each in cells)]
    content = "\r\n".join(map("\t".join, lines)).encode("utf-16")
    table = read("ecb_eligible_assets", content, {})
    return load(book, "ecb_eligible_assets", table, {}, keep=True)


def stored(book, field):
    return dict(book.securities.values_list("isin", field))


def held(book, code="ASH"):
    return member_value(book.members.get(code=code)).holdings[f"{code}/HOUSE margin {ISIN}"]


def test_an_update_changes_only_the_bonds_that_it_names(book):
    ecb(book, (A, {}), (B, {}), (C, FLOATS))
    emptied = dict.fromkeys(list(USUAL)[1:], "")
    update = [
        (B, emptied | {"change": "D"}),
        (C, FLOATS | {"change": "U", RATE: "3.5", "HAIRCUT_CATEGORY": "L1D"}),
        (D, {"change": "N"}),
        (ISIN, {"change": "d"}),
    ]
    assert f"the coupon of {C} goes from 2.125 to 3.5" in str(ecb(book, *update).changes)
    assert ecb(book, *update).changes == ["3 bonds are ECB-eligible and 1 are not."]
    assert stored(book, "ecb_eligible") == {A: True, B: False, C: True, D: True}
    assert (stored(book, "coupon")[C], stored(book, "liquidity_class")[C]) == (3.5, "L1D")
    for wrong in ({"change": "X"}, {"change": ""}, {"change": "N", "ISSUER_NAME": ""}):
        with pytest.raises(Invalid):
            ecb(book, (A, {"change": "D"}), (B, wrong))
    assert stored(book, "ecb_eligible")[A]


def test_the_whole_list_resets_floaters_and_names_what_it_drops(book):
    pledge(book)
    ecb(book, (A, {}), (B, FLOATS), (C, FLOATS), (ISIN, {}))
    said = ecb(book, (A, {RATE: "9"}), (B, FLOATS | {RATE: "3"}), (C, FLOATS | {RATE: ""})).remarks
    assert stored(book, "coupon") == {A: 2.125, B: 3, C: 2.125, ISIN: 0}
    assert f"the coupon of {A} stays 2.125, not 9" in str(said)
    assert f"Members have pledged bonds that lose eligibility: {ISIN}." in said


def test_bank_guarantees_and_rows_that_add_no_bond(book):
    guaranteed = [
        (isin, {"GUARANTOR_GROUP": g}) for isin, g in ((A, "GG4"), (B, "gg8"), (C, "GG2"))
    ]
    perpetual = (D, {"MATURITY_DATE": ""})
    loaded = ecb(book, ("", {"ISSUER_NAME": ""}), *guaranteed, perpetual)
    assert stored(book, "features") == {A: ["bank_guaranteed"], B: ["bank_guaranteed"], C: []}
    assert f"Not added, for want of a maturity: {D}." in loaded.remarks
    assert loaded.table.unread == ["Skipped, for want of an ISIN: row 2."]
    for bad in ([("", {})], [(A, {}), (B[:-1] + "X", {})]):
        with pytest.raises(Invalid):
            ecb(book, *bad)
    assert all(stored(book, "ecb_eligible").values())


def test_an_issuers_group_is_asked_for_and_its_withdrawn_rating_counts(book):
    book.collateral_rulebook = "euroccp"
    book.save()
    pledge(book, account="ASH/HOUSE")
    table = read("issuers", b"name,sp\nExample Treasury,AAAu", {})
    [asked] = load(book, "issuers", table, {}, keep=True).remarks
    assert asked.startswith("Give the issuer_group of Example Treasury.")
    assert "issuer_group" in held(book).unchecked
    ecb(book, (ISIN, {"ISSUER_NAME": "Example Treasury"}))
    feed(book, "issuers", rows("name issuer_group sp", ("Example Treasury", "", "N/A")))
    assert book.issuers.get().issuer_group == "IG7"
    assert (held(book).eligible, "issuer_group" in held(book).unchecked) == (True, False)
    feed(book, "issuers", rows("name sp moodys", ("Example Treasury", "NR", "WR")))
    feed(book, "countries", rows("code sp fitch", ("DE", "NR", "AAA")))
    assert held(book).reasons == ("its issuer is unrated, or its ratings are withdrawn",)


def test_two_members_share_a_quarter_of_an_issue(book):
    book.collateral_rulebook = "ecc"
    book.save()
    pledge(book, account="ASH/HOUSE")
    book.securities.update(issue_amount=5_000_000)
    assert held(book).value.amount == 990_000
    pledge(book, account="BAY/HOUSE")
    assert [held(book, code).value.amount for code in ("ASH", "BAY")] == [618_750] * 2

    firm, valuer = book.members.get(code="ASH"), Valuer(book)
    report = own_report(firm)
    assert report["total"] == valuer.value(valuer.own_entries(firm), firm)["total"] == "618750.00"
    assert valuer.report(valuer.own_entries(firm), firm) == report
    assert len(list(tables.report_blocks(firm, report))) == 5


def test_a_new_york_ccp_values_sterling_bonds_by_their_traded_volume(book, staff):
    book.currency, book.calendar_name, book.time_zone = "USD", "XNYS", "America/New_York"
    book.collateral_rulebook = "euroccp"
    book.save()
    book.fx_rates.all().delete()
    feed(book, "fx_rates", [{"date": book.today(), "base": "USD", "GBP": "0.8"}])
    pledge(book, account="ASH/HOUSE")
    book.securities.update(currency="GBP", daily_volume=1)
    assert not held(book).eligible
    days = [Calendar("XLON").add(book.today(), -back) for back in range(1, 140, 2)]
    feed(book, "collateral_volumes", ({"isin": ISIN, "date": d, "volume": 2e6} for d in days))
    assert held(book).value.amount == 1_250_000 * (1 - Decimal("0.035") - Decimal("0.07"))
    assert staff.table("/books/live/securities/", "securities")[0]["daily_volume"] == "1008000"
    pledge_more = rows("account asset quantity", ("BAY/HOUSE", ISIN, 8_001))
    feed(book, "collateral", pledge_more)
    assert not held(book).eligible

    pending(book, value_each_evening).delete()
    book.calendar_name += f"+{book.today()}"
    keep_valuing(book)
    evening = datetime.combine(book.calendar.add(book.today(), 1), time(19), book.zone)
    assert pending(book, value_each_evening).get().due_at == evening
