"""Rates against any base."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.core.fx import CrossRates, Quote
from dmp.core.money import Money
from dmp.market import quotes
from dmp.risk.services import history
from tests.pages import Browser
from tests.world import Api, add_user

CODES = ["EUR", "USD", "JPY", "GBP", "CHF"]
MONDAY, TUESDAY = date(2026, 3, 2), date(2026, 3, 3)
IMPORT = "/books/live/imports/fx_rates/"
any_quote = st.builds(
    lambda pair, rate, day: Quote(*pair, Decimal(rate) / 100, day),
    st.sampled_from(list(permutations(CODES, 2))),
    st.integers(1, 20_000),
    st.sampled_from([MONDAY, TUESDAY]),
)


@given(st.lists(any_quote, max_size=8, unique_by=lambda quote: quote.pair), st.sampled_from(CODES))
def test_no_way_round_gains_or_loses_and_the_order_of_quotes_does_not_matter(given_quotes, home):
    cross = CrossRates(given_quotes, home)
    assert CrossRates(reversed(given_quotes), home).used == cross.used
    for quote in cross.used:
        assert cross.rate(quote.base, quote.currency) == quote.rate
    for quote in given_quotes:
        assert (
            min(leg.date for leg in cross.legs(quote.base, quote.currency).values()) >= quote.date
        )
    for one, two, three in permutations(CODES, 3):
        if (first := cross.rate(one, two)) and (second := cross.rate(two, three)):
            assert first * second == cross.rate(one, three)


def test_a_direct_quote_goes_before_a_cross_of_the_same_day_but_not_a_newer_one():
    ecb = [Quote("EUR", "USD", Decimal("1.2"), TUESDAY), Quote("EUR", "JPY", Decimal(170), TUESDAY)]
    for day, rate in ((TUESDAY, 140), (MONDAY, Fraction(425, 3))):
        cross = CrossRates([*ecb, Quote("USD", "JPY", Decimal(140), day)], "JPY")
        assert cross.rate("USD", "JPY") == rate


def test_rates_per_euro_convert_as_they_did():
    rates = quotes.Rates({"USD": Decimal("1.25"), "JPY": Decimal(160)}, {})
    assert rates.convert(Money(101, "USD"), "JPY") == Money(129, "JPY")
    with pytest.raises(Refused, match="no FX rate for GBP"):
        rates.rate("EUR", "GBP")


@pytest.fixture
def desk(db, clock):
    Book.objects.filter(pk=Book.live().pk).update(currency="USD")
    add_user("manager", "staff")
    return Api("manager")


def stored():
    return {(r.base, r.currency, r.date.day): str(r.rate) for r in Book.live().fx_rates.all()}


def test_files_name_their_base_in_a_column_or_a_pair_or_else_mean_euros(desk):
    for text in (
        "date,base,JPY,EUR/CHF\n2026-03-02,USD,150,0.95",
        "date,GBP/USD,USDCAD\n2026-03-02,1.25,1.40",
        "date,pair,rate\n2026-03-03,usd/jpy,147",
        "date,base,currency,rate\n2026-03-02,USD,SEK,10.5\n2026-03-02,USD,USD,1",
        "date,USD\n2026-03-02,1.10",
    ):
        desk.post(IMPORT, text=text, save=True)
    assert stored() == {
        ("USD", "JPY", 2): "150",
        ("EUR", "CHF", 2): "0.95",
        ("GBP", "USD", 2): "1.25",
        ("USD", "CAD", 2): "1.4",
        ("USD", "JPY", 3): "147",
        ("USD", "SEK", 2): "10.5",
        ("EUR", "USD", 2): "1.1",
    }
    book = Book.live()
    assert quotes.rates(book).rate("CHF", "JPY") == Fraction(147 * 110, 95)
    assert quotes.rates(book, MONDAY).rate("GBP", "JPY") == Fraction(375, 2)
    assert history(book, ["FX JPY", "FX GBP", "FX CHF"], TUESDAY) == {
        "FX JPY": {MONDAY: 150, TUESDAY: 147},
        "FX GBP": {MONDAY: 0.8},
        "FX CHF": {MONDAY: 95 / 110},
    }
    shown = {row["currency"]: row["worth"] for row in desk.table("/books/live/market/", "fx_rates")}
    assert shown["CAD"] == "1 CAD = 0.7142857143 USD"


def test_a_file_that_leaves_its_base_in_doubt_saves_nothing(desk):
    for text, cause in (
        ("date,JPY,GBP\n2026-03-02,150,0.80", "with USD if the rates are per 1 USD"),
        ("date,EUR,USD\n2026-03-02,0.92,1", "name the base"),
        ("date,USD/JPY,JPY/USD\n2026-03-02,150,0.0066", "repeats the pair"),
        ("date,pair,rate\n2026-03-02,USD/XYZ,2", "not a pair of currencies"),
        ("date,base,JPY\n2026-03-02,USD,0", "not a possible rate per 1 USD"),
    ):
        assert cause in desk.refused(IMPORT, status=400, text=text, save=True)
    assert not stored()


def test_a_rate_the_other_way_round_corrects_the_day_and_an_upside_down_one_is_questioned(desk):
    desk.post(IMPORT, text="date,USD\n2026-03-02,1.10\n2026-03-03,1.10", save=True)
    desk.post(IMPORT, text="date,USD/EUR\n2026-03-02,0.90")
    assert len(stored()) == 2 and ("EUR", "USD", 2) in stored()
    desk.post(IMPORT, text="date,USD/EUR\n2026-03-02,0.90", save=True)
    form = Browser("manager").form("/books/live/market/rate/")
    typed = {"date": "2026-03-03", "base": "usd", "currency": "EUR"}
    assert "right way round" in form.send(409, **typed, rate="1.10").text
    form.send(**typed, rate="0.91")
    assert stored() == {("USD", "EUR", 2): "0.9", ("USD", "EUR", 3): "0.91"}
    assert "must differ" in desk.refused(form.url, status=400, currency="USD", rate=1)
