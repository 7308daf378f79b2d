"""From FpML's swap and FRA to our terms, as the first payer sees them."""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple
from xml.etree.ElementTree import Element

from dmp.cases.fpml.elements import (
    BASIS_POINTS,
    PERCENT,
    TERM,
    day,
    day_if_given,
    find,
    needed,
    number,
    period,
    reference,
    text,
)
from dmp.cases.fpml.indices import is_inflation, is_overnight
from dmp.cases.rules.swaps import FIXED, FLOATING, Leg, Period, Swap
from dmp.tables.xml_files import INSTRUCTION

NOT_STATED = "NotApplicable"
# By whether the periods' dates are adjusted, and whether the last one is.
ADJUSTMENTS = {
    (True, True): "ADJUSTED",
    (False, False): "UNADJUSTED",
    (True, False): "MAT_UNADJUSTED",
    (False, True): "MAT_ADJUSTED",
}
PRODUCT_NAMES = {"capFloor": "cap or floor", "fxSingleLeg": "FX spot or forward"}
# Without one of these it would be another trade. Some have a value that changes nothing.
CANNOT_HOLD = {
    "capRateSchedule": "a cap",
    "floorRateSchedule": "a floor",
    "cancelableProvision": "a right to cancel",
    "extendibleProvision": "a right to extend",
    "earlyTerminationProvision": "early termination",
    "fxLinkedNotionalSchedule": "a notional linked to an FX rate",
    "notionalStepParameters": "notional steps given by a rule",
    "futureValueNotional": "a future value notional",
    "floatingRateMultiplierSchedule": "a multiple of its index",
    "negativeInterestRateTreatment": "a floor at zero",
    "initialExchange": "an exchange of principal",
    "intermediateExchange": "an exchange of principal",
    "rateTreatment": "a converted rate",
    "stubAmount": "a fixed amount for a stub",
    "formula": "a formula",
}
HARMLESS = {"false", "0", "NegativeInterestRateMethod"}
# Our terms have no place for these, and the reader is told so.
NOT_KEPT = {
    *("additionalPayment", "otherPartyPayment", "averagingMethod", "rateCutOffDaysOffset"),
    *("firstPeriodStartDate", "discounting", "settlementProvision", "calculationParameters"),
    *("inflationLag", "cashflows"),
}
Centres = Mapping[str | None, Element]


class Product(NamedTuple):
    swap: Swap
    # Of each side, the references to its party and its account.
    payer: tuple[str, str]
    receiver: tuple[str, str]
    not_kept: frozenset[str]


def read_product(trade: Element) -> Product:
    """The swap has no id yet. Raises ValueError."""
    parts = (each for each in trade if not each.tag.startswith(("tradeHeader", INSTRUCTION)))
    product = next(parts, None)
    if product is None:
        raise ValueError("it has no product")
    if product.tag not in ("swap", "fra"):
        words = PRODUCT_NAMES.get(product.tag) or re.sub("([A-Z])", r" \1", product.tag).lower()
        raise ValueError(f"we hold swaps, OIS and FRAs, and no {words} ({product.tag})")
    tags = {each.tag for each in trade.iter()}
    for tag in sorted(tags & CANNOT_HOLD.keys()):
        if not all(map(_changes_nothing, trade.iter(tag))):
            raise ValueError(f"we cannot hold a swap with {CANNOT_HOLD[tag]} ({tag})")
    centres = {each.get("id"): each for each in trade.iter("businessCenters")}
    not_kept = frozenset(tags & NOT_KEPT)
    if product.tag == "fra":
        sides = _side(product, "buyer"), _side(product, "seller")
        return Product(_fra(product, centres), *sides, not_kept)
    streams = product.findall("swapStream")
    if len(streams) != 2:
        raise ValueError(f"we hold swaps with two legs, and this has {len(streams)}")
    payer, receiver = (_side(each, "payer") for each in streams)
    if [_side(each, "receiver")[0] for each in streams] != [receiver[0], payer[0]]:
        raise ValueError("its legs are not paid by two parties to each other")
    swap = _swap(*(_leg(each, centres) for each in streams))
    if "step" in tags and any(map(_loses_an_initial_value, streams)):
        not_kept |= {"an initialValue that a step on the first day replaces"}
    return Product(swap, payer, receiver, not_kept)


def _loses_an_initial_value(stream: Element) -> bool:
    start = day(stream, "calculationPeriodDates", "effectiveDate", "unadjustedDate")
    return any(
        day(step, "stepDate") <= start and number(step, "stepValue") != number(each, "initialValue")
        for each in stream.iterfind("calculationPeriodAmount//step/..")
        for step in each.findall("step")
    )


