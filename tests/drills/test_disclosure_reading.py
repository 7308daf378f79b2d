"""Reading public disclosures, however a CCP fills in the template."""

from decimal import Decimal

import pytest

from dmp.core.errors import Invalid
from dmp.tables.writer import write_csv, write_xlsx
from drills.rules.disclosures.reading import read_disclosure
from drills.rules.disclosures.template import choose
from tests.disclosures import SHEETS, workbook
from tests.files.saving import zipped
from tests.published import PUBLISHED

REAL = PUBLISHED / "disclosures"


def read(content, keys="fund currency own_capital_before contributions", **options):
    content = content.encode() if isinstance(content, str) else content
    funds = read_disclosure(content, options).funds
    return [tuple(getattr(each, key) for key in keys.split()) for each in funds]


def test_a_workbook_and_a_zip_give_each_fund_and_no_total():
    (metals, grain), remarks = read_disclosure(workbook())
    assert {key: value for key, value in metals.as_json().items() if value} == {
        "fund": "EX_Metals",
        "currency": "USD",
        "date": "2025-06-30",
        "own_capital_before": "5000000.00",
        "own_capital_alongside": "10000000.00",
        "own_capital_after": "3000000.00",
        "contributions": "100000000.25",
        "commitments": "200000000.50",
        "stress_loss_one": "55000000.00",
        "stress_loss_one_mean": "30000000.00",
        "stress_loss_two": "90000000.00",
        "stress_loss_two_mean": "50000000.00",
        "initial_margin": "800000000.00",
        "members": 12,
        "top_five_contributions": "0.6",
    }
    assert (grain.own_capital_after, grain.initial_margin, grain.members) == (None, None, 6)
    assert remarks == [
        "EX_All is the CCP's total, and no fund.",
        "EX_Metals: 4.1.9 is no figure: 'See rule 9'.",
    ]
    files = {f"EX_{name}.csv": write_csv(rows) for name, rows in SHEETS.items()}
    funds, remarks = read_disclosure(zipped(files | {"notes.pdf": b"%PDF-1.7"}))
    assert funds == [metals, grain]
    assert "notes.pdf is no table, and was not read." in remarks
    assert choose(funds, "grain") == choose(funds, "EX_Grain (EUR)") == grain
    with pytest.raises(Invalid, match=r"must be one of EX_Metals \(USD\), EX_Grain"):
        choose(funds, None)


@pytest.mark.parametrize(
    "text",
    [
        "Fund,Currency,4_1_1,4_1_4\nOil,USD,1500000,20000000",
        "Fund,Currency,Ref 4-1-1,Contributions (4.1.4),4.1.10\nOil,usd,1.5e6,2E+07,7",
        'Fund,Currency,4.1.1 Own capital,4.1.4: Required\nOil,USD,"1,500,000.00",USD 20m',
        "Fund;Currency;4.1.1;4.1.4\nOil;USD;1.500.000,00;20 000 000",
        "Fund,Currency,4.1.1,4.1.4\nName,Code,Own capital,As in 4.1.5\nOil,USD,1500000,20000000",
        ",,4.1.1,4.1.4\nFund,Currency,Own capital,Required\nOil,USD,1500000,20000000",
        "Fund,Currency,,\n,,4.1.1,4.1.4\nOil,USD,1500000,20000000",
        "Fund,Currency,4.1.1,4.1.4\nOil,USD millions,1.5,20",
        "Fund,Currency,Unit,4.1.1,4.1.4\nOil,USD,'000,1500,20000",
        "Fund,4.1.1 (USD m),4.1.4 in USD thousands\nOil,1.5,20000",
        "Fund,4.1.1,4.1.4\n,USD m,USD bn\nOil,1.5,0.02",
        "All amounts in USD millions\n\nFund,4.1.1,4.1.4\nOil,1.5,20\nWe added USD 5 million",
        "Fund,Currency,4.1.1,4.1.4\nOil,USD,1500000,20000000\nTotal,USD,1500000,20000000",
        "Fund,Oil\nCurrency,USD\n4.1.1,1500000\n4.1.4,20000000",
        "Reference,Description,Oil (USD m)\n4.1.1,Own capital,1.5\n4.1.4,Required,20",
        "Reference,Title,Oil\nCurrency,,USD\n4.1.1,Own capital,1500000\n4.1.4,Required,20000000",
        "Fund,Reference,Currency,Value\nOil,4_1_1,USD,1500000\nOil,4_1_4,USD,20000000",
    ],
)
def test_every_layout_spelling_and_unit_gives_the_same_fund(text):
    assert read(text) == [("Oil", "USD", 1_500_000, 20_000_000)]


def test_a_sheet_for_each_fund_names_it():
    def sheet(amount):
        return [["Reference", "Currency", "Value"], ["4.1.1", "JPY", 1], ["4.1.4", "JPY", amount]]

    content = write_xlsx(
        {"Oil": sheet(20), "Gas": sheet(30), "Notes": [["Amounts are in billions"]]}
    )
    assert read(content, "fund contributions") == [("1 Oil", 20 * 10**9), ("2 Gas", 30 * 10**9)]


