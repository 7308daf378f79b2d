from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from stdnum import iso11649

from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.references import Reference, Series, references_in
from dmp.files.services import read
from tests.bank import CCP, camt, entry, fictional_iban, transaction
from tests.published import PUBLISHED
from waterfall.rules.bank_accounts import BankAccount
from waterfall.rules.entries import Entry, sift
from waterfall.rules.pain001 import CreditTransfer, pain001

ISO_20022 = PUBLISHED / "iso20022"
needs_samples = pytest.mark.skipif(not ISO_20022.exists(), reason="needs the ISO 20022 files")
ONE, TWO = (str(Reference(Series.CALL, number)) for number in (1, 2))
DAY = date(2026, 3, 3)


def rows(content, *names):
    table = read("bank_statement", content, {}).checked()
    return [tuple(row[name] for name in names) for row in table]


def test_a_reference_survives_a_bank_and_a_slip_does_not():
    longest = Reference(Series.CALL, 99_999_999, drill=True)
    assert iso11649.is_valid(ONE)
    assert iso11649.is_valid(str(longest))
    assert references_in(f"x{longest}1") == [longest]
    assert list(map(str, references_in(f"Re {ONE[:6].lower()} {ONE[6:]}/{TWO} {ONE}"))) == [
        ONE,
        TWO,
    ]
    assert references_in(ONE[:-1] + "2") == []


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"iban": CCP.iban[:-1] + "2"}, "iban"),
        ({"iban": CCP.iban, "number": "1", "bic": CCP.bic}, "iban"),
        ({"iban": CCP.iban, "bic": "EXAMDE"}, "bic"),
        ({"iban": CCP.iban, "town": "Basel"}, "country"),
        ({"number": "12345"}, "bic"),
        ({"number": CCP.iban, "bic": CCP.bic}, "number"),
        ({"number": "1", "clearing_system": "USABA", "bank_code": "123456789"}, "bank_code"),
        ({"number": "1\x00", "bic": CCP.bic}, "number"),
    ],
)
def test_a_wrong_account_is_refused_by_its_field(given, field):
    with pytest.raises(Invalid) as refusal:
        BankAccount("Ash", **given).checked()
    assert [each.field for each in refusal.value.problems] == [field]


def payment_file(currency="EUR", *, drill=False):
    abroad = BankAccount("A & <B>", "", "0012-3", "", "usaba", "123456780", "Reno", "us").checked()
    transfers = [
        CreditTransfer(ONE, Money(1_234_567, currency), abroad, DAY),
        CreditTransfer(TWO, Money(5, currency), BankAccount("Bay", fictional_iban(2)), date.max),
    ]
    return pain001("M-1", datetime(2026, 3, 3, tzinfo=UTC), CCP, transfers, drill=drill).decode()


def test_a_payment_file_adds_up_and_a_drills_names_no_account():
    real, drill = payment_file(), payment_file(drill=True)
    assert "<CtrlSum>12345.72</CtrlSum>" in real
    assert "<Nm>A &amp; &lt;B&gt;</Nm>" in real
    for code in (CCP.iban, CCP.bic, fictional_iban(2), "0012-3", "123456780"):
        assert code in real
        assert code not in drill


@needs_samples
def test_payment_files_are_valid_against_the_schema():
    schema = pytest.importorskip("xmlschema").XMLSchema(ISO_20022 / "pain.001.001.12.xsd")
    for content in (*map(payment_file, ("EUR", "JPY", "KWD")), payment_file(drill=True)):
        schema.validate(content)


@needs_samples
def test_a_banks_own_statement_moves_its_balance_by_what_we_read():
    found = rows((ISO_20022 / "camt053_nordea_example.xml").read_bytes(), "amount")
    assert (len(found), sum(amount for (amount,) in found)) == (6, 8600)


def test_batches_reversals_and_pending_entries_are_told_apart():
    end_to_end = f"<Refs><EndToEndId>{TWO}</EndToEndId></Refs>"
    content = camt(
        entry(30, parts=[transaction(10, ONE), transaction(20, "Thanks", end_to_end)]),
        entry(29, parts=[transaction(10, ONE), transaction(20, TWO)], status="<Cd>BOOK</Cd>"),
        entry(-10, ONE, reversal=True),
        entry(7, parts=[transaction(7, TWO, "<RtrInf/>")]),
        entry(Decimal("1.125"), "x" * 300, status="<Cd>PDNG</Cd>"),
        version="054.001.08",
    )
    assert rows(content, "amount", "reference", "reversal", "status") == [
        (10, ONE, False, "booked"),
        (20, TWO, False, "booked"),
        (29, "", False, "booked"),
        (-10, ONE, True, "booked"),
        (7, TWO, True, "booked"),
        (Decimal("1.125"), "", False, "pending"),
    ]
    with pytest.raises(Invalid, match="entry 1 cannot be read: its CdtDbtInd"):
        rows(camt(entry(1)).replace(b"CRDT", b"IN"))


@pytest.mark.parametrize(
    "text",
    [
        "date,amount,reference\n2026-03-03,1200.50,a\n2026-03-03,-7,b",
        "Booking date;Amount;C/D;Ref\n13.03.2026;1.200,50;CRDT;a\n13.03.2026;7,00;D;b",
        "date,paid in,paid out,description\n2026-03-03,1200.50,,a\n2026-03-03,,7,b",
    ],
)
def test_a_table_gives_the_direction_in_any_of_three_ways(text):
    assert rows(text.encode(), "amount") == [(Decimal("1200.50"),), (-7,)]


def line(minor, reference=ONE, id="", day=DAY):
    return Entry(day, Money(minor, "EUR"), reference, bank_reference=id)


def test_an_entry_is_known_by_the_banks_id_or_else_by_what_it_says():
    later = date(2026, 3, 4)
    known = [line(5, id="BANK-0001"), line(6), line(7, id="1")]
    assert sift([line(5, id="BANK-0001", day=later), line(6, id="X"), line(7)], known).new == []
    for other in (line(5, id="BANK-0002"), line(6, TWO), line(7, id="1", day=later)):
        assert sift([other], known).new == [other]
    assert len(sift([line(6), line(6)], known).new) == 1


def test_a_batch_counts_once_as_a_total_and_as_its_transactions():
    total, parts = line(30, "", "B"), [line(10, ONE, "B"), line(20, TWO, "B")]
    assert sift([total], parts).new == []
    sifted = sift(parts, [total])
    assert (sifted.new, sifted.itemised) == (parts, [total])
