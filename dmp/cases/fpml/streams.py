"""From our terms to FpML's swap and FRA."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from dmp.cases.fpml.elements import BASIS_POINTS, PERCENT, TERM
from dmp.cases.fpml.indices import is_inflation, is_overnight, isda_name
from dmp.cases.fpml.products import ADJUSTMENTS, NOT_STATED
from dmp.cases.fpml.tags import figure, group, link, period, value
from dmp.cases.rules.swaps import FIXED, FLOATING, Leg, Swap
from dmp.tables.layout import plain

HOLDER, CCP = "holder", "ccp"
CONVENTIONS = "FOLLOWING FRN MODFOLLOWING PRECEDING MODPRECEDING NEAREST NONE".split()
ROLLS = [
    *"EOM FRN IMM IMMCAD IMMAUD IMMNZD SFE NONE TBILL MON TUE WED THU FRI SAT SUN".split(),
    *map(str, range(1, 31)),
]
STUBS = ("ShortInitial", "ShortFinal", "LongInitial", "LongFinal")
COMPOUNDING = ("Flat", "Straight", "SpreadExclusive")
ADJUSTED = {name: which for which, name in ADJUSTMENTS.items()}
# The schema needs these, and our terms do not have them. The market's usual ones stand in.
FIXED_ON_THE_DAY = ("GBP", "AUD", "CAD", "HKD", "NZD", "ZAR")
FIXING_DAYS, INFLATION_LAG, STERLING_INFLATION_LAG = "-2D", "3M", "2M"


def product(swap: Swap, id: str) -> str:
    """`id` starts those of its parts. Raises ValueError."""
    if swap.is_ndf:
        raise ValueError("it is an NDF")
    for leg in swap.legs:
        if leg.type not in (FIXED, FLOATING):
            raise ValueError(f"its leg of the type {leg.type!r} is neither fixed nor floating")
        if leg.type == FIXED and leg.rate is None and leg.fixed_amount is None:
            raise ValueError("its fixed leg has no rate")
    if _is_plain_fra(swap):
        return _fra(swap, id)
    paid = _Stream(swap, swap.pay, f"{id}p").between(HOLDER, CCP)
    return group("swap", paid, _Stream(swap, swap.receive, f"{id}r").between(CCP, HOLDER))


def _one_of(text: str | None, choices: Sequence[str]) -> str | None:
    if text is None or text in choices:
        return text
    wanted = plain(text).replace("modified", "mod")
    return next((each for each in choices if each.casefold() == wanted), None)


def _adjustments(leg: Leg, adjusted: bool = True) -> str:
    convention = _one_of(leg.business_day_convention, CONVENTIONS) or NOT_STATED
    if not adjusted:
        return value("businessDayConvention", "NONE")
    return value("businessDayConvention", convention) + _centres(leg)


def _centres(leg: Leg) -> str:
    codes = [value("businessCenter", each) for each in re.findall(r"\w+", leg.calendar or "")]
    return group("businessCenters", *codes) if codes else ""


def _date(name: str, day: date, adjustments: str) -> str:
    return group(name, value("unadjustedDate", day), group("dateAdjustments", adjustments))


def _fixing(name: str, swap: Swap, leg: Leg, relative_to: str) -> str:
    on_the_day = swap.currency in FIXED_ON_THE_DAY or is_overnight(leg.floating_index)
    return period(
        name,
        "0D" if on_the_day else FIXING_DAYS,
        "" if on_the_day else value("dayType", "Business"),
        value("businessDayConvention", "NONE"),
        _centres(leg),
        link("dateRelativeTo", relative_to),
    )


def _index(swap: Swap, leg: Leg) -> str:
    return value("floatingRateIndex", isda_name(leg.floating_index or "", swap.currency))


def _is_plain_fra(swap: Swap) -> bool:
    """FpML's FRA has one notional and one day count. Any other goes as a swap."""
    fixed, floating = sorted(swap.legs, key=lambda leg: leg.type != FIXED)
    further = (
        term
        for leg in swap.legs
        for term in (leg.effective, leg.termination, leg.period_start, leg.first_rate)
    )
    return (
        swap.type.upper() == "FRA"
        and (fixed.type, floating.type) == (FIXED, FLOATING)
        and (fixed.notional, fixed.day_count) == (floating.notional, floating.day_count)
        and floating.rate is None
        and fixed.fixed_amount is None
        and all(term is None for term in further)
    )


