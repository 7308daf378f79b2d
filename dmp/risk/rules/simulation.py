"""The profit or loss of any positions in each of a set of scenarios."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, repeat

import numpy as np
import scipy

from dmp.core.words import counted
from dmp.risk.rules.black import Options
from dmp.risk.rules.contracts import Contracts, Drivers, Positions, Results
from dmp.risk.rules.coverage import Coverage, some_of
from dmp.risk.rules.history import LEAST_DAYS, Array, Scenarios, Series, scenarios
from dmp.risk.rules.normal import tabled_normal

# Options times scenarios that are held in memory at a time.
BATCH_CELLS = 2**19
ALL_DAYS = 100_000


@dataclass(frozen=True)
class Simulation:
    """A contract takes its imported result in each scenario whose name it has one for."""

    contracts: Contracts
    scenarios: Scenarios
    names: Sequence[str]
    # The scenarios are the risk system's, and how they move the factors is not known.
    results_only: bool = False
    remarks: tuple[str, ...] = ()
    lacks_scenarios: bool = False

    def profits(self, positions: Positions) -> Array:
        """One for each scenario; a loss is negative."""
        return self.profits_of_each([positions])[0]

    def profits_of_each(self, sets: Sequence[Positions]) -> Array:
        """By set and scenario. Profits add up: those of two sets together are the rows' sum."""
        imported = self.contracts.imported
        rest = [_without(each, imported) for each in sets] if imported else sets
        total = self._modelled(rest, self.scenarios.moves)
        for results in self.contracts.results:
            self._add_imported(total, [_only(each, results.rows) for each in sets], results)
        return total

    def _add_imported(self, total: Array, sets: Sequence[Positions], results: Results) -> None:
        column = {name: at for at, name in enumerate(results.scenarios)}
        given = np.array([name in column for name in self.names], bool)
        theirs = _weights(sets, results.rows) @ results.profits
        total[:, given] += theirs[:, [column[name] for name in self.names if name in column]]
        if not given.all():
            total[:, ~given] += self._modelled(sets, self.scenarios.moves[~given])

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {factor: at for at, factor in enumerate(self.scenarios.factors)}

    def _modelled(self, sets: Sequence[Positions], moves: Array) -> Array:
        linear = np.zeros((len(sets), len(self._columns)))
        for row, each in zip(linear, sets, strict=True):
            for factor, value in self.contracts.linear(each).items():
                if factor in self._columns:
                    row[self._columns[factor]] = value
        total = linear @ moves.T
        alike, revalued = defaultdict(list), self.contracts.revalued
        held = {id for each in sets for id in each.quantities} if moves.size else set()
        for id in sorted(held & revalued.keys()):
            alike[revalued[id].drivers].append(id)
        if alike:
            weights = _weights(sets, {id: at for at, id in enumerate(chain(*alike.values()))})
            end = 0
            for profits in self._revalue(alike, replace(self.scenarios, moves=moves)):
                start, end = end, end + len(profits)
                batch = weights[:, start:end]
                holders = np.unique(batch.indices)
                total[holders] += batch[holders] @ profits
        return total

    def _revalue(self, alike: Mapping[Drivers, list[int]], moves: Scenarios) -> Iterator[Array]:
        """The profits of one contract of each option, in order, a batch at a time."""
        size = max(BATCH_CELLS // len(moves.moves), 1)
        for drivers, options in alike.items():
            prices = moves.results(dict(drivers.price))
            volatilities = moves.results({drivers.volatility: 0.01})
            priced = Options.of([self.contracts.revalued[id].option for id in options])
            for at in range(0, len(options), size):
                yield priced[at : at + size].profits(prices, volatilities, tabled_normal)

    def coverage(self, positions: Positions) -> Coverage:
        known = self.contracts
        rest = {id for id, net in positions.quantities.items() if net} - known.imported
        bare = {id for id in rest if id not in known.sensitivities and id not in known.revalued}
        at_risk = {id for id in rest if known.sensitivities.get(id) or id in known.revalued}
        unmatched = len(at_risk) + (max(positions.summed_count, 1) if positions.summed else 0)
        modelled = set() if self.results_only else at_risk
        factors = set() if self.results_only else known.factors(modelled) | {*positions.summed}
        still = factors - self._columns.keys()
        return Coverage(
            imported=len(known.imported & positions.quantities.keys()),
            revalued=len(modelled & known.revalued.keys()),
            bare=len(bare) + positions.bare_count,
            unmatched=unmatched if self.results_only else 0,
            linear_options=self._by_obstacle(modelled - known.revalued.keys()),
            bare_options=self._by_obstacle(bare),
            without_history=sorted(still - known.volatilities),
            still_volatilities=sorted(still & known.volatilities),
            remarks=[*self.remarks, *self._stale(positions, modelled)],
            outdated_results=sum(
                len(each.outdated & positions.quantities.keys()) for each in known.results
            ),
            lacks_scenarios=self.lacks_scenarios,
        )

    def _by_obstacle(self, instruments: Collection[int]) -> dict[str, list[str]]:
        codes = defaultdict(list)
        for id in sorted(filter(self.contracts.is_option, instruments)):
            codes[self.contracts.listed[id].obstacle].append(self.contracts.listed[id].code)
        return dict(codes)

    def _stale(self, positions: Positions, modelled: set[int]) -> Iterator[str]:
        known = self.contracts
        if positions.lapsed_curves:
            yield (
                f"Some swaps in {', '.join(positions.lapsed_curves)} have been sold, so the "
                "sensitivities by curve no longer describe the rest, and are left out. Import "
                "sensitivities by trade."
            )
        revalued = modelled & known.revalued.keys()
        doubtful = (id for id in revalued if known.revalued[id].prices_differ_in_date)
        if odd := [known.listed[id].code for id in doubtful]:
            yield (
                f"The volatility of {some_of(odd)} is doubtful: the option's price and its "
                "future's are of different days."
            )


def _only(positions: Positions, instruments: Collection[int]) -> Positions:
    return Positions({id: net for id, net in positions.quantities.items() if id in instruments})


def _without(positions: Positions, instruments: Collection[int]) -> Positions:
    kept = {id: net for id, net in positions.quantities.items() if id not in instruments}
    return replace(positions, quantities=kept)


def _weights(sets: Sequence[Positions], places: Mapping[int, int]) -> "scipy.sparse.csc_array":
    """The quantities by set and place."""
    held = [each.quantities for each in sets]
    rows = np.repeat(np.arange(len(sets)), [*map(len, held)])
    columns = np.fromiter(map(places.get, chain(*held), repeat(-1)), int, len(rows))
    quantities = np.fromiter(chain(*(each.values() for each in held)), float, len(rows))
    placed = columns >= 0
    cells = (quantities[placed], (rows[placed], columns[placed]))
    return scipy.sparse.csc_array(cells, shape=(len(sets), len(places)))


def factors_of(
    contracts: Contracts, sets: Sequence[Positions], without: Collection[int] = ()
) -> list[str]:
    held = (id for each in sets for id in each.quantities if id not in without)
    return sorted(contracts.factors(held).union(*(each.summed for each in sets)))


def choose_scenarios(
    contracts: Contracts,
    sets: Sequence[Positions],
    history: Mapping[str, Series],
    holding_days: int,
    most_days: int,
) -> Simulation:
    """The risk system's scenarios, if the first set has results in them; or else history's.

    Results and factor moves add up only in a scenario that is named by the day on which it ends.
    Otherwise one of the two must serve alone, and the one that misses fewer positions does.
    """

    def past(of: Contracts, days: int) -> Scenarios:
        factors = factors_of(of, sets, without=of.imported)
        return scenarios(factors, history, holding_days, days, of.volatilities)

    def held_in(results: Results) -> int:
        return len(results.rows.keys() & sets[0].quantities.keys())

    modelled = replace(contracts, results=())
    moves = past(modelled, most_days)
    historical = _dated(modelled, moves, *_shortened(moves, history, holding_days, most_days))
    main = max(contracts.results, key=held_in, default=None)
    if main is None or not held_in(main):
        return historical
    names = set(main.scenarios)
    fitting = replace(contracts, results=[r for r in contracts.results if names <= {*r.scenarios}])
    shared = past(fitting, ALL_DAYS).ending_on(names)
    if len(shared.days) >= min(LEAST_DAYS, len(names)):
        dropped = counted(len(names) - len(shared.days), "scenario")
        remark = f"Left out, since the history lacks their days: {dropped} of the risk system."
        return _dated(fitting, shared, *[remark] * (len(shared.days) < len(names)))
    unmoved = Scenarios([], np.zeros((len(names), 0)), [], [], [])
    imported = Simulation(fitting, unmoved, main.scenarios, results_only=True)
    if not historical.names or _missed(imported, sets[0]) <= _missed(historical, sets[0]):
        return imported
    lacking = counted(imported.coverage(sets[0]).unmatched, "position")
    remark = f"The risk system's results are not used, since they lack {lacking}."
    return replace(historical, remarks=(remark, *historical.remarks))


def _shortened(
    moves: Scenarios, history: Mapping[str, Series], holding_days: int, most_days: int
) -> Iterator[str]:
    """Holidays cost a few days. A new factor costs most of them, perhaps the worst."""
    lengths = {f: len(history[f]) - holding_days for f in moves.factors if f in history}
    possible = min(max(lengths.values(), default=0), most_days)
    if 2 * len(moves.days) < possible:
        shortest = min(lengths, key=lengths.__getitem__)
        yield (
            f"Only {len(moves.days):,} of {possible:,} scenarios are used, since the factors share "
            f"no more days. The shortest history is that of {shortest}."
        )


def _dated(contracts: Contracts, moves: Scenarios, *lacking: str) -> Simulation:
    """`lacking` says which scenarios are left out."""
    names = [day.isoformat() for day in moves.days]
    return Simulation(contracts, moves, names, remarks=lacking, lacks_scenarios=bool(lacking))


def _missed(simulation: Simulation, positions: Positions) -> int:
    found = simulation.coverage(positions)
    return found.bare + found.unmatched + found.linear_count + len(found.without_history)
