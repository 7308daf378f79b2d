"""The CCP's own stress test: what each account would lose in extreme and hypothetical moves."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from dmp.core import limits
from dmp.core.calendar import add_months
from dmp.core.documents import Day
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.risk.rules.contracts import Contracts, Positions
from dmp.risk.rules.coverage import curves_of, some_of
from dmp.risk.rules.extremes import UNITS, Extreme, class_of, extreme_scenarios, extremes
from dmp.risk.rules.history import Scenarios, Series, with_proxies
from dmp.risk.rules.market_move import MarketMove, names_of
from dmp.risk.rules.simulation import Simulation, factors_of
from waterfall.rules.fund import AccountRisk, member_risks
from waterfall.rules.parameters import FundParameters
from waterfall.rules.values import Amount, Result

# In a hypothetical scenario these move a whole class. Any other name is a factor's or a curve's.
CLASSES = ("prices", "rates", "volatilities")


class HeldAccount(NamedTuple):
    label: str
    member: str
    is_client: bool
    margin: Money
    positions: Positions
    # The codes of the instruments that nothing is known to move.
    unpriced: Sequence[str] = ()


class LargestMove(Result):
    factor: str
    days: int
    direction: str
    move: Decimal
    unit: str
    ended_on: Day | None
    history_from: Day


class AccountStress(Result):
    account: str
    member: str
    margin: Amount
    # In its worst scenario. It has none if it loses in none.
    loss: Amount
    scenario: str
    # Whether every position was priced, and every factor has a history.
    is_complete: bool
    unpriced: list[str]


class StressOutcome(Result):
    largest_moves: list[LargestMove]
    # By name, in words.
    hypothetical: dict[str, str]
    # By scenario and member, in minor units: losses less margins, netted as a sizing nets them.
    risks: dict[str, dict[str, int]]
    accounts: list[AccountStress]
    method: str
    gaps: list[str]

    def rows(self, day: date) -> Iterator[AccountRisk]:
        for scenario, own in self.risks.items():
            yield from (AccountRisk(day, scenario, m, "proprietary", v) for m, v in own.items())


def market_move(moves: Mapping[str, Decimal]) -> MarketMove:
    prices, rates, volatilities = (moves.get(name, Decimal(0)) for name in CLASSES)
    named = {name: size for name, size in moves.items() if name not in CLASSES}
    return MarketMove(prices, volatilities, rates, named)


def stress_test(
    accounts: Sequence[HeldAccount],
    contracts: Contracts,
    history: Mapping[str, Series],
    day: date,
    rules: FundParameters,
) -> StressOutcome:
    sets, in_points = [each.positions for each in accounts], contracts.volatilities
    if not (factors := factors_of(contracts, sets)):
        raise Refused(
            "No member has a position that can be priced. Import positions, and their "
            "sensitivities or the history of their products."
        )
    since = add_months(day, -12 * rules.stress_history_years)
    found = [
        each
        for factor, series in with_proxies(factors, history).items()
        for days in sorted({*rules.stress_horizons})
        for each in extremes(factor, series, days, since, in_points)
    ]
    supposed = {f"Hypothetical {n}": market_move(m) for n, m in rules.stress_hypothetical.items()}
    scenarios = dict(extreme_scenarios(found, in_points)) | {
        name: {factor: float(move.of(factor, in_points)) for factor in factors}
        for name, move in supposed.items()
    }
    if not scenarios:
        raise Refused("There is no scenario. Import history, or add a hypothetical one.")
    moves = np.array([[own.get(factor, 0.0) for factor in factors] for own in scenarios.values()])
    simulation = Simulation(contracts, Scenarios(factors, moves, [], [], []), list(scenarios))
    losses = _losses(simulation, accounts)
    still = {*factors} - {each.factor for each in found}
    coverage = simulation.coverage(Positions({id: 1 for own in sets for id in own.quantities}))
    risks = member_risks(
        AccountRisk(day, name, each.member, _kind(each), (loss - each.margin).minor)
        for each, own in zip(accounts, losses, strict=True)
        for name, loss in own.items()
    )
    return StressOutcome(
        largest_moves=[_largest(each, UNITS[class_of(each.factor, in_points)]) for each in found],
        hypothetical={name: ", ".join(move.in_words()) for name, move in supposed.items()},
        risks={name: dict(own) for (_, name), own in risks.items()},
        accounts=[
            _worst(each, own, {*factors_of(contracts, [each.positions])}, still)
            for each, own in zip(accounts, losses, strict=True)
        ],
        method=coverage.method,
        gaps=[
            *_position_gaps(accounts),
            *coverage.method_gaps(),
            *_history_gaps(found, sorted(still), since, rules),
            *_idle_names(supposed, factors),
        ],
    )


def _kind(account: HeldAccount) -> str:
    return "client" if account.is_client else "proprietary"


def _losses(simulation: Simulation, accounts: Sequence[HeldAccount]) -> list[dict[str, Money]]:
    profits = simulation.profits_of_each([each.positions for each in accounts])
    # Written so that NaN is refused too.
    if not np.abs(profits).max() < limits.LARGEST_WHOLE / 1000:
        raise Refused("A loss is too large to work with. Check the history and the sensitivities.")
    return [
        {
            name: Money.rounded(Decimal(-profit), each.margin.currency)
            for name, profit in zip(simulation.names, own, strict=True)
        }
        for each, own in zip(accounts, profits.tolist(), strict=True)
    ]


def _largest(found: Extreme, unit: str) -> LargestMove:
    return LargestMove(
        factor=found.factor,
        days=found.days,
        direction="up" if found.is_up else "down",
        move=Decimal(f"{found.move:.4f}"),
        unit=unit.strip(),
        ended_on=found.day,
        history_from=found.history_from,
    )


def _worst(
    account: HeldAccount, losses: Mapping[str, Money], factors: set[str], still: set[str]
) -> AccountStress:
    name = max(losses, key=lambda name: losses[name].minor)
    loss = Money(max(losses[name].minor, 0), account.margin.currency)
    return AccountStress(
        account=account.label,
        member=account.member,
        margin=account.margin,
        loss=loss,
        scenario=name if loss else "",
        is_complete=bool(factors) and not (account.unpriced or factors & still),
        unpriced=sorted(account.unpriced),
    )


def _position_gaps(accounts: Sequence[HeldAccount]) -> Iterator[str]:
    if unpriced := [f"{code} of {each.label}" for each in accounts for code in each.unpriced]:
        count = counted(len(unpriced), "position")
        yield f"The model cannot price {count}, so a loss of 0 stands in: {some_of(unpriced)}."
    if empty := [
        each.label
        for each in accounts
        if not (each.positions.quantities or each.positions.summed or each.unpriced)
    ]:
        yield f"Margin but no positions on record, so a loss of 0 stands in: {some_of(empty)}."


def _history_gaps(
    found: Sequence[Extreme], still: Sequence[str], since: date, rules: FundParameters
) -> Iterator[str]:
    if still:
        yield f"No daily history, so only hypothetical scenarios can move {curves_of(still)}."
    shortest = max(found, key=lambda each: each.history_from, default=None)
    if shortest and shortest.history_from > add_months(since, 1):
        yield (
            f"The rulebook looks back {counted(rules.stress_history_years, 'year')}, but the "
            f"history of {shortest.factor} begins on {shortest.history_from}."
        )


def _idle_names(supposed: Mapping[str, MarketMove], factors: Sequence[str]) -> Iterator[str]:
    """Else a misspelt factor would read as no loss."""
    known = {name for factor in factors for name in names_of(factor)}
    for scenario, move in supposed.items():
        if idle := sorted(move.named.keys() - known):
            yield f"{scenario} moves {', '.join(idle)}, on which no position depends."