def _fra(swap: Swap, id: str) -> str:
    buys = swap.pay.type == FIXED
    fixed, floating = swap.legs if buys else swap.legs[::-1]
    days = (swap.termination - swap.effective).days
    tenor = floating.first_tenor or floating.index_tenor or floating.payment_period
    return group(
        "fra",
        link("buyerPartyReference", HOLDER if buys else CCP),
        link("sellerPartyReference", CCP if buys else HOLDER),
        value("adjustedEffectiveDate", swap.effective, id=f"{id}-reset"),
        value("adjustedTerminationDate", swap.termination),
        _date("paymentDate", swap.effective, _adjustments(fixed)),
        _fixing("fixingDateOffset", swap, floating, f"{id}-reset"),
        value("dayCountFraction", fixed.day_count or ""),
        value("calculationPeriodNumberOfDays", max(days, 1)),
        group("notional", value("currency", swap.currency), figure("amount", fixed.notional)),
        figure("fixedRate", fixed.rate, PERCENT),
        _index(swap, floating),
        period("indexTenor", tenor or f"{max(round(days / 30.4), 1)}M"),
        period("indexTenor", floating.second_tenor),
        value("fraDiscounting", "ISDA"),
    )


class _Stream:
    def __init__(self, swap: Swap, leg: Leg, id: str) -> None:
        self.swap, self.leg, self.id = swap, leg, id
        self.start, self.end = leg.effective or swap.effective, leg.termination or swap.termination
        self.paid = leg.payment_period or TERM
        self.accrued = leg.compounding_period or self.paid
        self.stub = _one_of(leg.stub, STUBS)
        self.of_dates = link("calculationPeriodDatesReference", id)
        self.is_inflation = leg.type == FLOATING and is_inflation(leg.floating_index)

    def between(self, payer: str, receiver: str) -> str:
        floats = self.leg.type == FLOATING and not self.is_inflation
        return group(
            "swapStream",
            link("payerPartyReference", payer),
            link("receiverPartyReference", receiver),
            self._dates(),
            self._payments(),
            self._resets() if floats else "",
            group("calculationPeriodAmount", self._amount()),
            self._stubs() if floats else "",
            self._exchanges(),
        )

    def _dates(self) -> str:
        leg = self.leg
        periods, last = ADJUSTED.get((leg.adjustment or "").upper(), (True, True))
        return group(
            "calculationPeriodDates",
            _date("effectiveDate", self.start, _adjustments(leg, False)),
            _date("terminationDate", self.end, _adjustments(leg, last)),
            group("calculationPeriodDatesAdjustments", _adjustments(leg, periods)),
            value("firstRegularPeriodStartDate", leg.regular_start),
            value("lastRegularPeriodEndDate", leg.regular_end),
            value("stubPeriodType", self.stub),
            period(
                "calculationPeriodFrequency", self.accrued, value("rollConvention", self._roll())
            ),
            id=self.id,
        )

    def _roll(self) -> str:
        """Eurex's "Standard" is the day of the month of a regular period's end."""
        if stated := _one_of(self.leg.roll, ROLLS):
            return stated
        if self.accrued[-1].upper() not in "MY":
            return "NONE"
        unstubbed = self.start if self.stub and self.stub.endswith("Final") else self.end
        day = (self.leg.regular_start or self.leg.regular_end or unstubbed).day
        return "EOM" if day == 31 else str(day)

    def _payments(self) -> str:
        return group(
            "paymentDates",
            self.of_dates,
            period("paymentFrequency", self.paid),
            value("payRelativeTo", "CalculationPeriodEndDate"),
            period("paymentDaysOffset", self.leg.payment_lag, value("dayType", "Business")),
            group("paymentDatesAdjustments", _adjustments(self.leg)),
        )

    def _resets(self) -> str:
        when = "End" if is_overnight(self.leg.floating_index) else "Start"
        return group(
            "resetDates",
            self.of_dates,
            value("resetRelativeTo", f"CalculationPeriod{when}Date"),
            _fixing("fixingDates", self.swap, self.leg, f"{self.id}-reset"),
            period("resetFrequency", self.accrued),
            group("resetDatesAdjustments", _adjustments(self.leg)),
            id=f"{self.id}-reset",
        )

    def _amount(self) -> str:
        leg = self.leg
        currency = value("currency", leg.currency or self.swap.currency)
        if leg.type == FIXED and leg.fixed_amount is not None:
            return group("knownAmountSchedule", figure("initialValue", leg.fixed_amount), currency)
        steps = [_step(each.start, each.notional) for each in leg.later_periods or ()]
        notionals = figure("initialValue", leg.notional), *steps, currency
        return group(
            "calculation",
            group("notionalSchedule", group("notionalStepSchedule", *notionals)),
            self._rates("fixedRateSchedule", PERCENT) if leg.type == FIXED else self._floating(),
            value("dayCountFraction", leg.day_count or ""),
            value("compoundingMethod", _one_of(leg.compounding, COMPOUNDING)),
        )

    def _rates(self, name: str, places: int) -> str:
        first, later = self.leg.rate, self.leg.later_periods or ()
        if all(rate is None for rate in (first, *(each.rate for each in later))):
            return ""
        varies = any(each.rate != first for each in later)
        steps = [_step(each.start, each.rate, places) for each in later if varies]
        return group(name, figure("initialValue", first or Decimal(0), places), *steps)

    def _floating(self) -> str:
        leg = self.leg
        index, spreads = _index(self.swap, leg), self._rates("spreadSchedule", BASIS_POINTS)
        has_none = self.is_inflation or is_overnight(leg.floating_index) or self.accrued == TERM
        tenor = period("indexTenor", leg.index_tenor or (None if has_none else self.accrued))
        if not self.is_inflation:
            first = figure("initialRate", leg.first_rate, PERCENT)
            return group("floatingRateCalculation", index, tenor, spreads, first)
        lag = STERLING_INFLATION_LAG if self.swap.currency == "GBP" else INFLATION_LAG
        return group(
            "inflationRateCalculation",
            index,
            tenor,
            spreads,
            period("inflationLag", lag),
            value("indexSource", ""),
            value("interpolationMethod", ""),
            figure("initialIndexLevel", leg.first_rate),
            value("fallbackBondApplicable", "false"),
        )

    def _stubs(self) -> str:
        leg = self.leg
        first = [*filter(None, (leg.first_tenor, leg.second_tenor))]
        last = [*filter(None, (leg.final_first_tenor, leg.final_second_tenor))]
        # Eurex's older layouts have one pair of tenors, for whichever stub there is.
        if self.stub and self.stub.endswith("Final") and not (last or leg.regular_start):
            first, last = [], first
        stubs = [
            group(name, *map(self._stub_rate, tenors))
            for name, tenors in (("initialStub", first), ("finalStub", last))
            if tenors
        ]
        return group("stubCalculationPeriodAmount", self.of_dates, *stubs) if stubs else ""

    def _stub_rate(self, tenor: str) -> str:
        return group("floatingRate", _index(self.swap, self.leg), period("indexTenor", tenor))

    def _exchanges(self) -> str:
        if not _one_of(self.leg.final_exchange, ["Yes"]):
            return ""
        exchanges = {"initial": "false", "final": "true", "intermediate": "false"}
        stated = (value(f"{when}Exchange", flag) for when, flag in exchanges.items())
        return group("principalExchanges", *stated)


def _step(start: date, amount: Decimal | None, places: int = 0) -> str:
    stepped = figure("stepValue", amount or Decimal(0), places)
    return group("step", value("stepDate", start), stepped)
