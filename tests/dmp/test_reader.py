"""Every kind of file, saved in every way that people save files."""

import csv
import io
from datetime import date
from decimal import Decimal

import openpyxl
import pytest

from dmp.core.errors import Invalid
from dmp.files.kinds import file_kinds
from dmp.tables.layout import Column, Layout, Type, optional
from dmp.tables.reader import read_table
from dmp.tables.writer import template, write_csv, write_xlsx
from tests.files.saving import zipped

LAYOUT = Layout(
    [
        Column("trade id"),
        optional("day", Type.DATE),
        optional("amount", Type.DECIMAL),
        optional("name", Type.TEXT),
    ]
)


def read(content, layouts=(LAYOUT,), **options):
    data = content.encode() if isinstance(content, str) else content
    return [dict(row) for row in read_table(data, layouts, **options).checked()]


def spelled(grid, separator=",", number="{:f}".format, day=date.isoformat, end="\n"):
    out = io.StringIO()
    cells = (
        [
            number(Decimal(c))
            if type(c) in (int, Decimal)
            else day(c)
            if isinstance(c, date)
            else c
            for c in row
        ]
        for row in grid
    )
    csv.writer(out, delimiter=separator, lineterminator=end).writerows(cells)
    return out.getvalue()


def grouped(thousands, point):
    return lambda number: f"{number:,.4f}".translate(str.maketrans({",": thousands, ".": point}))


WAYS = {
    "tabs": lambda grid: spelled(grid, "\t"),
    "excel": lambda grid: write_xlsx(
        {"Notes": [["Nothing here"]], "Data": [["A title"], [], *grid]}
    ),
    "german": lambda grid: spelled(
        grid, ";", grouped(".", ","), lambda day: f"{day:%d.%m.%Y}"
    ).encode("cp1252"),
    "english": lambda grid: spelled(grid, ",", grouped(",", "."), lambda day: f"{day:%d %b %Y}"),
    "french": lambda grid: spelled(grid, ";", grouped("\N{NARROW NO-BREAK SPACE}", ",")),
    "swiss": lambda grid: spelled(grid, ";", grouped("'", "."), lambda day: f"{day:%B %d, %Y}"),
    "brackets": lambda grid: spelled(grid, number=lambda n: f"({-n})" if n < 0 else f"{n}"),
    "trailing minus": lambda grid: spelled(grid, number=lambda n: f"{-n}-" if n < 0 else f"{n}"),
    "unicode minus": lambda grid: spelled(
        grid, number=lambda n: f"{n}".replace("-", "\N{MINUS SIGN}")
    ),
    "excel serials": lambda grid: spelled(grid, day=lambda day: (day - date(1899, 12, 30)).days),
    "mark and crlf": lambda grid: spelled(grid, end="\r\n").encode("utf-8-sig"),
    "old mac": lambda grid: spelled(grid, end="\r"),
    "utf-16": lambda grid: spelled(grid, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda grid: spelled(grid).encode("utf-16-be"),
    "untidy": lambda grid: spelled(
        [["Report, as of today"], [], *([*row, "", ""] for row in grid), [], ["", ""]]
    ),
    "headers": lambda grid: spelled(
        [
            [f" {n.upper().replace('_', ' ')} " for n in grid[0]][::-1],
            *(row[::-1] for row in grid[1:]),
        ]
    ),
    "lines in quotes": lambda grid: spelled([[line] for line in spelled(grid, ";").splitlines()]),
    "lines in one column": lambda grid: write_xlsx(
        {"Data": [[line] for line in spelled(grid).splitlines()]}
    ),
    "zipped": lambda grid: zipped({"file.csv": spelled(grid)}),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_kind_reads_the_same_however_it_was_saved(way):
    for kind in file_kinds.values():
        clean = read(write_csv(template(kind.layouts[0])), kind.layouts)
        grid = [
            list(clean[0]),
            [", ".join(v) if isinstance(v, list) else v for v in clean[0].values()],
        ]
        assert read(WAYS[way](grid), kind.layouts) == clean, kind.name


@pytest.mark.parametrize(
    ("cells", "cause", "option", "value"),
    [
        (",-3.000", "decimal option", {"decimal": ","}, Decimal(-3000)),
        (',"1,234"', "decimal option", {"decimal": "."}, Decimal(1234)),
        ("03/04/2026,", "dates option", {"dates": "mdy"}, date(2026, 3, 4)),
    ],
)
def test_what_is_ambiguous_is_refused_with_a_way_to_say(cells, cause, option, value):
    content = f"trade id,day,amount\nT,{cells}"
    with pytest.raises(Invalid, match=f"row 2.*ambiguous.*{cause}"):
        read(content)
    assert value in read(content, **option)[0].values()


def workbook(*rows, formats=(), hidden=(), copies=0):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for name, format in dict(formats).items():
        book.active[name].number_format = format
    for _ in range(copies):
        book.copy_worksheet(book.active)
    if hidden:
        old = book.create_sheet("Old", 0)
        old.sheet_state, book.active = "hidden", 1
        for row in hidden:
            old.append(row)
    book.save(out)
    return out.getvalue()


HEAD = ["trade id", "amount"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (workbook(HEAD, [7, 7], formats={"A2": "000", "B2": "0.00E+00"}), ("007", 7)),
        (workbook(HEAD, ["new", 1], hidden=[HEAD, ["old", 2]]), ("new", 1)),
        ('"Trades" of today\n<Draft>\nTrade id,Amount (EUR)\nA,1', ("A", 1)),
        ("<Draft> trades\ntrade id;amount\ne\N{COMBINING ACUTE ACCENT};1", ("é", 1)),
    ],
    ids=["formats", "hidden sheet", "quoted title", "accents"],
)
def test_a_file_reads_as_its_user_sees_it(content, expected):
    assert [(row["trade id"], row["amount"]) for row in read(content)] == [expected]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (workbook(HEAD, ["A", 1], ["#N/A", "#DIV/0!"]), "#DIV/0!"),
        (workbook(HEAD, ["A", 1], ["=A2", "=B2"]), "#NOT CALCULATED!"),
        (workbook(HEAD, [100e5, 1], formats={"A2": "0.00E+00"}), "turned into a number"),
        (workbook(HEAD, ["A", 1], copies=1), "keep only one"),
        ("trade id\n01-Mar", "turned into a number or a date"),
    ],
    ids=["errors", "formulas", "mangled", "two sheets", "date"],
)
def test_what_a_spreadsheet_spoiled_is_refused(content, cause):
    with pytest.raises(Invalid, match=cause):
        read(content)


