"""Oversized input is refused before it is worked on, with an error that names the cause."""

import gzip
import json
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from auctions.imports import BIDS, read_ladder
from dmp.core.documents import exact_number, read_json
from dmp.core.errors import Invalid
from dmp.core.parameters import read_rulebook
from dmp.rulebooks.services import with_value
from dmp.tables.reader import read_table
from dmp.tables.writer import write_xlsx
from drills.rules.disclosures import entries
from drills.rules.disclosures.reading import read_disclosure
from drills.rules.scenario import read_scenario
from tests.files.saving import zipped
from tests.pages import Browser
from tests.v2 import V2
from tests.world import Api

RULE = "A bid has at most 200 lines."
HUGE = "9" * 5000
BASIC = 'based_on = "basic"\n'


def zip_of_copies(content, times):
    return zipped({f"rows{number}.csv": content for number in range(times)})


@pytest.mark.parametrize("count", [201, 60_000])
def test_a_bid_of_too_many_lines_is_refused_by_every_way_in(default, count):
    default.open()
    invitation = default.invitation("bay")
    # The lines are faulty too, so only a count made first gives this one cause.
    lines = [{"units": 1, "bid": "none"}] * count
    cells = "units,bid\n" + "1,none\n" * count
    for tail, body in (("bids/", {"lines": lines}), ("enter/", {"text": cells})):
        (problem,) = Api("bay").post(invitation, tail, 400, **body)["problems"]
        assert RULE in problem["cause"]
    client, url = Browser("bay").client, invitation["url"].removeprefix("/api/v1")
    for name, tail, body in (
        ("bay", "bids/", {"lines": lines}),
        ("bay", "batch/bids/", {"bids": [{"invitation_id": "x", "lines": lines}]}),
        ("manager", "telephone/", {"lines": lines, "approver": "approver"}),
    ):
        (problem,) = V2(name).post(url[1:] + tail, 400, **body)["problems"]
        assert "at most 200 " in problem["cause"]
    for tail, body in (
        ("bids/", {"lines": json.dumps(lines)}),
        ("enter/", {"text": cells}),
        ("enter/", {"file": SimpleUploadedFile("bid.csv", cells.encode())}),
    ):
        page = client.post(url + tail, body)
        assert (page.status_code, RULE in page.text) == (400, True)


@pytest.mark.parametrize(
    "content",
    [
        lambda: b"1\t-5\n" * 201,
        lambda: b"units,bid\n" + b"1,2,3\n" * 201,
        lambda: write_xlsx({"Bid": [["units", "bid"], *[[1, 2]] * 201]}),
        lambda: zipped({"rows.csv": b"units,bid\n" + b"\n" * 11_000_000}),
    ],
    ids=["no header", "bad rows", "excel", "zip"],
)
def test_so_is_a_file_of_any_form(content):
    with pytest.raises(Invalid, match=RULE):
        read_ladder(content(), ["units", "bid"])


def test_the_longest_bid_is_read_among_empty_rows():
    assert len(read_ladder(b"units,bid\n" + b"1,2\n,\n\n" * 200, ["units", "bid"])) == 200


@pytest.mark.parametrize(
    ("head", "unit", "times", "cause"),
    [
        (b"", b",", 3_000_000, "more than 500 columns in line 1"),
        (b"units,bid\n1,2\n1,2", b",", 3_000_000, "more than 500 columns in line 3"),
        (b"units;bid\n", b";", 20_000, "more than 500 columns in line 2"),
        (b"units,bid\n" + b"1,2\n" * 99, b'"\n",', 300_000, "row of over 1,000,000 characters"),
        (b"units,bid\n", b"x", 3_000_000, "row of over 1,000,000 characters in line 2"),
        (b"units,bid", b"\n", 6_000_000, "over 2,500,000 rows"),
    ],
    ids=["header", "body", "short", "quoted", "one cell", "empty rows"],
)
def test_a_row_is_measured_before_it_is_split(head, unit, times, cause):
    with pytest.raises(Invalid, match=cause):
        read_table(head + unit * times, [BIDS])


