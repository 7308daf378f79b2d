"""FpML in and out, and Eurex's CB202."""

import gzip
import tracemalloc
from datetime import date
from decimal import Decimal

import pytest

from dmp.cases.fpml.writing import Party, fpml_document
from dmp.cases.rules.swaps import Period
from dmp.cases.swap_layouts import SWAP_LAYOUTS
from dmp.core import limits
from dmp.core.errors import Invalid, Refused
from dmp.tables import spool
from dmp.tables.reader import read_table
from tests.dmp.test_imports import real_files
from tests.files import fpml_samples as fpml
from tests.files.fpml_samples import FLOATING, FRA, LEI, cb202, document, swap, trade
from tests.files.saving import VARYING, rows_of, table_of, zipped
from tests.files.test_positions import NDF, swaps_in
from tests.published import PUBLISHED

STEP = "<step><stepDate>{}</stepDate><stepValue>{}</stepValue></step>"
ODD = """internalTradeID,tradeType,currency,effectiveDate,terminationDate,payLegType,payLegSpread,\
payNotional,payPaymentPeriod,payAdjustment,rcvLegType,rcvLegIndex,rcvNotional,rcvPaymentPeriod,\
rcvCompounding,rcvCompoundingIndexPeriod,rcvStub,rcvFirstRate,rcvFirstInterpolationTenor,rcvRollMethod
<a&b>,IRS ?>,EUR,2025-01-31,2030-03-31,FIX,0,1.5,1Y,MAT_UNADJUSTED,FLOAT,EURIBOR,1.5,ZERO_C,FLAT,\
3M,LongFinal,2.5,6M,Standard
F,FRA,GBP,2025-01-31,2025-04-30,FIX,-0.125,9,,,FLOAT,LIBOR,9,3M,,,,,,
G,FRA,GBP,2025-01-31,2025-04-30,FIX,1,9,,,FLOAT,LIBOR,8,3M,,,,,,
I,ZCIS,GBP,2025-01-31,2030-01-31,FIX,3,9,1T,,FLOAT,UK-RPI,9,1T,,,,258.8,,
O,OIS,USD,2025-01-31,2030-01-31,FIX,3,9,12M,,FLOAT,SOFR,9,12M,,,,,,IMM
"""


def one(content, party="a"):
    [found] = swaps_in(content, party=party).values()
    return found


def written(swaps):
    parties = Party("ALDER", "Alder & Example", LEI), Party("CCP")
    return b"".join(fpml_document(swaps, *parties, date(2026, 3, 2)))


def with_term(term):
    return swap(FLOATING.replace("</floatingRateC", f"{term}</floatingRateC"))


def test_a_swap_is_read_as_its_holder_sees_it():
    [row] = rows_of("swaps", document(), party=LEI.lower())
    wanted = {
        "internalTradeID": "A1",
        "tradeType": "IRS",
        "effectiveDate": date(2025, 3, 20),
        "payLegType": "fixedLeg",
        "payLegSpread": Decimal("2.125"),
        "payNotional": 5_000_000,
        "payPaymentPeriod": "12M",
        "payPaymentCalendar": "EUTA,GBLO",
        "payAdjustment": "ADJUSTED",
        "rcvLegSpread": 15,
        "rcvLegIndex": "EUR-EURIBOR-Reuters",
    }
    assert {key: row[key] for key in wanted} == wanted
    assert one(document(), "BIRCH") == one(document()).times(-1)._replace(id="B1")


def test_a_zip_may_hold_swaps_ois_and_fras():
    ois = swap(FLOATING.replace("EURIBOR-Reuters", "EuroSTR-COMPOUND"))
    files = {"1.xml": document(), "more/2.xml": document(trade(ois, "2") + trade(FRA, "3"))}
    found = swaps_in(zipped(files | {"__MACOSX/._1.xml": "?"}), party="a")
    assert [each.type for each in found.values()] == ["IRS", "OIS", "FRA"]
    assert (found["A3"].receive.rate, found["A3"].pay.payment_period) == (Decimal("-0.4"), "3M")
    assert one(gzip.compress(document().encode("utf-16"))) == found["A1"]
    with pytest.raises(Invalid, match=r"notes\.txt: is not FpML"):
        one(zipped(files | {"notes.txt": "Dear all"}))
    with pytest.raises(Invalid, match=r"cap\.xml: trade A1: .* no cap or floor \(capFloor\)"):
        one(zipped(files | {"cap.xml": document(trade("<capFloor/>"))}))


