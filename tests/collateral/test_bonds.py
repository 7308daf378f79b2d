from datetime import date

import numpy as np
import pytest

from collateral.rules.bonds import Bond, analyse
from collateral.rules.schedules import DAY_COUNTS
from tests.benchmarks import bonds as benchmark
from tests.collateral import oracle


def assert_matches_quantlib(bonds, on):
    ours = analyse(bonds, on)
    actual = np.column_stack([ours.accrued, ours.yields, ours.modified_duration])
    for bond, row in zip(bonds, actual, strict=True):
        assert row == pytest.approx(oracle.measures(bond, on), abs=1e-8, rel=0), bond


@pytest.mark.parametrize(
    "on", [date(2026, 3, 2), date(2028, 2, 29), date(2027, 2, 28), date(2026, 8, 31)]
)
def test_mixed_bonds_match_quantlib(on):
    assert_matches_quantlib(list(oracle.mixed_bonds(600, on, seed=on.day)), on)


@pytest.mark.parametrize("day_count", DAY_COUNTS)
@pytest.mark.parametrize("on", [date(2026, 3, 2), date(2026, 6, 15), date(2026, 12, 10)])
def test_odd_first_periods_ex_dividend_and_the_last_period(day_count, on):
    plain = Bond(date(2031, 12, 15), 4.5, 97.25, 2, day_count)
    assert_matches_quantlib(
        [
            plain._replace(first_accrual=date(2026, 1, 20)),
            plain._replace(first_accrual=date(2026, 1, 20), first_coupon=date(2026, 6, 15)),
            plain._replace(first_accrual=date(2026, 1, 20), first_coupon=date(2026, 12, 15)),
            plain._replace(ex_dividend_days=7),
            plain._replace(maturity=date(2026, 12, 15), clean_price=99.9),
            plain._replace(maturity=date(2026, 12, 15), clean_price=99.9, ex_dividend_days=7),
            plain._replace(clean_price=11),
        ],
        on,
    )


def test_a_bond_goes_ex_dividend_only_after_the_day():
    bond = Bond(date(2030, 12, 15), 4, 100, ex_dividend_days=7)
    assert analyse([bond], date(2026, 12, 4)).accrued[0] > 3
    assert analyse([bond], date(2026, 12, 7)).accrued[0] < 0


def test_a_floater_is_exposed_only_to_its_next_reset():
    floater = Bond(date(2036, 3, 2), 4, 100, 4, floating=True)
    ours = analyse([floater, floater._replace(next_reset=date(2026, 4, 17))], date(2026, 3, 2))
    assert ours.modified_duration == pytest.approx([0.25 / 1.01, 0.125 / 1.01])
    assert ours.haircuts(0.01, "revaluation")[0] == pytest.approx(1 - 1.01 / 1.0125)


def test_revaluation_reprices_and_is_milder_than_duration():
    on = date(2026, 3, 2)
    zero = analyse([Bond(date(2036, 3, 2), 0, 100 / 1.03**10)], on)
    assert zero.haircuts(0.01, "revaluation")[0] == pytest.approx(1 - (1.03 / 1.04) ** 10)
    mixed = analyse(list(oracle.mixed_bonds(200, on)), on)
    assert np.all(mixed.haircuts(0.01, "revaluation") < mixed.haircuts(0.01, "duration"))


@pytest.mark.parametrize("day_count", DAY_COUNTS)
def test_bonds_that_mature_at_the_end_of_february_with_and_without_month_ends(day_count):
    bond = Bond(date(2031, 2, 28), 5, 99, 2, day_count)
    for on in (date(2026, 8, 28), date(2026, 8, 31), date(2028, 2, 29), date(2029, 3, 31)):
        assert_matches_quantlib([bond, bond._replace(roll_day=28)], on)


@pytest.mark.parametrize("error", [1e-7, float("nan")])
def test_the_benchmark_fails_on_a_wrong_figure(monkeypatch, error):
    benchmark.main(20)
    exact = oracle.measures
    monkeypatch.setattr(oracle, "measures", lambda *given: np.add(exact(*given), (0, error, 0)))
    with pytest.raises(AssertionError, match="20 bonds differ"):
        benchmark.main(20)
