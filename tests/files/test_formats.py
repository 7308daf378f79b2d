"""Every format of workbook reads as its user sees it. Other formats are refused by name."""

import gzip
import re
from datetime import date
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from dmp.core.errors import Invalid
from dmp.tables.layout import Column, Layout, Type, optional
from dmp.tables.reader import read_table
from dmp.tables.sheets import Extent
from dmp.tables.writer import write_xlsx
from dmp.tables.xlsx import _plain_extent
from tests.files.saving import (
    ERROR,
    SAMPLES,
    WORKBOOKS,
    Shown,
    ods_of,
    parts_of,
    rows_of,
    sample,
    xlsx,
    zipped,
)
from tests.world import Api, add_user

LAYOUT = Layout(
    [
        Column("id"),
        optional("coupon", Type.DECIMAL, in_percent=True),
        optional("amount", Type.DECIMAL),
        optional("day", Type.DATE),
    ]
)
HEAD = ["id", "coupon", "amount", "day"]
SHEET = "xl/worksheets/sheet1.xml"
PERCENT = Shown(0.025, "0.00%", "2.50%")
each_workbook = pytest.mark.parametrize("save", WORKBOOKS)


def read(content, **options):
    return read_table(content, [LAYOUT], options=options).checked()


def rewritten(content, pattern, replacement):
    parts = parts_of(content)
    return zipped(parts | {SHEET: re.sub(pattern, replacement, parts[SHEET])})


@each_workbook
def test_percentages_leading_zeros_and_dates_are_read_as_shown(save):
    [row] = read(save([HEAD, [Shown(7, "000", "007"), PERCENT, 1.125, date(2026, 3, 2)]]))
    assert list(row.values()) == ["007", Decimal("2.5"), Decimal("1.125"), date(2026, 3, 2)]


@each_workbook
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["A", ERROR], "row 2, coupon: holds a spreadsheet's #N/A"),
        (["A", 1, PERCENT], "row 2, amount: 2.5% is formatted as a percentage"),
        ([Shown(1e7, "0.00E+00", "1.00E+07")], "row 2, id: .* turned into a number"),
    ],
    ids=["error", "percentage", "mangled"],
)
def test_what_a_spreadsheet_spoiled_is_refused(save, row, cause):
    with pytest.raises(Invalid, match=cause):
        read(save([HEAD, row]))


@each_workbook
def test_hidden_rows_and_columns_are_pointed_out(save):
    grid = [HEAD, ["A", 1], ["B", 2], ["C", 3]]
    assert read(save(grid)).hidden == []
    table = read(save(grid, hidden_rows=[2, 3], hidden_columns=[1]))
    assert table.column("coupon") == [1, 2, 3]
    assert table.hidden == [
        "Rows 3, 4 are hidden in the workbook, but were read.",
        "Column coupon is hidden in the workbook, but was read.",
    ]


@each_workbook
@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"file": data})])
def test_a_packed_workbook_is_read(save, pack):
    assert read(pack(save([HEAD, ["A", PERCENT]])))[0]["coupon"] == Decimal("2.5")


def test_the_samples_have_their_right_values():
    for name in ("securities__percent.xls", "securities__no_cell_refs.xlsx"):
        assert sample(name)[0]["coupon"] == Decimal("2.5")
    with pytest.raises(Invalid, match="cds: holds a spreadsheet's #N/A"):
        sample("issuers__error.xls")
    assert [(row["units"], row["bid"]) for row in sample("bids__plain.ods")] == [(5, -1250.5)]
    assert len(sample("ecb_eligible_assets__gzip.csv.gz")) == 1