def test_each_funds_latest_quarter_is_read_unless_one_is_chosen():
    text = (
        "ReportDate,Fund,Currency,4.1.4,6.1.1\n30/06/2025,Oil,USD,22,220\n"
        "31/03/2025,Oil,USD,21,210\n31/03/2025,Gas,EUR,5,\n"
    )
    keys = "fund contributions initial_margin"
    assert read(text, keys) == [("Oil", 22, 220), ("Gas", 5, None)]
    assert read(text, keys, quarter="Q1 2025") == [("Oil", 21, 210), ("Gas", 5, None)]
    with pytest.raises(Invalid, match="must be one of the file's: 2025Q1, 2025Q2"):
        read(text, quarter="2024Q4")
    by_column = "Currency,EUR\nReference,2025Q1,2025Q2\n4.1.4,21,22\n6.1.1,210,220"
    assert read(by_column, keys) == [("Default fund", 22, 220)]


def test_services_and_the_whole_ccp_fill_in_what_a_fund_leaves_out():
    head = (
        "ReportLevel,ReportLevelIdentifier,Description,Currency,4.1.1,4.1.4,6.1.1,18.4.1,18.4.2\n"
    )
    one_fund = (
        "CCP,Ex,,EUR,3,50,,0,41.5\nClearing Service,Oil,House,EUR,0,0,100,,\n"
        "Clearing Service,Oil,Client,EUR,,,20,,\nClearing Service,Gas,Total,EUR,,,7,,\n"
        "Clearing Service,Tin,Total,GBP,,,9,,"
    )
    [fund], remarks = read_disclosure((head + one_fund).encode())
    assert (fund.fund, fund.initial_margin) == ("Ex", 127)
    assert fund.top_five_contributions == Decimal("0.415")
    assert "Ex: 6.1.1 is in GBP, not EUR, and was left out." in remarks
    two_funds = "CCP,Ex,,EUR,3,,,,\nDefault Fund,Oil,,EUR,,30,,,\nDefault Fund,Oil,,USD,,20,,,"
    assert read(head + two_funds) == [("Oil", "EUR", 3, 30), ("Oil", "USD", None, 20)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("Oil,USD,1,n/a", "states no default fund"),
        ("Oil,,1,20", "row 2, 4.1.4: has no currency"),
        ("Oil,Dollars,1,20", "'Dollars' is not a currency"),
        ("Oil,USD,-1,20", "row 2, 4.1.1: -1 is below 0"),
        ("Oil,USD,1,20%", "is a percentage"),
        ('Oil,USD,1,"20,000"', "is ambiguous: 20.000 or 20000; set the decimal option"),
        ("Oil,USD,1,20,000", "more cells than the header"),
        ("Oil,USD,1,20\nOil,USD,1,21", "row 3, 4.1.4: gives Oil another figure than row 2"),
        ('Oil,USD,1,20\n"Gas,USD,1,20', "unbalanced quotation mark"),
        ("Oil,USD,#REF!,20", "holds a spreadsheet's #REF!"),
        ("Oil,USD,1O00,20", "'1O00' is not a number"),
    ],
)
def test_what_could_be_misread_is_refused(rows, cause):
    with pytest.raises(Invalid, match=cause):
        read(f"Fund,Currency,4.1.1,4.1.4\n{rows}")


def test_a_doubt_about_a_lesser_figure_leaves_only_that_out():
    text = "Date,Fund,Currency,4.1.4,4.4.3,6.1.1\nMidsummer,Oil,USD equivalent,20,-5,#REF!"
    [fund], remarks = read_disclosure(text.encode())
    assert (fund.contributions, fund.stress_loss_one, fund.date) == (20, None, None)
    assert remarks[0] == "Left out: row 2, 4.4.3: -5 is below 0."
    assert remarks[2] == "Oil: 'Midsummer' was not read as a date."


@pytest.mark.skipif(not REAL.is_dir(), reason="the published files are not at hand")
def test_three_published_files():
    keys = "fund currency own_capital_before contributions members"
    assert read((REAL / "eurex-q2-2018.xlsx").read_bytes(), keys) == [
        ("Eurex Clearing", "EUR", 150_000_000, 3_516_994_538, 193)
    ]
    assert read((REAL / "ICEU_AggregatedDataFile_2018Q2.csv").read_bytes(), keys) == [
        ("ICEU_F&O", "USD", 156_000_000, 2_800_000_000, 73),
        ("ICEU_CDS", "EUR", Decimal("42793563.85"), Decimal("932448834.86"), 22),
    ]
    bme = read((REAL / "BME_CLEARING_2Q2018.xlsx").read_bytes(), keys)
    assert bme[0] == ("BMEC_Financial Derivatives", "EUR", 2_500_000, 295_200_000, 34)
    assert (len(bme), sum(each[3] for each in bme)) == (5, 455_300_000)