def test_commas_in_a_single_column_are_decimals_and_mixed_marks_decide_nothing():
    bids = file_kinds["bids"].layouts
    for content in ("bid\n-3,5", "bid,\n-3.5,"):
        assert read(content, bids)[0]["bid"] == Decimal("-3.5")
    with pytest.raises(Invalid, match="ambiguous"):
        read("units;bid;ask\n5;1.250;1.300\n5;1.5;1,5", bids)


def test_the_rest_of_the_file_decides():
    first, _ = read("trade id;day;amount\nA;03/04/2026;-3.000\nB;13/04/2026;2,5")
    assert (first["day"], first["amount"]) == (date(2026, 4, 3), -3000)


def test_ids_stay_text_and_mangled_ones_are_reported():
    assert [row["trade id"] for row in read("trade id\n100E10\n007")] == ["100E10", "007"]
    for mangled in ("trade id\n1.00E+12", write_xlsx({"": [["trade id"], [Decimal("1E12")]]})):
        with pytest.raises(Invalid, match="spreadsheet turned into a number"):
            read(mangled)


def test_every_bad_row_and_field_is_listed():
    with pytest.raises(Invalid) as refusal:
        read("trade id,day,amount\n,31/02/2026,1.2.3\nOK,,\nB,,1,5")
    assert [(p.row, p.field) for p in refusal.value.problems] == [
        (2, "trade id"),
        (2, "day"),
        (2, "amount"),
        (4, ""),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04broken", "damaged"),
        (b"\x89PNG\0\0\x81\x8d" * 9, "not text|missing"),
        (b"trade id\nA\0", "null character in line 2"),
        (b"other\n1", "column is missing"),
        (b"trade id,Trade ID\n1,2", "more than once"),
        (b'trade id\n"open\nmore', "quotation mark"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not readable XML"),
        (b"trade id,amount\nA,1e999", "digits"),
    ],
)
def test_an_unreadable_file_names_its_cause(content, cause):
    with pytest.raises(Invalid, match=cause):
        read(content)


def test_a_zip_that_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr("dmp.core.limits.UNPACKED_BYTES", 1000)
    with pytest.raises(Invalid, match="unpacks to more"):
        read(zipped({"file.csv": "trade id\n" + "A\n" * 1000}))


def test_repeated_headings_keep_both_legs():
    header = (
        "internalTradeID,tradeType,currency,effectiveDate,terminationDate" + ",legType,notional" * 2
    )
    [swap] = read(
        f"{header}\n1,IRS,EUR,9/6/2015,20/6/2045,fixedLeg,5,floatingLeg,6",
        file_kinds["swaps"].layouts,
    )
    assert (swap["payNotional"], swap["rcvLegType"], swap["effectiveDate"]) == (
        5,
        "floatingLeg",
        date(2015, 6, 9),
    )