def _changes_nothing(element: Element) -> bool:
    if element.tag == "floatingRateMultiplierSchedule":
        return element.find("step") is None and number(element, "initialValue") == 1
    return text(element) in HARMLESS


def _side(element: Element, role: str) -> tuple[str, str]:
    party = needed(element, f"{role}PartyReference")
    return reference(party), reference(element, f"{role}AccountReference")


def _swap(pay: Leg, receive: Leg) -> Swap:
    if not pay.currency or pay.currency != receive.currency:
        currencies = f"{pay.currency or 'none'} against {receive.currency or 'none'}"
        raise ValueError(f"we cannot hold a cross-currency swap ({currencies})")
    start = min(filter(None, (pay.effective, receive.effective)))
    end = max(filter(None, (pay.termination, receive.termination)))

    def own(leg: Leg) -> Leg:
        return leg._replace(
            currency=None,
            effective=None if leg.effective == start else leg.effective,
            termination=None if leg.termination == end else leg.termination,
        )

    return Swap(own(pay), own(receive), "", _type(pay, receive), pay.currency, start, end)


def _type(*legs: Leg) -> str:
    floating = [leg for leg in legs if leg.type == FLOATING]
    if linked := [leg for leg in floating if is_inflation(leg.floating_index)]:
        return "ZCIS" if linked[0].payment_period == TERM else "Inflation swap"
    if any(leg.period_start for leg in legs):
        return "VNS"
    if len(floating) == len(legs):
        return "Basis swap"
    return "OIS" if any(is_overnight(leg.floating_index) for leg in floating) else "IRS"


def _fra(fra: Element, centres: Centres) -> Swap:
    """The buyer pays the fixed rate."""
    tenors = [period(each) for each in fra.findall("indexTenor")] or [None]
    adjustments = find(fra, "paymentDate", "dateAdjustments")
    leg = Leg(
        notional=number(fra, "notional", "amount"),
        payment_period=tenors[0],
        day_count=text(fra, "dayCountFraction"),
        business_day_convention=_convention(adjustments),
        calendar=_calendar(adjustments, centres),
    )
    floating = leg._replace(type=FLOATING, floating_index=text(fra, "floatingRateIndex"))
    if len(tenors) > 1:
        floating = floating._replace(first_tenor=tenors[0], second_tenor=tenors[1])
    return Swap(
        leg._replace(type=FIXED, rate=number(fra, "fixedRate", places=PERCENT)),
        floating,
        "",
        "FRA",
        text(needed(fra, "notional", "currency")) or "",
        day(fra, "adjustedEffectiveDate"),
        day(fra, "adjustedTerminationDate"),
    )


def _convention(adjustments: Element | None) -> str | None:
    convention = text(adjustments, "businessDayConvention")
    return None if convention == NOT_STATED else convention


def _calendar(adjustments: Element | None, centres: Centres) -> str | None:
    found = find(adjustments, "businessCenters")
    if shared := reference(adjustments, "businessCentersReference"):
        if shared not in centres:
            raise ValueError(f"the business centres {shared!r} are not in the trade")
        found = centres[shared]
    return None if found is None else ",".join(filter(None, map(text, found))) or None


def _adjustment(dates: Element) -> str | None:
    periods = _convention(dates.find("calculationPeriodDatesAdjustments"))
    last = _convention(find(dates, "terminationDate", "dateAdjustments"))
    return periods and ADJUSTMENTS[periods != "NONE", last not in ("NONE", None)]


def _leg(stream: Element, centres: Centres) -> Leg:
    dates, payments = needed(stream, "calculationPeriodDates"), needed(stream, "paymentDates")
    adjustments = payments.find("paymentDatesAdjustments")
    paid, accrued = (
        period(payments, "paymentFrequency"),
        period(dates, "calculationPeriodFrequency"),
    )
    lag = period(payments, "paymentDaysOffset")
    exchanged = text(stream, "principalExchanges", "finalExchange") in ("true", "1")
    if text(payments, "payRelativeTo") == "CalculationPeriodStartDate":
        raise ValueError("we cannot hold a swap that pays in advance (payRelativeTo)")
    leg = Leg(
        effective=day(dates, "effectiveDate", "unadjustedDate"),
        termination=day(dates, "terminationDate", "unadjustedDate"),
        payment_period=paid,
        compounding_period=None if accrued == paid else accrued,
        payment_lag=None if lag == "0D" else lag,
        stub=text(dates, "stubPeriodType"),
        regular_start=day_if_given(dates, "firstRegularPeriodStartDate"),
        regular_end=day_if_given(dates, "lastRegularPeriodEndDate"),
        roll=text(dates, "calculationPeriodFrequency", "rollConvention"),
        business_day_convention=_convention(adjustments),
        calendar=_calendar(adjustments, centres),
        adjustment=_adjustment(dates),
        final_exchange="Yes" if exchanged else None,
    )
    known = find(stream, "calculationPeriodAmount", "knownAmountSchedule")
    return _calculated(leg, stream) if known is None else _lump_sum(leg, known)


