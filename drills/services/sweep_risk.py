"""What a sweep moves: every account's risk, and the scenarios."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmp.books.models import Book
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.risk import rules
from dmp.risk import services as risk
from dmp.risk.models import ScenarioResult
from dmp.risk.rules import Array, Scenarios
from dmp.risk.rules.contracts import Contracts, Positions, is_volatility
from dmp.risk.rules.simulation import Simulation
from dmp.store.columns import among
from drills.rules.books import kind_of
from drills.rules.market import move_of, seen_from, unmatched, with_suggestion
from drills.rules.scenario import historical_shocks
from drills.services import holdings

MOST_HISTORY_DAYS = 10_000
MOST_UNMATCHED = 20


@dataclass(frozen=True)
class BookRisk:
    contracts: Contracts
    # By account, group and factor.
    sensitivities: dict[tuple[str, str, str], float]
    # By account and group: what is revalued in full, or has imported results.
    valued: dict[tuple[str, str], Positions]
    # One of each contract that is held and was looked at singly.
    singly: Positions
    left_out: int

    @property
    def accounts(self) -> set[str]:
        return {key[0] for key in (*self.sensitivities, *self.valued)}

    @property
    def factors(self) -> list[str]:
        own = self.contracts.factors(self.singly.quantities)
        return sorted(own | {key[2] for key in self.sensitivities})


def book_risk(book: Book) -> BookRisk:
    singly = holdings.held_singly(book)
    apart = singly.values_list("pk", flat=True)
    columns = ("account__label", "instrument__group__code", "instrument", "quantity")
    rows = list(singly.values_list(*columns))
    ones = Positions({id: 1 for _, _, id, _ in rows})
    contracts = risk.contracts_of(book, ones.quantities, ScenarioResult.Purpose.values)
    linear = defaultdict(float, holdings.account_risks(book, without=apart))
    valued: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    left_out = holdings.positions_left_out(book, without=apart)
    for label, group, id, quantity in rows:
        if id in contracts.revalued or id in contracts.imported:
            valued[label, group][id] = quantity
            continue
        left_out += id not in contracts.sensitivities
        for factor, value in contracts.sensitivities.get(id, {}).items():
            linear[label, group, factor] += quantity * value
    if not (any(linear.values()) or valued):
        raise Refused("No member has positions with sensitivities. Import both first.")
    sensitivities = {key: value for key, value in sorted(linear.items()) if value}
    by_place = {place: Positions(own) for place, own in sorted(valued.items())}
    return BookRisk(contracts, sensitivities, by_place, ones, left_out)


@dataclass(frozen=True)
class SweptScenarios:
    titles: list[str]
    # By scenario: each factor's move, and then the profit of each of `BookRisk.valued`.
    moves: Array
    without_history: list[str]
    method: str
    gaps: list[str]


def swept_scenarios(book: Book, held: BookRisk, horizon: int) -> SweptScenarios:
    """The named shocks, then history, and then the risk system's scenarios that match neither."""
    factors, contracts = held.factors, held.contracts
    shocks = {
        f"shock {name}": seen_from(book.currency, moves)
        for name, moves in historical_shocks().items()
    }
    imported = book.shocks.order_by("scenario").values_list("scenario", "factor", "move")
    for scenario, factor, move in imported:
        shocks.setdefault(f"imported {scenario}", {})[factor] = move
    history = risk.history(book, factors, book.today())
    past = rules.scenarios(factors, history, horizon, MOST_HISTORY_DAYS, contracts.volatilities)
    # By title, the name under which imported results would know each scenario.
    names = {title: title.partition(" ")[2] for title in shocks}
    is_dated = _holding_days(book, contracts) <= {horizon}
    names |= {f"{horizon} days to {day}": str(day) if is_dated else "" for day in past.days}
    theirs = {name for each in contracts.results for name in each.scenarios} - {*names.values()}
    names |= {f"risk system {name}": name for name in sorted(theirs, key=lambda n: (len(n), n))}
    moves = np.zeros((len(names), len(factors)))
    moves[: len(shocks)] = [
        [move_of(factor, own, book.currency) for factor in factors] for own in shocks.values()
    ]
    historical = slice(len(shocks), len(shocks) + len(past.days))
    moves[historical, [factors.index(factor) for factor in past.factors]] = past.moves
    simulation = Simulation(contracts, Scenarios(factors, moves, [], [], []), [*names.values()])
    coverage = simulation.coverage(held.singly)
    # Outside their own scenarios, contracts with results are valued like any other.
    elsewhere = Simulation(replace(contracts, results=()), past, []).coverage(held.singly)
    gaps = [
        *replace(
            elsewhere,
            bare_options=coverage.bare_options,
            remarks=coverage.remarks,
            outdated_results=coverage.outdated_results,
        ).method_gaps(),
        *_standing_still(held, len(theirs)),
        *_matching_nothing(shocks, factors, book.currency),
    ]
    unshocked = [
        f for f in contracts.volatilities & {*factors} if not all(f in s for s in shocks.values())
    ]
    if unshocked:
        gaps.append("A named shock moves a volatility only if it names that volatility's factor.")
    return SweptScenarios(
        list(names),
        np.hstack([moves, simulation.profits_of_each(list(held.valued.values())).T]),
        [factor for factor in past.without_history if factor not in elsewhere.still_volatilities],
        coverage.method,
        gaps,
    )


def _matching_nothing(
    shocks: dict[str, dict[str, float]], factors: list[str], currency: str
) -> Iterator[str]:
    """Names imported factors that nobody holds: a misspelt one would read as no loss."""
    imported = {title: own for title, own in shocks.items() if title.startswith("imported ")}
    named = {factor for own in imported.values() for factor in own}
    idle = unmatched(sorted(named), factors, currency)
    for factor in idle[:MOST_UNMATCHED]:
        first, *others = (title for title, own in imported.items() if factor in own)
        where = first + (f" and {counted(len(others), 'other scenario')}" if others else "")
        yield (
            f"In {where}, {with_suggestion(factor, factors)} matches no factor of any member's "
            "positions, so it causes no loss."
        )
    if rest := idle[MOST_UNMATCHED:]:
        yield f"These factors match nothing either: {', '.join(rest)}."
    prices = [f for f in factors if kind_of(f) == "equity" and not is_volatility(f, ())]
    if prices and "EQUITY" not in factors:
        yield (
            "The historical shocks move only the price factor EQUITY, which no position has. They "
            f"leave {', '.join(prices[:MOST_UNMATCHED])} unmoved."
        )


def _holding_days(book: Book, contracts: Contracts) -> set[int]:
    """A result for a day is a move over its group's holding period, and fits no other."""
    with_results = book.instruments.filter(pk__in=among(contracts.imported))
    return set(with_results.values_list("group__holding_days", flat=True).distinct())


def _standing_still(held: BookRisk, own_scenarios: int) -> Iterator[str]:
    known = held.contracts
    if own_scenarios and (held.sensitivities or known.revalued.keys() - known.imported):
        yield (
            f"In {counted(own_scenarios, 'scenario')} of the risk system, only the contracts with "
            "results move."
        )
    if alone := len(known.imported - known.sensitivities.keys()):
        yield (
            "Unmoved outside the risk system's scenarios, for lack of sensitivities or an "
            f"underlying: {counted(alone, 'contract')}."
        )