def test_exports_keep_text_as_text_and_amounts_as_numbers():
    grid = [["trade id", "amount", "name"], ["=1+1", Decimal("-5.50"), "@Müller"]]
    assert write_csv(grid).decode("utf-8-sig").splitlines()[1] == "'=1+1,-5.50,'@Müller"
    assert read(write_csv(grid))[0]["trade id"] == "=1+1"
    sheet = openpyxl.load_workbook(io.BytesIO(write_xlsx({"Sheet": grid}))).active
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [
        ("=1+1", "s"),
        (-5.5, "n"),
        ("@Müller", "s"),
    ]


@pytest.mark.parametrize(
    ("column", "cell", "value"),
    [
        ("amount", "2.125E+00", Decimal("2.125")),
        ("amount", "\u200e-1\xa0250.5", Decimal("-1250.5")),
        ("name", "Alder\xa0\xa0Example\u200b", "Alder Example"),
        ("name", '="007"', "007"),
        *(
            ("day", cell, date(2026, 3, 2))
            for cell in (
                "20260302.0",
                "46083,5",
                "2. März 2026",
                "2 mars 2026",
                "Mon, 2nd Mar 2026, 17:30 CET",
                "2026\u201303\u201302",
            )
        ),
    ],
)
def test_further_spellings(column, cell, value):
    assert read(f"trade id;{column}\nA;{cell}")[0][column] == value


def test_between_tabs_a_name_may_start_with_a_quotation():
    found = read('trade id\tname\tamount\nA\t"Ville" de X\t1\nB\t"Two\nlines"\t2\nC\t"C" plc\t3\n')
    assert [row["name"] for row in found] == ['"Ville" de X', "Two lines", '"C" plc']


def test_the_dates_option_also_orders_a_date_with_points():
    content = "trade id,day\nA,03.04.2026"
    assert read(content)[0]["day"] == date(2026, 4, 3)
    assert read(content, dates="mdy")[0]["day"] == date(2026, 3, 4)


def test_whole_numbers_tell_which_mark_groups_thousands():
    [line] = read("Units;Bid in EUR;ask_eur\n1.200;-3.000;2.500", file_kinds["bids"].layouts)
    assert line == {"units": 1200, "bid": -3000, "ask": 2500}


def test_a_percentage_is_never_read_as_its_hundredth():
    coupons = [Layout([Column("trade id"), Column("amount", Type.DECIMAL, in_percent=True)])]
    shown = workbook(HEAD, ["A", 0.02125], formats={"B2": "0.000%"})
    for content in (shown, "trade id;amount\nA;2,1250 %"):
        assert read(content, coupons)[0]["amount"] == Decimal("2.125")
    with pytest.raises(Invalid, match="formatted as a percentage"):
        read(shown)


def test_a_layout_checks_the_cells_of_a_row_against_each_other():
    def needs_amount(row):
        if row["day"] and row["amount"] is None:
            raise row.refuse("amount", "goes with a day")

    with pytest.raises(Invalid, match="row 3, amount: goes with a day"):
        read("trade id,day\nA,\nB,2026-03-02", [Layout(LAYOUT.columns, check=needs_amount)])


@pytest.mark.parametrize(
    ("kind", "headings", "names"),
    [
        ("fx_rates", "Day,EUR/USD,jpy", ["USD", "JPY"]),
        ("history", "EUR 10Y,gbp_3m,2 Yr", ["EUR 10Y", "GBP 3M", "USD 2Y"]),
    ],
)
def test_wide_files_name_their_currencies(kind, headings, names):
    [row] = read(f"date,{headings}\n2026-03-02,1,2,3", file_kinds[kind].layouts)
    assert list(row) == ["date", *names]


def test_a_long_column_of_plain_cells_still_decides_and_is_still_checked():
    lines = "trade id,amount\n" + "".join(f"{n:05},{n}\n" for n in range(6000))
    found = read(lines + "A,1.5\n" * 200 + "B,1.250")
    assert (found[5999]["trade id"], found[-1]["amount"]) == ("05999", Decimal("1.25"))
    with pytest.raises(Invalid, match=r"row 6002, trade id.*turned into"):
        read(lines + "1-Mar,1")


def test_a_two_way_line_needs_its_units():
    table = read_table(b"units,bid,ask\n2,1,3\n,1,3", file_kinds["bids"].layouts)
    with pytest.raises(Invalid, match="row 3, units: is required"):
        list(table.checked())
