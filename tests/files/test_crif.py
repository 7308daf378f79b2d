"""ISDA's CRIF, as sensitivities and back."""

from decimal import Decimal
from fractions import Fraction

import pytest

from dmp.core.errors import Invalid
from dmp.risk.crif import crif_table
from dmp.tables.writer import write_csv
from tests.dmp.test_imports import real_files
from tests.files.saving import rows_of, table_of
from tests.published import PUBLISHED

CRIF = """TradeID,RiskType,Qualifier,Bucket,Label1,Label2,Amount,AmountCurrency,AmountUSD,\
post_regulations
S,Risk_IRCurve,EUR,1,10y,OIS,-100.125,USD,-100.125,ESA
S,Risk_IRCurve,EUR,1,10y,Libor6m,-300,USD,-300,ESA
S,Risk_IRCurve,EUR,1,10y,Libor6m,-50,USD,-50,ESA
S,Risk_IRVol,EUR,,5y,,9000,USD,9000,ESA
S,Risk_FX,GBP,,,,,,70,ESA
S,Risk_FX,EUR,,,,5,USD,5,ESA
"""


def values_in(content):
    return {row["factor"]: row["value"] for row in rows_of("sensitivities", content)}


def test_crif_is_netted_by_factor_and_says_what_it_leaves_out():
    assert values_in(CRIF) == values_in(CRIF.replace(",", "\t"))
    assert values_in(CRIF) == {
        "EUR 10Y": Decimal("-100.125"),
        "EUR.EURIBOR.6M 10Y": -350,
        "FX GBP": -70,
        "FX EUR": -5,
    }
    assert "Risk_IRVol (1 row)" in table_of("sensitivities", CRIF).unread[0]


@pytest.mark.parametrize(
    ("sound", "bad", "cause"),
    [
        ("10y,OIS", "long,OIS", "row 2, RiskType: Risk_IRCurve needs a tenor"),
        ("-50,ESA", "-50,SEC", "row 4, post_regulations: differs from row 3"),
        (",70,", ",,", "row 6, Amount: is required"),
        ("Risk_", "Other_", "names no risk that we model"),
    ],
)
def test_a_bad_row_is_named(sound, bad, cause):
    with pytest.raises(Invalid, match=cause):
        values_in(CRIF.replace(sound, bad))


def test_what_is_written_has_crifs_tenors_and_reads_back():
    own = {"EUR 10Y": -8.0, "EUR.EURIBOR.1Y 2W": 0.5, "FX USD": 3.0, "EQUITY": -0.0}
    rows = list(crif_table([("S", own.items())], "UNIT", "EUR", Fraction(5, 4)))
    assert values_in(write_csv(rows)) == own
    lines = write_csv(rows).decode().splitlines()
    assert lines[1] == "S,UNIT,RatesFX,Risk_IRCurve,EUR,1,10y,OIS,-8,EUR,-10"
    assert lines[4] == "S,UNIT,Equity,Risk_Equity,EQUITY,Residual,,,0,EUR,0"
    between = crif_table([("S", [("JPY 7Y", 100), ("JPY 50Y", 1)])], "UNIT", "EUR", None)
    assert values_in(write_csv(between)) == {"JPY 5Y": 60, "JPY 10Y": 40, "JPY 30Y": 1}


@real_files
def test_a_real_file():
    values = values_in((PUBLISHED / "crif/crif.csv").read_bytes())
    assert (len(values), values["USD.LIBOR.3M 10Y"]) == (23, Decimal("-1991.02"))