def test_errors_and_hidden_rows_are_found_without_cell_references():
    content = xlsx([HEAD, ["A", 1], ["B", 2, ERROR]], hidden_rows=[1])
    table = read_table(rewritten(content, rb' r="\w+"', b""), [LAYOUT])
    assert [(each.row, each.field) for each in table.problems] == [(3, "amount")]
    assert table.hidden == ["Row 2 is hidden in the workbook, but was read."]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((SAMPLES / "fx_rates__html.xls").read_bytes(), r"a web page \(HTML\)"),
        (b"<TABLE border=1><TR><TD>date", r"a web page \(HTML\)"),
        ((SAMPLES / "fx_rates__xml2003.xls").read_bytes(), "XML Spreadsheet 2003"),
        ((SAMPLES / "swaps__any_xml.xml").read_bytes(), "this XML is not a format that we read"),
        (b'<trades>\n<trade id="1"/></trades>', "this XML is not a format that we read"),
        (b'[{"date": "2026-03-02"}]', "this JSON is not a format that we read"),
        (b"%PDF-1.7\n", "a PDF"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "not a workbook"),
        (gzip.compress(b"date,USD\n" * 99)[:-12], "damaged"),
        (gzip.compress(zipped({"a.csv": "date"})), "an archive inside an archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named(content, cause):
    for kind in ("fx_rates", "swaps"):
        with pytest.raises(Invalid, match=cause):
            rows_of(kind, content)


def test_rows_copied_with_their_code_fence_gain_no_row():
    assert read(b"```csv\nid,amount\nA,1\n```\n").column("id") == ["A"]


def test_a_gzip_that_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr("dmp.core.limits.UNPACKED_BYTES", 1000)
    with pytest.raises(Invalid, match="unpacks to more"):
        read(gzip.compress(b"id\n" + b"A\n" * 1000))


def test_a_wide_and_long_table_is_no_stray_cell():
    corners = b'<c r="A1"><v>1</v></c><c r="AO1"><v>1</v></c><c r="A99"><v>1</v></c>'
    assert _plain_extent(corners) == Extent(rows=99, columns=41, filled=3)
    assert Extent(rows=300_001, columns=41, filled=300_001 * 8).fits


@pytest.mark.parametrize(
    "content",
    [
        rewritten(xlsx([HEAD, ["A", 1]]), b'r="B2"', b'r="XFD1048576"'),
        rewritten(xlsx([HEAD, ["A", 1]]), b'<c r="B2"', b"<c\nr='ZZ900000'"),
        ods_of(
            '<table:table-row table:number-rows-repeated="1000000">'
            '<table:table-cell table:number-columns-repeated="30"><text:p>x</text:p>'
            "</table:table-cell></table:table-row>"
        ),
    ],
    ids=["xlsx", "written otherwise", "ods"],
)
def test_a_stray_cell_is_refused_before_it_takes_memory(content):
    with pytest.raises(Invalid, match="far outside its table"):
        read(content)


def test_one_of_several_sheets_can_be_named():
    content = write_xlsx({"Monday": [HEAD, ["A"]], "Tuesday": [HEAD, ["B", "", "", "", "a note"]]})
    table = read(content, sheet="2 tuesday")
    assert (table.column("id"), table.ignored) == (["B"], ["column 5 (no heading)"])
    with pytest.raises(Invalid, match="sheet: must be one of 1 Monday, 2 Tuesday"):
        read(content, sheet="Friday")


def test_a_bidder_is_shown_a_hidden_line_and_refused_another_currency(default, client):
    default.open()
    url, ash = default.invitation("ash")["url"] + "enter/", Api("ash")
    hidden = xlsx([["units", "bid", "ask"], [5, -100, 100], [1, -900, 900]], hidden_rows=[2])
    body = {"file": SimpleUploadedFile("bid.xlsx", hidden)}
    assert (
        "Row 3 is hidden" in ash.client.post(url, body, headers=ash.headers).json()["warnings"][0]
    )
    client.force_login(add_user("ash"), "django.contrib.auth.backends.ModelBackend")
    page = client.post(url.removeprefix("/api/v1"), {"file": SimpleUploadedFile("bid", hidden)})
    assert "Row 3 is hidden in the workbook, but was read. Check that you mean it." in page.text
    assert "says USD" in ash.refused(url, status=400, text="units,bid (USD),ask\n5,-1,1")
    assert sample("bids__hidden_row.xlsx").hidden == [
        "Row 3 is hidden in the workbook, but was read."
    ]
