"""Spellings, market conventions and other CCPs, and what the first revision made of them."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from collateral.rulebooks import SECTION
from collateral.rules import ratings
from collateral.rules.conventions import MARKETS, day_count_name
from collateral.rules.document import PoolDocument
from collateral.rules.result import PoolValue, value_pool
from collateral.rules.volumes import traded_volume
from collateral.rules.workable import collateral_findings
from dmp.core.calendar import TARGET, Calendar, check_calendar
from dmp.core.documents import parse
from dmp.core.errors import Invalid
from tests.collateral.test_rulebooks import BOND, ON, RATES, bond, pool

FIRST = {"revision": 1}


@pytest.mark.parametrize(
    ("grade", "spellings"),
    [
        ("AA+", "AA+u|aa+ (sf)|AA+/Stable|AA+ *+|AA+(EXP)|AA +"),
        ("AA1", "(P)Aa1|Aa1 *-|(P) Aa1 (sf)|Aa1u"),
        ("AA-", "AA- *-|AA\u2013|AA\u2212|AA-/Watch Neg|AA- (negative)|AA-pi"),
        ("AA", "AA *-|AA*|AA RWN"),
        ("AAA", "Aaau|AAAsf"),
        ("NR", "NR|n.r.|Not rated|NRsf"),
        ("WD", "WD|Withdrawn"),
        ("", "N/A|n.a.|-"),
    ],
)
def test_a_mark_leaves_the_grade_as_it_is(grade, spellings):
    assert {ratings.long_term(each) for each in spellings.split("|")} == {grade}


def test_short_ratings_take_marks_too():
    spelt = ("A\u20131+u", "(P)P-1", "F1+sf", "Prime-2", "WR")
    assert list(map(ratings.short_term, spelt)) == ["A-1+", "P-1", "F1+", "P-2", "WR"]


@pytest.mark.parametrize("text", ["AAA(mex)", "Aaa.br", "twAAA", "AAAA", "A-1", "AA+-", "Stable"])
def test_a_national_scale_or_a_slip_is_no_long_term_rating(text):
    with pytest.raises(ValueError, match="not a long-term rating"):
        ratings.long_term(text)


@pytest.mark.parametrize("word", ratings.UNRATED)
def test_euroccp_refuses_an_issuer_known_to_be_unrated(word):
    for stated in ({"ratings": [word]}, {"short_ratings": [word]}, {"ratings": [word, "N/A"]}):
        assert bond(**stated)["value"] == "0.00"
        assert bond(terms=FIRST, **stated)["value"] == "885000.00"
    assert bond(ratings=[word, "AA"])["eligible"]
    assert bond(ratings=[word], short_ratings=["F1"])["eligible"]
    assert "ratings" in bond(ratings=["N/A"])["unchecked"]


def test_an_unrated_country_is_below_aaa():
    held = {"id": "b", "value": 9, "ratings": ["AAA"], "country": "IT", "country_rating": "WR"}
    assert [each["key"] for each in pool("ecc", held, margin_requirement=5)["breaches"]] == ["IT"]
    old = pool("ecc", held, margin_requirement=5, **FIRST)
    assert (old["breaches"], "country_rating" in old["unchecked"]) == ([], True)


def test_a_rulebook_cannot_name_unrated_as_a_grade():
    rules = SECTION.shipped("euroccp", {"least_rating": "NR"})
    assert [each.parameter for each in collateral_findings(rules, "EUR")] == ["least_rating"]


def test_a_day_count_is_known_in_its_usual_spellings_but_never_taken_for_another():
    spelt = "Actual/Actual (ICMA)|act/act|30U/360|30/360 US|ACT/365F|Bond Basis|30/360 ICMA|A004"
    named = "ACT/ACT ACT/ACT 30U/360 30U/360 ACT/365 30/360 30E/360 ACT/360"
    assert list(map(day_count_name, spelt.split("|"))) == named.split()
    for other in ("ACT/ACT ISDA", "30E+/360", "30E/360 ISDA", "ACT/365L", "ACT/ACT AFB", 30):
        with pytest.raises(Invalid, match=r"day_count: .* is not one of ACT/ACT"):
            bond(day_count=other)


def accrued(on, terms=None, **changes):
    return float(bond("eurex", {"date": on} | (terms or {}), frequency=2, **changes)["accrued"])


def test_only_the_us_count_takes_the_end_of_february_as_the_thirtieth():
    terms = {"maturity": "2030-08-31", "coupon": 6}
    found = [accrued("2026-03-31", day_count=name, **terms) for name in ("30/360", "30U/360")]
    assert found == [0.55, 0.5]


def test_a_month_end_maturity_can_keep_its_day_of_the_month():
    terms = {"maturity": "2031-02-28", "coupon": 5}
    assert accrued("2026-08-28", **terms) == pytest.approx(2.45923913)
    assert accrued("2026-08-28", end_of_month=False, **terms) == 0
    for day in (28, 29, 30, 31):
        odd = {"first_accrual": "2026-02-28", "first_coupon": f"2026-08-{day}"}
        assert accrued(f"2027-08-{day}", **odd, **terms) == 0
    odd = {"first_accrual": "2026-02-28", "first_coupon": "2026-08-28"}
    assert accrued("2026-03-02", **odd, **terms) == pytest.approx(2.5 * 2 / 181)
    assert accrued("2026-12-30", maturity="2031-06-30", end_of_month=False) == 0
    for wrong in ({"end_of_month": True}, {"first_coupon": "2026-08-27"}):
        with pytest.raises(Invalid, match="first_coupon"):
            accrued("2026-03-02", **odd | wrong, **terms)


def test_ex_dividend_days_follow_the_bonds_own_market():
    gilt = {"maturity": "2030-09-07", "coupon": 4, "ex_dividend_days": 7}
    on, ex, cum = "2026-08-27", pytest.approx(-0.11956522), pytest.approx(1.88043478)
    assert accrued(on, currency="GBP", **gilt) == ex
    assert accrued(on, FIRST, currency="GBP", **gilt) == cum
    assert accrued(on, {"calendar": "XLON"}, currency="EUR", **gilt) == cum
    assert accrued(on, currency="EUR", calendar="XLON", **gilt) == ex
    unknown = {"calendar": "XLON", "fx": {"ISK": 150}, "date": on}
    valued = bond("eurex", unknown, currency="ISK", frequency=2, **gilt)
    assert (float(valued["accrued"]), "follow the CCP's" in valued["warnings"][0]) == (ex, True)
    assert all(Calendar(check_calendar(name)).holidays(2026) for name in MARKETS.values())


@pytest.mark.parametrize(("rulebook", "kept"), [("eurex", 805), ("ecc", 805), ("euroccp", 0)])
def test_an_unlisted_currency_takes_the_largest_haircut_where_the_rules_say_so(rulebook, kept):
    for held, reporting in (("JPY", "EUR"), ("EUR", "JPY")):
        cash = {"id": "c", "cash": 1000, "currency": held}
        assert Decimal(pool(rulebook, cash, currency=reporting)["total"]) == kept
        assert Decimal(pool(rulebook, cash, currency=reporting, **FIRST)["total"]) == 0


def test_an_issuer_group_that_is_not_given_is_unchecked_where_it_matters():
    assert "issuer_group" in bond()["unchecked"]
    for valued in (bond(issuer_group="IG2"), bond("eurex"), bond(terms=FIRST)):
        assert "issuer_group" not in valued["unchecked"]


def test_the_share_of_an_issue_covers_all_members():
    terms = {"nominal": 20e6, "issue_amount": 100e6}
    alone = float(bond("ecc", **terms)["value"])
    shared = bond("ecc", combined_quantity=40e6, **terms)
    assert float(shared["value"]) == pytest.approx(alone * 25 / 40, abs=0.01)
    assert (shared["eligible"], len(shared["warnings"])) == (True, 1)
    assert float(bond("ecc", FIRST, combined_quantity=40e6, **terms)["value"]) == alone


NEW_YORK = {"currency": "USD", "calendar": "XNYS", "fx_base": "USD", "fx": {"GBP": "0.8"}}


def test_a_ccp_needs_neither_the_euro_nor_its_calendar():
    assert (
        pool("eurex", {"id": "c", "cash": 800, "currency": "GBP"}, **NEW_YORK)["total"] == "930.00"
    )
    with pytest.raises(Invalid, match="no rate for EUR"):
        pool("eurex", {"id": "c", "cash": 800, "currency": "EUR"}, **NEW_YORK)
    # New York closes on 3 July 2026, and TARGET does not.
    over_the_holiday = NEW_YORK | {"date": "2026-07-06"}
    valued = bond("eurex", over_the_holiday, price_date="2026-07-02")
    assert valued["stale"] == ["its price is 1 business day old"]
    assert float(valued["haircut"]) == pytest.approx(float(valued["modified_duration"]) * 0.014)


def test_the_limit_by_currency_spares_the_ccps_own():
    held = [{"id": code, "value": 9, "currency": code} for code in ("USD", "EUR")]
    for terms, foreign in (({}, "EUR"), (FIRST, "USD")):
        found = pool("ecc", *held, currency="USD", margin_requirement=20, **terms)["breaches"]
        assert [each["key"] for each in found] == [foreign]


def test_a_cap_in_euros_is_converted_or_else_unchecked():
    large = BOND | {"nominal": 300e6, "country": "NL"}
    [breach] = pool("euroccp", large, **NEW_YORK | {"fx": {"EUR": "0.8"}})["breaches"]
    assert breach["limit"] == "250000000.00"
    assert "isin_limit" in pool("euroccp", large, **NEW_YORK)["unchecked"]


def test_the_daily_volume_is_the_mean_of_the_last_125_days():
    history = [10**12, *[0] * 100, *[5e6] * 25]
    assert bond(currency="GBP", volume_history=history)["eligible"]
    assert not bond(currency="GBP", volume_history=[*history[:-1], 5e6 - 1])["eligible"]
    young = bond(currency="GBP", volume_history=[1e6] * 3)
    assert young["warnings"] == ["its daily volume is known for only 3 of 125 days"]


def test_a_day_without_a_figure_had_no_trades_but_today_may_still_come():
    days = [TARGET.add(ON, -back) for back in range(1, 200)]
    every = dict.fromkeys(days, Decimal(10))
    assert traded_volume(every, days[-1], ON, 125, TARGET) == (10, 125)
    assert traded_volume(every | {ON: 135}, days[-1], ON, 125, TARGET) == (11, 125)
    assert traded_volume({days[4]: 10}, days[4], ON, 125, TARGET) == (2, 5)
    assert traded_volume({ON: 7}, ON, ON, 125, TARGET) == (7, 1)
    assert traded_volume({}, ON - timedelta(days=900), ON, 125, TARGET) == (0, 125)


def test_a_result_is_typed_and_reads_back_from_its_json():
    holdings = [
        BOND | {"currency": "GBP", "issuer_group": "IG7", "price_date": date(2026, 2, 27)},
        BOND | {"id": "unpriced", "clean_price": None},
        BOND | {"id": "refused", "country": "IT"},
        {"id": "c", "cash": 0},
    ]
    given = {"calc": "collateral", "rulebook": "euroccp", "date": ON, "on_missing": "list"}
    document = parse(PoolDocument, given | {"fx": RATES, "holdings": holdings})
    value = value_pool(document, SECTION.shipped("euroccp"))
    assert value.holdings["b"].haircut.share == Fraction("0.185")
    assert [each.excess.text for each in value.breaches] == ["203750.00"]
    assert PoolValue.from_json(value.as_json(), "EUR").as_json() == value.as_json()
    assert parse(PoolDocument, document.as_given()) == document
