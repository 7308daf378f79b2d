"""Listed contracts and swaps, in each of Eurex's layouts, and back out to bidders."""

import json
from datetime import date
from decimal import Decimal
from types import SimpleNamespace

import pytest
from django.db.models import F
from pydantic_core import to_json

from auctions import unit_files
from dmp.cases.models import Position
from dmp.cases.rules.swaps import Period, Swap
from dmp.cases.swap_layouts import swap_table
from dmp.cases.swap_rows import SwapRows
from dmp.core.errors import Invalid
from dmp.files.services import load, read
from dmp.tables.writer import write_csv
from tests.dmp.test_imports import real_files
from tests.files.saving import SAMPLES, VARYING, Shown, rows_of, sample, table_of, xlsx
from tests.published import PUBLISHED

FLEX = (SAMPLES / "positions__flex_and_assigned.csv").read_text()
NDF = (
    "Internal Trade Id,Trade Type,CCY Pair,Leg Type,Leg CCY,Leg Amount,Fixing Date,"
    "Settlement Date,Exchange Rate\nN,FXNDF,USD/BRL,Sell,USD,1000,1/3/2027,3/3/2027,5.25"
)


def imported(book, kind, content, account="COB/HOUSE", **options):
    data = content.encode() if isinstance(content, str) else content
    return load(book, kind, read(kind, data, options), {"account": account}, keep=True)


def held(account="COB/HOUSE"):
    own = Position.objects.filter(account__label=account).exclude(quantity=0)
    return dict(own.values_list("instrument__code", "quantity"))


def swaps_in(content, **options):
    table = table_of("swaps", content, **options)
    rows = SwapRows(SimpleNamespace(table=table))
    return {swap.id: swap for row in table if (swap := rows.ending_in(row))}


def unit_file(monkeypatch, part, sign):
    """COB's positions, as bidders would get them."""
    items = Position.objects.filter(account__label="COB/HOUSE")
    monkeypatch.setattr(unit_files, "items", lambda _, n: items.values(shown=F("quantity") * n))
    return write_csv(unit_files.rows(None, part, sign))


def test_flex_contracts_and_assigned_options_are_positions_of_their_own(book, monkeypatch):
    remarks = imported(book, "positions", FLEX).remarks
    assert held() == {
        "OESX 20271217 C 5000": 100,
        "OESX 20271217 C 5000 flex american cash": -100,
        "OESX 20261218 P 4000 assigned": -500,
    }
    assert "need prices under their own codes" in remarks[0]
    imported(book, "positions", unit_file(monkeypatch, "listed", 1), "DOG/HOUSE")
    assert held("DOG/HOUSE") == held()
    imported(book, "positions", FLEX.replace("500,0,0,0", "0,7,0,0"))
    assert {code: n for code, n in held().items() if " P " in code} == {
        "OESX 20261218 P 4000 exercised": 7
    }
    with pytest.raises(Invalid, match="row 3, exercise_style: differs from row 2"):
        imported(book, "positions", FLEX.replace("Flex Option", "Option"))


def test_an_expiry_may_be_given_in_parts_but_not_as_a_month():
    assert rows_of("positions", FLEX.replace(",,,,20261218", ",2026,12,17,"))[2]["expiry"].day == 17
    with pytest.raises(Invalid, match="row 4, expiry: give the contract date"):
        rows_of("positions", FLEX.replace(",,,,20261218", ",2026,12,,"))
    with pytest.raises(Invalid, match="row 3, instrument_type: is Flex Future, but"):
        rows_of("positions", FLEX.replace("Flex Option", "flex future"))


def test_eurexs_swap_layouts_are_day_first():
    assert sample("swaps__day_first.csv")[0]["effectiveDate"] == date(2015, 6, 9)


def test_a_swap_may_vary_over_rows_or_pay_a_fixed_amount():
    found = swaps_in(VARYING)
    varying, zero = found["V"], found["Z"]
    assert varying.pay.periods == [
        Period(date(2025, 6, 6), 100, 1),
        Period(date(2026, 6, 6), 200, Decimal("2.125")),
        Period(date(2027, 6, 6), 300, 3),
    ]
    assert [each.notional for each in varying.receive.periods] == [100, 50]
    assert (varying.effective, varying.pay.effective) == (date(2025, 6, 6), None)
    assert varying.receive.effective == date(2025, 9, 6)
    assert (zero.pay.type, zero.pay.fixed_amount, zero.pay.notional) == ("fixedLeg", 12453, None)
    opposite = varying.times(-2)
    assert [each.notional for each in opposite.receive.periods] == [200, 400, 600]
    assert zero.times(3).pay.fixed_amount == 3 * 12453


