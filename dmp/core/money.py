"""Exact money. Rules count in whole minor units and work in fractions until they round."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from babel.numbers import is_currency

Exact = int | Decimal | Fraction

SHARE_PLACES = 10
# ISO 4217's minor units, where they are not hundredths. Stored amounts are counted in these, so
# they must not change with a library's version: a change here needs a migration.
MINOR_PLACES = {
    **dict.fromkeys("BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV".split(), 0),
    **dict.fromkeys(("XAF", "XOF", "XPF"), 0),
    # Withdrawn.
    **dict.fromkeys("ADP BYR ESP ITL LUF MGF MRO SLL STD TMM TRL ZMK ZWD".split(), 0),
    **dict.fromkeys("BHD IQD JOD KWD LYD OMR TND".split(), 3),
    **dict.fromkeys(("CLF", "UYW"), 4),
}
# 0.1.0 gave these no decimals, as shops do.
WHOLE_AT_FIRST = frozenset("AFN ALL COP HUF IDR IQD IRR KPW LAK LBP MGA MMK SOS SYP YER".split())
_places = ContextVar("minor places", default=MINOR_PLACES)


def check_currency(code: str) -> str:
    if not is_currency(code):
        raise ValueError(f"{code!r} is not an ISO 4217 currency code, such as EUR")
    return code


def minor_places(currency: str) -> int:
    return _places.get().get(currency, 2)


@contextmanager
def first_minor_units() -> Iterator[None]:
    """Counts as 0.1.0 did, for its calculations. No minor units may be carried in or out."""
    token = _places.set(MINOR_PLACES | dict.fromkeys(WHOLE_AT_FIRST, 0))
    try:
        yield
    finally:
        _places.reset(token)


def round_half_up(value: Exact) -> int:
    """Halves go away from zero, so that paying and receiving mirror each other."""
    return _rounded(value, 0)


def _rounded(value: Exact, places: int) -> int:
    """In units of the last place. Building no fraction makes it several times quicker."""
    exact = value if isinstance(value, Exact) else Fraction(value)
    numerator, denominator = exact.as_integer_ratio()
    whole = (2 * abs(numerator) * int(10**places) + denominator) // (2 * denominator)
    return whole if numerator >= 0 else -whole


def to_decimal(value: Exact, places: int) -> Decimal:
    # Built from text, because Decimal arithmetic would round to its context's 28 digits.
    return Decimal(f"{_rounded(value, places)}E-{places}")


def share_text(value: Exact) -> str:
    """A share or a rate, as results give it."""
    return f"{to_decimal(value, SHARE_PLACES):f}"


def number_text(value: Exact, *, grouped: bool = False) -> str:
    """A price or a quantity, with no trailing zeros and no exponent."""
    decimal = value if isinstance(value, Decimal) else to_decimal(value, SHARE_PLACES)
    text = f"{decimal:,f}" if grouped else f"{decimal:f}"
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return "0" if text == "-0" else text


def percent_text(share: Exact) -> str:
    return f"{number_text(to_decimal(Fraction(share) * 100, 4))}%"


@dataclass(frozen=True, slots=True)
class Money:
    minor: int
    currency: str

    @classmethod
    def exact(cls, amount: Exact, currency: str) -> "Money":
        """For input: an amount finer than the minor unit is a mistake, not something to round."""
        minor = Fraction(amount) * 10 ** minor_places(currency)
        if minor.denominator != 1:
            places = minor_places(currency)
            raise ValueError(f"{amount} has more than the {places} decimal places of {currency}")
        return cls(int(minor), currency)

    @classmethod
    def rounded(cls, amount: Exact, currency: str) -> "Money":
        return cls(_rounded(amount, minor_places(currency)), currency)

    @classmethod
    def total(cls, amounts: Iterable["Money"], currency: str) -> "Money":
        return sum(amounts, cls(0, currency))

    @property
    def amount(self) -> Decimal:
        return Decimal(f"{self.minor}E-{minor_places(self.currency)}")

    @property
    def fraction(self) -> Fraction:
        return Fraction(self.minor, 10 ** minor_places(self.currency))

    @property
    def text(self) -> str:
        """For documents and the API: `-1200.50`."""
        return f"{self.amount:f}"

    def __str__(self) -> str:
        """For people: `EUR -1,200.50`."""
        return f"{self.currency} {self.amount:,f}"

    def _minor_of(self, other: "Money") -> int:
        if other.currency != self.currency:
            raise ValueError(f"cannot mix {self.currency} with {other.currency}")
        return other.minor

    def __add__(self, other: "Money") -> "Money":
        return Money(self.minor + self._minor_of(other), self.currency)

    def __sub__(self, other: "Money") -> "Money":
        return Money(self.minor - self._minor_of(other), self.currency)

    def __lt__(self, other: "Money") -> bool:
        return self.minor < self._minor_of(other)

    def __le__(self, other: "Money") -> bool:
        return self.minor <= self._minor_of(other)

    def __neg__(self) -> "Money":
        return Money(-self.minor, self.currency)

    def __abs__(self) -> "Money":
        return Money(abs(self.minor), self.currency)

    def __bool__(self) -> bool:
        return self.minor != 0