def _lump_sum(leg: Leg, known: Element) -> Leg:
    if known.find("step") is not None:
        raise ValueError("we cannot hold a swap with varying fixed amounts (knownAmountSchedule)")
    amount = number(known, "initialValue")
    return leg._replace(type=FIXED, fixed_amount=amount, currency=text(known, "currency"))


def _calculated(leg: Leg, stream: Element) -> Leg:
    calculation = needed(stream, "calculationPeriodAmount", "calculation")
    notionals = needed(calculation, "notionalSchedule", "notionalStepSchedule")
    compounding = text(calculation, "compoundingMethod")
    leg = leg._replace(
        currency=text(notionals, "currency"),
        day_count=text(calculation, "dayCountFraction"),
        compounding=None if compounding == "None" else compounding,
    )
    if (rates := calculation.find("fixedRateSchedule")) is not None:
        leg = _with_stubs(leg._replace(type=FIXED), stream)
        return _scheduled(leg, _steps(notionals), _steps(rates, PERCENT))
    rate = calculation.find("inflationRateCalculation")
    rate = needed(calculation, "floatingRateCalculation") if rate is None else rate
    spreads = [_steps(each, BASIS_POINTS) for each in rate.findall("spreadSchedule")]
    if len(spreads) > 1:
        raise ValueError("we cannot hold a leg with several spreads (spreadSchedule)")
    leg = _with_stubs(_floating(leg, rate, stream), stream)
    return _scheduled(leg, _steps(notionals), spreads[0] if spreads else {})


def _floating(leg: Leg, rate: Element, stream: Element) -> Leg:
    index, tenor = text(rate, "floatingRateIndex"), period(rate, "indexTenor")
    in_arrears = text(stream, "resetDates", "resetRelativeTo") == "CalculationPeriodEndDate"
    if in_arrears and not (is_overnight(index) or is_inflation(index)):
        raise ValueError("we cannot hold a swap whose term rate is set in arrears (resetDates)")
    first = None
    for name, places in (("initialRate", PERCENT), ("initialIndexLevel", 0)):
        if rate.find(name) is not None:
            first = number(rate, name, places=places)
    return leg._replace(
        type=FLOATING,
        floating_index=index,
        index_tenor=None if tenor == (leg.compounding_period or leg.payment_period) else tenor,
        first_rate=first,
    )


def _with_stubs(leg: Leg, stream: Element) -> Leg:
    if (stubs := stream.find("stubCalculationPeriodAmount")) is None:
        return leg
    if find(stubs, "finalStub", "stubRate") is not None:
        raise ValueError("we cannot hold a swap with an agreed rate for its last stub (stubRate)")
    if find(stubs, "initialStub", "stubRate") is not None:
        leg = leg._replace(first_rate=number(stubs, "initialStub", "stubRate", places=PERCENT))
    first, last = (
        [*map(period, stubs.findall(f"{name}/floatingRate/indexTenor")), None, None]
        for name in ("initialStub", "finalStub")
    )
    return leg._replace(
        first_tenor=first[0],
        second_tenor=first[1],
        final_first_tenor=last[0],
        final_second_tenor=last[1],
    )


def _steps(schedule: Element, places: int = 0) -> dict[date, Decimal]:
    steps = {date.min: number(schedule, "initialValue", places=places)}
    for step in schedule.findall("step"):
        if (start := day(step, "stepDate")) in steps:
            raise ValueError(f"{schedule.tag} has two steps on {start}")
        steps[start] = number(step, "stepValue", places=places)
    return steps


def _periods(notionals: dict[date, Decimal], rates: dict[date, Decimal]) -> Iterator[Period]:
    notional, rate = notionals[date.min], None
    for start in sorted(notionals.keys() | rates.keys()):
        notional, rate = notionals.get(start, notional), rates.get(start, rate)
        yield Period(start, notional, rate)


def _scheduled(leg: Leg, notionals: dict[date, Decimal], rates: dict[date, Decimal]) -> Leg:
    """A step on or before the leg's first day replaces the initial value."""
    periods, start = list(_periods(notionals, rates)), leg.effective or date.min
    first = [each for each in periods if each.start <= start][-1]
    if later := [each for each in periods if each.start > start]:
        return leg.with_periods([first._replace(start=start), *later])
    return leg._replace(notional=first.notional, rate=first.rate)
