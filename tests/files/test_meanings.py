"""A heading or a column that changes what a figure means is read, or refuses the file."""

from datetime import date
from decimal import Decimal

import pytest

from dmp.core.errors import Invalid
from dmp.files.kinds import file_kinds
from dmp.files.services import load, read
from dmp.market.models import Price
from dmp.market.rules import curve_point, tenor
from dmp.tables.layout import Meaning
from dmp.tables.writer import template, write_csv
from tests.files.saving import rows_of, sample, table_of, xlsx

SHARE, BOND = "GB0000000009", "EZ0000000003"


def imported(book, kind, text):
    return load(book, kind, read(kind, text.encode(), {}), {}, keep=True)


@pytest.mark.parametrize(
    ("heading", "cells", "currency", "price"),
    [
        ("price", "GBp,4082", "GBP", "40.82"),
        ("price", "gbx,4082", "GBP", "40.82"),
        ("price", "ZAc,150", "ZAR", "1.5"),
        ("price", "ILA,150", "ILS", "1.5"),
        ("price", "USd,150", "USD", "1.5"),
        ("price", "KWf,150", "KWD", "0.15"),
        ("price", "gbp,40", "GBP", "40"),
        ("price", "Gbp,40", "GBP", "40"),
        ("price (pence)", "GBP,4082", "GBP", "40.82"),
        ("price (GBp)", "GBp,4082", "GBP", "40.82"),
        ("price,price currency", "GBP,4082,GBX", "GBP", "40.82"),
    ],
)
def test_a_share_may_be_quoted_in_a_subunit(heading, cells, currency, price):
    number = cells.split(",")[1]
    text = f"margin_parameter,isin,quantity,currency,{heading}\n{number},{SHARE},1,{cells}"
    [row] = rows_of("cash_market", text)
    assert (row["currency"], row["price"]) == (currency, Decimal(price))
    assert row["margin_parameter"] == row["price"]


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("bonds", f"isin,currency,nominal\n{SHARE},GBp,1", "GBp is 1/100 of GBP"),
        ("bonds", f"isin,currency,nominal (USD)\n{SHARE},EUR,1", "says USD.*must be in EUR"),
        ("bonds", f"isin,currency,nominal,cash (thousands)\n{SHARE},EUR,1,2", "may not be cash"),
        ("bonds", f"isin,currency,nominal,cash in EURm\n{SHARE},EUR,1,2", "may not be cash"),
        ("bonds", f"isin,currency,nominal,Buy/Sell\n{SHARE},EUR,1,S", "row 2, Buy/Sell: 'S' could"),
        ("bonds", f"isin,currency,nominal,asset type\n{SHARE},EUR,1,Equity", "'Equity' could"),
        ("bonds", f"isin,ccy,nominal,settlement ccy\n{SHARE},EUR,1,CHF", "says CHF"),
        ("bonds", "isin,currency,nominal\nEZ0000000004,EUR,1", "not a valid ISIN"),
        ("cash_market", f"isin,currency,quantity,price (GBP)\n{SHARE},GBp,1,2", "subunit"),
        ("products", "code,group,currency,multiplier,margining\nF,G,GBX,1,futures", "1/100"),
        ("collateral", "asset,quantity\nGBp,100", "GBp is 1/100 of GBP"),
        ("contributions", "member,amount (millions)\nASH,2", "may not be amount"),
        ("prices", "isin,date,price,instrument type\nF,2026-03-02,1,Flex Option", "could change"),
        ("history", "KEY,TIME_PERIOD,OBS_VALUE\nYC.B.U2.EUR.4F.IF_1Y,2026-03-02,1", "spot rate"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_cannot_be_applied_is_refused(kind, text, cause):
    with pytest.raises(Invalid, match=cause):
        rows_of(kind, text)


def test_what_changes_nothing_is_accepted():
    text = f"isin,currency,nominal in HUF,security type,side,desk\n{SHARE},HUF,1,Covered bond,,A"
    assert table_of("bonds", text).ignored == ["desk"]
    assert table_of("members", "code,name,type,currency\nA,A,general,USD").ignored == ["currency"]


@pytest.mark.parametrize(
    ("heading", "value", "meaning"),
    [
        ("Währung", "JPY", Meaning.CURRENCY),
        ("Instrument Type", "Flex Option", Meaning.INSTRUMENT),
        ("Exercise Style", "AMERICAN", Meaning.EXERCISE),
        ("Long/Short", "Short", Meaning.SIDE),
    ],
)
def test_no_kind_with_figures_passes_over_such_a_column(heading, value, meaning):
    for kind in file_kinds.values():
        layout = kind.layouts[0]
        if layout.has_figures and layout.harmless.get(meaning) != ".*":
            head, cells = template(layout)
            try:
                table = read(kind.name, write_csv([[*head, heading], [*cells, value]]), {})
            except Invalid as refusal:
                assert {each.field for each in refusal.problems} == {heading}, kind.name
            else:
                assert not table.ignored, kind.name


def test_amounts_in_another_currency_than_the_books_are_refused(book):
    for kind, head, cells in (
        ("contributions", "member", "ASH"),
        ("margins", "member,group", "ASH,PEQ01"),
        ("own_resources", "source", "dedicated"),
    ):
        for heading, rest in (
            ("amount (USD)", ""),
            ("USD amount", ""),
            ("Amount $", ""),
            ("amount [cad]", ""),
            ("amount (EUc)", ""),
            ("amount,currency", ",USD"),
            ("amount,CCY", ",huf"),
        ):
            with pytest.raises(Invalid, match=r"says \S+, but the figures must be in EUR"):
                imported(book, kind, f"{head},{heading}\n{cells},5{rest}")
        assert imported(book, kind, f"{head},amount (€),currency\n{cells},5,eur").changes


def test_a_currency_is_checked_against_the_instruments_or_the_factors(book):
    imported(book, "cash_market", f"member,isin,currency,quantity,price\nASH,{SHARE},GBp,10,4082")
    prices = "instrument,date,price,currency\n{},2026-03-02,4100,{}".format
    imported(book, "prices", prices(SHARE, "GBp"))
    assert Price.objects.get(instrument__code=SHARE).value == 41
    imported(book, "history", "date,factor,level,currency\n2026-03-02,USD 10Y,4,USD")
    imported(book, "issuers", "name,currency\nX,USD")
    imported(book, "securities", f"isin,issuer,currency,maturity,coupon\n{BOND},X,USD,2034-02-15,2")
    for kind, text in (
        ("collateral", f"member,isin,nominal,currency\nASH,{BOND},5,"),
        ("collateral_prices", f"isin,date,price,currency\n{BOND},2026-03-02,99,"),
    ):
        imported(book, kind, f"{text}USD")
        with pytest.raises(Invalid, match="says EUR, but the figures must be in USD"):
            imported(book, kind, f"{text}EUR")
    for kind, text in (
        ("prices", prices(SHARE, "EUR")),
        ("prices", prices("FUT 20301220", "EUc")),
        ("history", "date,currency,10Y\n2026-03-02,EUR,2"),
        ("positions", "member,product,expiry,quantity,ccy\nASH,FUT,2030-12-20,1,USD"),
    ):
        with pytest.raises(Invalid, match=r"row 2, \w+: says"):
            imported(book, kind, text)


def test_the_samples_have_their_right_values():
    assert sample("cash_market__pence.csv")[0]["price"] == Decimal("40.82")
    assert sample("bonds__ez_prefix.csv")[0]["isin"] == "EZ0000000003"
    assert sample("positions__date_hint.csv")[0]["expiry"] == date(2027, 3, 19)
    assert sample("curve_sensitivities__overnight.csv").column("maturity") == ["ON", "1W"]
    assert sample("history__ecb_months.csv").wide == ["EUR 18M"]
    assert list(sample("history__ecb_api.csv")[0].values())[1:] == ["EUR 10Y", Decimal("2.7512")]
    days = sample("history__treasury_early_month.csv").column("date")
    assert days == [date(2026, 3, 3), date(2026, 3, 2)]


def test_only_the_publisher_or_the_heading_orders_an_ambiguous_date():
    with pytest.raises(Invalid, match="ambiguous"):
        rows_of("history", "date,EUR 10Y,2 Yr\n03/02/2026,1,2")
    for hint, month in (("DD/MM/YYYY", 2), ("mm-dd-yy", 3), ("TT.MM.JJJJ", 2)):
        assert rows_of("history", f"Date ({hint}),EUR 10Y\n03/02/2026,1")[0]["date"].month == month


def test_short_and_compound_tenors():
    assert list(map(tenor, ["O/N", "tn", "Overnight", "2y 3m"])) == ["ON", "TN", "ON", "27M"]
    assert curve_point("EUR.ESTR.ON ON") == ("EUR.ESTR.ON", 1 / 365)


def test_curves_may_stand_above_their_tenors():
    grid = [
        ["A template"],
        ["", "EUR.EURIBOR", "", "JPY. TONAR", " GBP.UK-RPI"],
        ["", "3M", "6M", "ON"],
        ["ON", 1, 2, 3, 4],
    ]
    table = table_of("curve_sensitivities", xlsx(grid))
    assert {name: table[0][name] for name in table.wide} == {
        "EUR.EURIBOR.3M": 1,
        "EUR.EURIBOR.6M": 2,
        "JPY.TONAR.ON": 3,
        "GBP.UK-RPI": 4,
    }
    assert table.unread == ['Row 1 is above the header, and was not read: "A template".']