def test_steps_and_a_legs_own_end_are_kept_and_a_fee_is_pointed_out():
    steps = STEP.format("2027-03-20", 3) + STEP.format("2026-03-20", 4)
    content = document(trade(swap(further="<additionalPayment/>", steps=steps, end="2030-03-20")))
    found, rate = one(content), Decimal("2.125")
    assert found.pay.periods == [
        Period(date(year, 3, 20), notional, rate)
        for year, notional in ((2025, 5_000_000), (2026, 4), (2027, 3))
    ]
    assert (found.type, found.termination.year, found.pay.termination.year) == ("VNS", 2035, 2030)
    assert "additionalPayment (1 trade)" in table_of("swaps", content, party="a").unread[0]
    assert one(written([found]), "") == found
    at_once = document(trade(swap(steps=STEP.format("2025-03-20", 3))))
    assert one(at_once).pay.notional == 3
    assert "an initialValue that a step" in table_of("swaps", at_once, party="a").unread[0]


def test_a_clearing_confirmation_gives_the_holders_own_trade_also_for_a_client():
    other = trade(id="3").replace('"a"', '"x"')
    own = trade(id="2").replace('"a"/><rec', '"a"/><payerAccountReference href="acc"/><rec')
    parts = f"<submitted>{trade()}</submitted><cleared>{own}</cleared><cleared>{other}</cleared>"
    client = '<party id="c"/><account id="acc"><accountBeneficiary href="c"/></account>'
    content = document(f"<clearing>{parts}</clearing>", "clearingConfirmed", fpml.PARTIES + client)
    assert one(content) == one(content, "c") == one(document(trade(id="2")))


@pytest.mark.parametrize(
    ("content", "party", "cause"),
    [
        (document(), "", f"party: is needed.* a \\({LEI}, Alder Example\\); b \\(BIRCH\\)"),
        (document(), "CEDAR", "party: 'CEDAR' is not in the file"),
        (document(parties='<party id="c"/>'), "c", "trade A1: the party is on neither side"),
        (document(trade("<creditDefaultSwap/>")), "a", "no credit default swap"),
        (document(trade(with_term("<capRateSchedule/>"))), "a", "a swap with a cap"),
        (document(trade(swap(further="<cancelableProvision/>"))), "a", "a right to cancel"),
        (document(trade(swap(currency="USD"))), "a", r"cross-currency swap \(USD against EUR"),
        (document(trade(swap(further="<swapStream/>"))), "a", "two legs, and this has 3"),
        (document(trade(swap(end="2035-02-30"))), "a", "'2035-02-30' is not a date"),
        (document().replace("0.02125", "NaN"), "a", "initialValue: .* is not a number"),
        (document(root="clearingRefused"), "a", "is an FpML clearingRefused"),
        (document(f"<termination>{trade()}</termination>"), "a", "is an FpML termination"),
        (document().replace("FpML-5/confirmation", "2007/FpML-4-4"), "a", "not FpML 5.*FpML-4-4"),
        (document(""), "a", "holds no trade"),
        (document()[:-9], "a", "is not readable XML"),
        (document(trade(swap() + '<?wording {"payNotional": [1, "2"]}?>')), "a", "is damaged"),
        ('<!DOCTYPE a [<!ENTITY e "1">]>' + document(), "a", "entities or outside references"),
        ('<!DOCTYPE a SYSTEM "a.dtd">' + document(), "a", "entities or outside references"),
        (document("<a>" * 200), "a", "is nested more than"),
        (document("".join(f"<a{n}/>" for n in range(10_001))), "a", "too many different names"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_its_cause(content, party, cause):
    with pytest.raises(Invalid, match=cause):
        rows_of("swaps", content, party=party)


def test_the_size_limits_hold(monkeypatch):
    monkeypatch.setattr(limits, "XML_RECORD_BYTES", 100_000)
    for content in (f"<!--{' ' * 300_000}-->", trade(swap(further="<a/>" * 70_000))):
        with pytest.raises(Invalid, match="has a record or a tag of over"):
            one(document(content))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    for pack in (gzip.compress, lambda content: zipped({"a.xml": content})):
        with pytest.raises(Invalid, match="unpacks to more than"):
            one(pack(document(trade() + " " * 200_000).encode()))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda text: zipped({"a.xml": text})])
def test_memory_does_not_grow_with_the_file(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "HELD", 2)
    trades = "".join(trade(id=n) + f"<note>{'x' * 4000}</note>" * 300 for n in range(5))
    (path := tmp_path / "trades").write_bytes(pack(document(trades).encode()))
    tracemalloc.start()
    try:
        table = read_table(path, SWAP_LAYOUTS, options={"party": "a"})
        assert table.column("internalTradeID") == ["A0", "A1", "A2", "A3", "A4"]
        assert tracemalloc.get_traced_memory()[1] < 2 * limits.MEGABYTE
    finally:
        tracemalloc.stop()


def test_cb202_is_read_as_its_member_sees_it_and_keeps_accounts_apart():
    report = cb202(("7", "P", "VERIFIED"), ("8", "A1", "VERIFIED"), ("9", "P", "TERMINATED"))
    for party in ("", LEI):
        table = table_of("swaps", report, party=party)
        assert [(row["internalTradeID"], row["account"], row["rcvLegType"]) for row in table] == [
            ("7", "BIRCH/P", "fixedLeg"),
            ("8", "BIRCH/A1", "fixedLeg"),
        ]
        assert table.unread == ["Skipped 1 trade with the status TERMINATED."]
    [row] = rows_of("swaps", report, party="BIRCH_A1")
    assert (row["internalTradeID"], row["account"]) == ("8", None)
    with pytest.raises(Invalid, match=r"'CEDAR' is not in the report, which has .*BIRCH_P"):
        rows_of("swaps", report, party="CEDAR")


def both_ways(*tables):
    swaps = [each for table in tables for each in swaps_in(table).values()]
    return [each.times(n)._replace(id=f"{each.id} {n}") for each in swaps for n in (1, -3)]


def test_what_is_written_reads_back_to_the_same_terms():
    swaps = both_ways(VARYING, ODD)
    content = written(swaps)
    for party in ("", "ALDER", LEI):
        assert list(swaps_in(content, party=party).values()) == swaps
    assert list(swaps_in(content, party="CCP").values()) == [each.times(-1) for each in swaps]
    for part in ("<fixedRate>-0.00125<", "USD-SOFR-COMPOUND<", "<finalStub>", "Method>Flat<"):
        assert part.encode() in content
    amended = swaps_in(content.replace(b"USD-SOFR-COMPOUND<", b"USD-SOFR<"))
    assert amended["O 1"].receive.floating_index == "USD-SOFR"


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (NDF, "Trade N cannot be written as FpML: it is an NDF"),
        (VARYING.replace("FIX,,12453,,", "FIX,,,5,"), "its fixed leg has no rate"),
        (VARYING.replace("FLOAT,20,,300", "FLOAT,20,7,300"), "lose its rcvInterestFixedAmount"),
    ],
    ids=["ndf", "no rate", "amount on a floating leg"],
)
def test_a_trade_that_fpml_would_change_is_not_written(table, cause):
    with pytest.raises(Refused, match=cause):
        written(swaps_in(table).values())


