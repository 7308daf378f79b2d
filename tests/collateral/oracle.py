"""Random bonds, and what QuantLib makes of them."""

import random
from datetime import date, timedelta

import QuantLib as ql
from dateutil.relativedelta import relativedelta

from collateral.rules.bonds import Bond
from collateral.rules.schedules import DAY_COUNTS

COUNTERS = {
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/360": ql.Actual360(),
    "ACT/365": ql.Actual365Fixed(),
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
}


def mixed_bonds(count, on, seed=1):
    dice = random.Random(seed)
    for _ in range(count):
        maturity = on + timedelta(days=dice.randint(20, 30 * 365))
        if dice.random() < 0.2:
            maturity += relativedelta(day=31)
        coupon = dice.choice([0, 0.25, 1.5, 3, 4.875, 8])
        years = (maturity - on).days / 365
        wanted = dice.choice([-0.006, 0.01, 0.03, 0.06, 0.35]) + dice.random() / 1000
        kept = (1 + wanted) ** -years
        price = round(100 * kept + coupon * (1 - kept) / wanted, 4)
        yield Bond(maturity, coupon, price, dice.choice([1, 1, 2, 4]), dice.choice(DAY_COUNTS))


def day(value: date):
    return ql.Date(value.day, value.month, value.year)


def measures(bond, on):
    """Accrued interest, yield and modified duration."""
    today, end = day(on), day(bond.maturity)
    frequency = bond.frequency if bond.coupon else 1
    schedule = ql.Schedule(
        day(bond.first_accrual) if bond.first_accrual else today - 800,
        end,
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        ql.Date.isEndOfMonth(end) and not bond.roll_day,
        day(bond.first_coupon) if bond.first_coupon else ql.Date(),
    )
    counter, extra = COUNTERS[bond.day_count], {}
    if bond.ex_dividend_days:
        # QuantLib counts its ex-coupon day as already without the coupon.
        extra = {
            "exCouponPeriod": ql.Period(bond.ex_dividend_days - 1, ql.Days),
            "exCouponCalendar": ql.TARGET(),
        }
    priced = ql.FixedRateBond(
        0, 100, schedule, [bond.coupon / 100], counter, ql.Unadjusted, **extra
    )
    price = ql.BondPrice(bond.clean_price, ql.BondPrice.Clean)
    rate = ql.BondFunctions.bondYield(
        priced, price, counter, ql.Compounded, frequency, today, 1e-12
    )
    duration = ql.BondFunctions.duration(
        priced, rate, counter, ql.Compounded, frequency, ql.Duration.Modified, today
    )
    return priced.accruedAmount(today), rate, duration
