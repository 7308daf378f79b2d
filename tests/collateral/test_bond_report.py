import csv
import io
from datetime import timedelta
from xml.etree import ElementTree

import pytest

from collateral.services.daily import value_collateral
from drills.world.feed import feed, fictional_isin
from tests.collateral.test_pools import ISIN, pledge
from tests.world import Api, rows

REPORT = "/books/live/collateral/bonds/"
NAME = '=Example <Agency> & "Sons"'
UNHELD, UNPRICED = fictional_isin("UNHELD"), fictional_isin("UNPRICED")


def test_members_read_each_days_report_as_a_page_csv_and_xml(book, clock):
    ash, first = Api("ash"), book.today()
    assert "no bond report yet" in ash.get(REPORT)["notes"][0]
    ash.fetch(REPORT, "xml/", 409)
    pledge(book, account="BAY/HOUSE")
    feed(book, "issuers", [{"name": NAME}])
    terms = [(isin, NAME, "USD", "2031-03-03", 4) for isin in (UNHELD, UNPRICED)]
    feed(book, "securities", rows("isin issuer currency maturity coupon", *terms))
    feed(book, "collateral_prices", [{"isin": UNHELD, "date": first, "market": 100}])
    for _ in range(2):
        value_collateral(book, first.isoformat())
    clock.skip(days=1)
    book.securities.filter(isin=ISIN).update(revoked=True)
    value_collateral(book, book.today().isoformat())

    then, now = ash.get(REPORT, f"?date={first}"), ash.get(REPORT)
    assert (now["days"]["count"], "1 bond." in now["notes"][1]) == (2, True)
    before, after = ({row["isin"]: row for row in each["bonds"]["results"]} for each in (then, now))
    assert (before[ISIN]["haircut"], before[ISIN]["price_age"]) == ("0.0100000000", 0)
    assert (after[ISIN]["haircut"], "revoked" in after[ISIN]["remarks"][0]) == (None, True)
    assert "BAY" not in str(then)

    text = ash.fetch(REPORT, "csv/").content.decode()
    line = {row["isin"]: row for row in csv.DictReader(io.StringIO(text))}[UNHELD]
    assert (line["date"], line["price_age"], line["issuer"]) == (str(book.today()), "1", f"'{NAME}")
    assert float(line["modified_duration"]) == pytest.approx(4.449, abs=0.001)
    assert float(line["haircut"]) == pytest.approx(float(line["modified_duration"]) * 0.014 + 0.085)

    root = ElementTree.fromstring(ash.fetch(REPORT, f"xml/?date={first}").content)
    bond = {each.tag: each.text for each in root.find(f"bond[isin='{UNHELD}']")}
    assert (root.get("date"), bond["issuer"], bond["eligible"]) == (str(first), NAME, "true")
    assert float(bond["haircut"]) == float(before[UNHELD]["haircut"])
    ash.fetch(REPORT, f"csv/?date={first - timedelta(days=1)}", 409)
    ash.fetch(REPORT, "?date=yesterday", 400)


def test_one_bond_with_impossible_terms_does_not_stop_the_report(book, staff):
    book.collateral_rulebook = "euroccp"
    pledge(book, 2)
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", ISIN, 0)))
    book.securities.filter(isin=ISIN).update(coupon_type="zero", coupon=3)
    value_collateral(book, book.today().isoformat())
    [line] = staff.table(REPORT, "bonds")
    assert (line["haircut"], line["yield_shift"]) == ("0.0350000000", None)
    assert book.bond_reports.get().left_out == 1
