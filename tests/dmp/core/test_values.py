from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from dmp.core.calendar import TARGET, add_months
from dmp.core.documents import Document, Number, Whole, parse, read_json
from dmp.core.errors import Invalid
from dmp.core.money import Money, number_text, share_text


class Line(Document):
    units: Whole
    bid: Number


class Ladder(Document):
    lines: list[Line]


@pytest.mark.parametrize(
    ("amount", "currency", "text"),
    [("0.005", "EUR", "0.01"), ("-0.005", "EUR", "-0.01"), ("-0.004", "EUR", "0.00"),
     ("2.5", "JPY", "3"), ("1" * 32, "EUR", "1" * 32 + ".00")],
)  # fmt: skip
def test_money_rounds_half_up_in_its_minor_unit(amount, currency, text):
    assert Money.rounded(Decimal(amount), currency).text == text


def test_money_refuses_another_currency_and_a_part_of_a_cent():
    with pytest.raises(ValueError, match="cannot mix"):
        Money(1, "EUR") + Money(1, "USD")
    with pytest.raises(ValueError, match="decimal places"):
        Money.exact(Decimal("1.5"), "KRW")


def test_numbers_are_written_without_exponents():
    assert share_text(0) == "0.0000000000"
    assert share_text(Fraction(2, 3)) == "0.6666666667"
    assert number_text(Decimal("1E+3"), grouped=True) == "1,000"


def test_target_skips_easter_and_months_keep_to_the_calendar():
    assert TARGET.add(date(2026, 4, 2), 1) == date(2026, 4, 7)
    assert TARGET.between(date(2008, 6, 27), date(2008, 7, 1)) == 2
    assert add_months(date(2026, 5, 31), -3) == date(2026, 2, 28)


def test_json_numbers_are_read_exactly():
    ladder = parse(Ladder, read_json('{"lines": [{"units": "2", "bid": 0.12345678901234567891}]}'))
    assert ladder.lines[0].bid == Decimal("0.12345678901234567891")


def test_every_problem_is_named():
    with pytest.raises(Invalid) as raised:
        parse(Ladder, read_json('{"lines": [{"units": true, "bid": NaN, "aks": 1}]}'))
    fields = [problem.field for problem in raised.value.problems]
    assert fields == ["lines[0].units", "lines[0].bid", "lines[0].aks"]


def test_a_repeated_key_is_refused():
    with pytest.raises(Invalid, match="'EQ' appears more than once"):
        read_json('{"EQ": 1, "EQ": 2}')
