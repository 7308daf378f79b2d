"""A row of totals is never read as a record, and a firm called Total still is."""

import pytest

from dmp.core.errors import Invalid
from dmp.files.kinds import file_kinds
from dmp.tables.reader import read_table

ISSUERS = "name,country,cds\nAsh,DE,10\nBay,FR,30\n"


def read(kind, text):
    return list(read_table(text.encode(), file_kinds[kind].layouts).checked())


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("issuers", f"{ISSUERS}Total,,"),
        ("issuers", f"{ISSUERS}TOTAL,,20"),
        ("issuers", f"{ISSUERS}Total,,40\nCob,IT,5"),
        ("issuers", f"{ISSUERS}Subtotal,,\nCob,IT,5"),
        ("issuers", f"{ISSUERS}Grand Total (2 issuers),,"),
        ("issuers", f"{ISSUERS}Summe:,,40"),
        ("contributions", "member,amount\nASH,10\nBAY,30\nTotal,40"),
    ],
)
def test_a_row_of_totals_is_refused_by_its_number(kind, text):
    with pytest.raises(Invalid, match="looks like a row of totals") as refused:
        read(kind, text)
    assert [each.row for each in refused.value.problems] == [4]


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("issuers", f"{ISSUERS}Total,FR,40"),
        ("issuers", f"{ISSUERS}Total Example SA,,"),
        ("issuers", "name,cds\nAsh,10\nTotal,25\nBay,30"),
        ("contributions", "member,amount\nASH,10\nBAY,30\nTOTAL,7"),
    ],
)
def test_a_firm_of_that_name_is_read(kind, text):
    assert len(read(kind, text)) == 3