FUNDS = b"ReportLevel,ReportLevelIdentifier,Currency,4.1.4\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: zip_of_copies(b"a,b\n", 501), "zip of over 500 files"),
        (lambda: zip_of_copies(gzip.compress(b"x" * 4_000_000), 8), "unpacks to more than 30 MB"),
        (lambda: b"4.1.4" + b",5" * 600, "more than 500 columns"),
        (lambda: FUNDS + (b"," * 10_000 + b"\n") * 101, "over 1,000,000 cells"),
        (lambda: FUNDS + b"Default Fund,F,EUR,5\n" * 1001, "over 1,000 figures"),
        (lambda: FUNDS + b"".join(b"CCP,F%d,EUR,5\n" % n for n in range(501)), "over 100 default"),
    ],
)
def test_an_outsize_disclosure_is_refused(content, cause, monkeypatch):
    monkeypatch.setattr(entries, "MOST_FIGURES", 1000)
    with pytest.raises(Invalid, match=cause):
        read_disclosure(content())


def test_a_spreadsheets_empty_columns_do_no_harm():
    tail = b"," * 16_382 + b"\n"
    assert read_table(b"units,bid" + tail + b"1,2" + tail, [BIDS]).checked()[0]["bid"] == 2


@pytest.mark.parametrize("read", [read_scenario, read_rulebook])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a = " + "[" * 5000 + "]" * 5000, "nested more than 20"),
        ("a = " + "{a=" * 30 + "1" + "}" * 30, "nested more than 20"),
        ("a." * 50_000 + "a = 1", "nested more than 20"),
        ("[" + '"a" . ' * 9000 + "a]", "nested more than 20"),
        (f"\nseed = {HUGE}", "a number in line 2 has more than 24 digits"),
        (f"seed = 0x{HUGE}", "seed: has more than 24 digits"),
        (f"seed = 1e{HUGE}", "has more than 24 digits"),
        ("#" * 200_001, "longer than 200,000 characters"),
    ],
    ids=["arrays", "tables", "dotted", "heading", "integer", "hex", "exponent", "long"],
)
def test_outsize_toml_gets_a_clear_error(read, text, cause):
    with pytest.raises(Invalid, match=cause):
        read(text)


def test_so_does_one_value_of_a_rulebook():
    with pytest.raises(Invalid, match="value: is nested"):
        with_value("", "name", "[" * 900 + "]" * 900, "assumed", "")


@pytest.mark.parametrize("number", [HUGE, f"{HUGE}.5"], ids=["whole", "decimal"])
def test_so_does_a_huge_number_in_json(number):
    with pytest.raises(Invalid, match=r"the number 9{30}… has more than 24 digits"):
        read_json(f'{{"seed": {number}}}')


def test_so_does_a_huge_number_from_a_program():
    with pytest.raises(Invalid, match="seed: has more than 24 digits"):
        read_scenario(BASIC, {"seed": 10**5000})
    with pytest.raises(ValueError, match="is not a number"):
        exact_number("9" * 1_000_000 + "x")


@pytest.mark.parametrize(
    ("market", "cause"),
    [
        ("shock = { EQUITY = -9999 }", "market.shock: EQUITY cannot move by -9,999%"),
        ('shock = { "FX USD" = -100 }', "FX USD cannot move by -100%"),
        ('shock = { "EUR 10Y" = -9999 }', "at most 5,000 basis points"),
        ("shock = { EQUITY = 300 }\npath = [1, -0.5]", "market.path: EQUITY cannot move by -150%"),
    ],
)
def test_an_impossible_shock_is_refused(market, cause):
    with pytest.raises(Invalid, match=cause):
        read_scenario(f"{BASIC}[market]\n{market}")


def test_a_severe_shock_is_played():
    shock = read_scenario(BASIC + '[market]\nshock = { EQUITY = -99.5, "EUR 10Y" = -400 }').market
    assert shock.shock == {"EQUITY": Decimal("-99.5"), "EUR 10Y": -400}


def test_an_impossible_shock_is_not_imported(staff):
    text = "scenario,factor,move\ndown,EQUITY,-9999"
    refusal = staff.refused("/books/live/imports/stress_scenarios/", status=400, text=text)
    assert refusal.startswith("row 2, move: EQUITY cannot move")
