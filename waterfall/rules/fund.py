"""Sizing the default fund from stress results, and sharing it among members."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import Literal, NamedTuple

from dmp.core.calculations import FIRST_REVISION, CalculationDocument
from dmp.core.documents import Day, Document, Id, Json, NonNegative, Number, require_unique
from dmp.core.errors import Invalid
from dmp.core.money import Money, percent_text
from waterfall.rules.parameters import FundParameters
from waterfall.rules.values import Amount, Result


class FundMember(Document):
    id: Id
    type: str
    group: Id | None = None
    # Also true of any member with a client's or a non-clearing member's account in the results.
    has_clients: bool = False


class StressRow(Document):
    date: Day
    scenario: Id
    member: Id
    account: Id
    kind: Literal["proprietary", "client", "non_clearing"]
    loss: Number
    margin: NonNegative


class FundDocument(CalculationDocument):
    members: list[FundMember]
    stress: list[StressRow]


class AccountRisk(NamedTuple):
    """Stress loss less margin, in minor units."""

    day: date
    scenario: str
    member: str
    kind: str
    risk: int


@dataclass(frozen=True)
class Peak:
    risk: int = 0
    day: date | None = None
    scenario: str = ""
    defaulters: tuple[str, ...] = ()


class Driver(Result):
    """The day and scenario that set the size."""

    date: Day | None
    scenario: str
    defaulters: list[str]
    risk: Amount


class FundSize(Result):
    size: Amount
    contributions: dict[str, Amount]
    exposures: dict[str, Amount]
    driver: Driver
    working: list[str]


Risks = Mapping[tuple[date, str], Mapping[str, int]]


def member_risks(rows: Iterable[AccountRisk]) -> Risks:
    """One pass, keeping one number per day, scenario and member."""
    sums: dict[tuple[date, str], dict[str, int]] = defaultdict(lambda: defaultdict(int))
    for day, scenario, member, kind, risk in rows:
        sums[day, scenario][member] += risk if kind == "proprietary" else max(risk, 0)
    return {key: {id: max(risk, 0) for id, risk in own.items()} for key, own in sums.items()}


def peak(risks: Risks, members: list[FundMember], cover: int) -> Peak:
    together = {each.id: (each.group or each.id, bool(each.group)) for each in members}
    worst = Peak()
    for (day, scenario), own in sorted(risks.items()):
        groups: dict[tuple[str, bool], int] = defaultdict(int)
        for member, risk in own.items():
            groups[together[member]] += risk
        largest = heapq.nsmallest(cover, groups, key=lambda key: (-groups[key], key))
        total = sum(groups[key] for key in largest)
        if total > worst.risk:
            worst = Peak(total, day, scenario, tuple(name for name, _ in largest))
    return worst


def exposures(risks: Risks, members: list[FundMember], days: int) -> dict[str, Fraction]:
    daily: dict[str, dict[date, int]] = {each.id: {} for each in members}
    for (day, _), own in risks.items():
        for member, risk in own.items():
            daily[member][day] = max(daily[member].get(day, 0), risk)
    counted = min(days, len({day for day, _ in risks})) or 1
    return {
        member: Fraction(sum(heapq.nlargest(days, own.values())), counted)
        for member, own in daily.items()
    }


def minimum_contribution(member_type: str, has_clients: bool, rules: FundParameters) -> Decimal:
    """The lower minimum is only for a member that clears nothing but its own account."""
    listed = rules.minimum_contributions
    general = listed.get("general", max(listed.values()))
    if member_type not in rules.own_account_types:
        return listed.get(member_type, general)
    return general if has_clients else listed.get(member_type, listed.get("individual", general))


def contributions(
    size: int, minimums: dict[str, int], exposure: dict[str, Fraction], threshold: int, step: int
) -> dict[str, int]:
    to_share = size - sum(minimums.values())
    if to_share <= 0 or not minimums:
        return minimums
    keys = exposure if any(exposure.values()) else {id: Fraction(m) for id, m in minimums.items()}
    total = sum(keys.values())
    sharing = {id: key for id, key in keys.items() if size * key >= minimums[id] * total}
    per_key = Fraction(to_share) / sum(sharing.values())
    additions = {id: key * per_key for id, key in sharing.items() if key * per_key > threshold}
    return {id: least + ceil(additions.get(id, 0) / step) * step for id, least in minimums.items()}


def fund_size(
    members: list[FundMember], rows: Iterable[AccountRisk], currency: str, rules: FundParameters
) -> FundSize:
    def minor(amount: Number) -> int:
        return Money.rounded(amount, currency).minor

    with_clients = {each.id for each in members if each.has_clients}

    def noting_clients() -> Iterator[AccountRisk]:
        for row in rows:
            if row.kind != "proprietary":
                with_clients.add(row.member)
            yield row

    risks = member_risks(noting_clients())
    worst = peak(risks, members, rules.cover)
    driver = Money(worst.risk, currency)
    needed = max(driver.fraction * Fraction(rules.buffer), Fraction(rules.least_size))
    size = Money.rounded(needed, currency)
    exposure = exposures(risks, members, rules.exposure_days)
    minimums = {
        each.id: minor(minimum_contribution(each.type, each.id in with_clients, rules))
        for each in members
    }
    threshold = minor(rules.addition_threshold)
    step = minor(rules.addition_step) or 1
    owed = contributions(size.minor, minimums, exposure, threshold, step)
    return FundSize(
        size=size,
        contributions={id: Money(amount, currency) for id, amount in owed.items()},
        exposures={id: Money(round(own), currency) for id, own in exposure.items()},
        driver=Driver(
            date=worst.day, scenario=worst.scenario, defaulters=list(worst.defaulters), risk=driver
        ),
        working=[
            f"The largest joint risk is {driver}: {' and '.join(worst.defaulters)} on {worst.day} "
            f"in scenario {worst.scenario}."
            if worst.day
            else "No member's stress loss exceeds its margin.",
            f"The size is {percent_text(rules.buffer)} of that, and at least "
            f"{Money.rounded(rules.least_size, currency)}: {size}.",
            f"Minimums raise {Money(sum(minimums.values()), currency)}; with additions by exposure "
            f"the fund holds {Money(sum(owed.values()), currency)}.",
        ],
    )


def fund_size_of(terms: FundDocument, rules: FundParameters) -> FundSize:
    require_unique("members", (each.id for each in terms.members))
    for index, member in enumerate(terms.members):
        if member.type not in rules.minimum_contributions:
            known = " or ".join(rules.minimum_contributions)
            raise Invalid.at(f"members[{index}].type", f"must be {known}")
    if terms.revision == FIRST_REVISION:
        # The minimum went by the type alone.
        rules = rules.model_copy(update={"own_account_types": []})
    return fund_size(terms.members, _checked_rows(terms), terms.currency, rules)


def _checked_rows(terms: FundDocument) -> Iterable[AccountRisk]:
    known, seen = {each.id for each in terms.members}, set()
    for index, row in enumerate(terms.stress):
        field = f"stress[{index}]"
        key = (row.date, row.scenario, row.member, row.account)
        if row.member not in known:
            raise Invalid.at(f"{field}.member", f"{row.member!r} is not among the members")
        if key in seen:
            raise Invalid.at(field, "repeats an earlier row's date, scenario, member and account")
        seen.add(key)
        risk = terms.minor(f"{field}.loss", row.loss) - terms.minor(f"{field}.margin", row.margin)
        yield AccountRisk(row.date, row.scenario, row.member, row.kind, risk)


def size_fund(
    members: list[FundMember], rows: Iterable[AccountRisk], currency: str, rules: FundParameters
) -> Json:
    return fund_size(members, rows, currency, rules).as_json()


def fund_result(terms: FundDocument, rules: FundParameters) -> Json:
    return fund_size_of(terms, rules).as_json()