def test_terms_survive_storage_and_a_file():
    found = swaps_in(VARYING) | swaps_in(NDF)
    for swap in found.values():
        assert Swap.from_terms(json.loads(to_json(swap.terms()))) == swap
    assert swaps_in(write_csv(swap_table(found.values()))) == found
    request = {"portfolio_components": [{"type": "otc_csv", "otc_csv": {"csv": VARYING}}]}
    assert swaps_in(json.dumps(request)) == swaps_in(VARYING)


@pytest.mark.parametrize(
    ("sound", "bad", "cause"),
    [
        ("6/6/2027", "6/6/2025", "payPeriodStartVNS: repeats"),
        ("300,6/6/2027", "300,", "repeats row 2"),
        ("300,6/6/2027", ",6/6/2027", "payNotional: is required"),
        ("FIX,3", "FLOAT,3", "payLegType: differs"),
        (",,6/6/2028", ",,6/6/2029", "terminationDate: differs"),
        ("12453", "", "row 3, payNotional: is required"),
        ("20,,300", "20,5,", "row 3, rcvNotional: is required"),
        ("Z,IRS,EUR,6/6/2025,6/6/2025", "Z,IRS,EUR,,", "row 3, effectiveDate: is required"),
        ("Z,IRS,EUR,6/6/2025,6/6/2025", "Z,IRS,EUR,6/6/2025,6/6/2029", "before the effective"),
    ],
)
def test_rows_that_make_no_swap_are_refused(sound, bad, cause):
    with pytest.raises(Invalid, match=cause):
        swaps_in(VARYING.replace(sound, bad))


def test_the_excel_template_is_read_leg_by_leg():
    leg = ["Type", "Effective Date (DD/MM/YYYY)", "Rate(%) or Spread (BP)", "Notional"]
    trade = ["Internal Trade Id", "Trade Type", "CCY", "Termination Date  (DD/MM/YYYY)"]
    rate, spread = Shown(0.025, "0.0%", ""), Shown(0.002, "0.0%", "")
    legs = ["FIX", "01/02/2026", rate, 5, "FLOAT", "01/02/2026", spread, 5, "ESTR", "ZERO_C"]
    grid = [
        ["", "", "", "", "Pay Leg", "", "", "", "Receive Leg"],
        [*trade, *leg, *leg, "Index", "Payment Period"],
        [7, "IRS", "EUR", "01/02/2030", *legs],
        ["", "Mandatory field"],
    ]
    [swap] = swaps_in(xlsx(grid)).values()
    assert (swap.effective, swap.pay.rate, swap.receive.rate) == (date(2026, 2, 1), 2.5, 20)
    assert [each.floating_index for each in swap.legs] == [None, "ESTR"]
    assert swap.receive.payment_period == "1T"


def test_the_seller_of_an_ndf_pays_its_amount():
    ndf = swaps_in(NDF)["N"]
    assert (ndf.is_ndf, ndf.fixing, ndf.termination) == (True, date(2027, 3, 1), date(2027, 3, 3))
    assert [(leg.notional, leg.currency) for leg in ndf.legs] == [(1000, None), (5250, "BRL")]


def test_bidders_get_every_period_of_a_stored_swap(book, monkeypatch):
    for _ in range(2):
        imported(book, "swaps", VARYING)
    imported(book, "swaps", NDF)
    assert held() == {"V": 1, "Z": 1, "N": 1}
    own = swaps_in(VARYING) | swaps_in(NDF)
    shown = swaps_in(unit_file(monkeypatch, "swaps", -1))
    assert shown == {id: swap.times(-1) for id, swap in own.items()}
    assert imported(book, "swaps", VARYING, "DOG/HOUSE").changes[0] == "Set 2 positions."
    assert held("DOG/HOUSE") == {"V": 1, "Z": 1}


@real_files
def test_eurexs_current_files_load_unedited(book):
    described = (PUBLISHED / "eurex/OTC_template_description.xlsx").read_bytes()
    imported(book, "swaps", (PUBLISHED / "eurex/estimator_otc_csv.json").read_bytes())
    for sheet in ("Trades with stubs", "ZC Swap", "VNS", "SCIS", "FXNDF"):
        imported(book, "swaps", described, sheet=sheet)
    varying = Swap.from_terms(book.instruments.get(code="51511").terms)
    assert [len(leg.periods) for leg in varying.legs] == [10, 1]
    imported(book, "positions", described, sheet="Listed product portfolio")
    assert held()["ASG5 20220216 P 22 flex american pvp exercised"] == 250
    for content in (described, (PUBLISHED / "eurex/OTC_sensitivities_template.xlsx").read_bytes()):
        assert imported(book, "curve_sensitivities", content).changes == [
            "Store 925 sensitivities."
        ]