@real_files
def test_isdas_examples_and_eurexs_report():
    def real(name, party="party1"):
        return one((PUBLISHED / name).read_bytes(), party)

    vanilla = real("fpml/EUR-Vanilla-uti.xml", "48750084UKLVTR22DS78")
    assert (vanilla.receive.rate, vanilla.pay.payment_period) == (Decimal("0.6982"), "6M")
    assert real("fpml/EUR-OIS-uti.xml").type == "OIS"
    client = real("fpml/clearing-confirmed.xml")
    assert (client.pay.rate, client.pay.termination.year) == (Decimal("2.232"), 2019)
    fra = real("eurex/otc_portfolio_cb202.xml", "")
    assert (fra.id, fra.type, fra.pay.rate, fra.pay.notional) == ("1234567", "FRA", 3, 12_000_000)
    with pytest.raises(Invalid, match="capFloor"):
        real("fpml/ird-ex22-cap.xml")


@real_files
@pytest.mark.long
def test_what_is_written_is_valid_against_the_schema():
    examples = [each for each in (PUBLISHED / "fpml").glob("*.xml") if "cap" not in each.name]
    swaps = [one(each.read_bytes(), "party1")._replace(id=each.name) for each in examples]
    eurex = [
        (PUBLISHED / f"eurex/otc_portfolio_{name}.csv").read_bytes() for name in ("mixed", "types")
    ]
    for some in (swaps, both_ways(VARYING, ODD), *map(both_ways, eurex)):
        content = written(some)
        fpml.schema().validate(content)
        assert list(swaps_in(content).values()) == some
    assert not fpml.schema().is_valid(written(swaps[:1]).replace(b"MODFOLLOWING", b"MF"))
