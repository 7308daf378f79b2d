"""Positions, and what is known of the risk of their contracts. Money is in the fund's currency."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

from dmp.core.documents import Json
from dmp.risk.rules.black import Option
from dmp.risk.rules.history import Array

FX = "FX "
VOL = " VOL"

Sensitivities = Mapping[str, float]


def is_volatility(factor: str, known: Collection[str]) -> bool:
    """Also by its name, for the vega of an option that has only sensitivities."""
    return factor in known or factor.endswith(VOL)


@dataclass(frozen=True)
class Positions:
    """Net quantities by instrument id, and any risk that is known only as a sum."""

    quantities: Mapping[int, float]
    summed: Sensitivities = field(default_factory=dict)
    # How many positions the sum stands for, and how many more have no sensitivities to add to it.
    summed_count: int = 0
    bare_count: int = 0
    # Currencies whose swaps are bare since a sale has outdated the account's figures by curve.
    lapsed_curves: Sequence[str] = ()

    def plus(self, quantities: Mapping[int, float]) -> "Positions":
        total = dict(self.quantities)
        for id, quantity in quantities.items():
            total[id] = total.get(id, 0) + quantity
        return replace(self, quantities={id: net for id, net in total.items() if net})

    def as_json(self) -> Json:
        return vars(self) | {"quantities": sorted(self.quantities.items())}

    @classmethod
    def from_json(cls, stored: Json) -> "Positions":
        return replace(cls(**stored), quantities=dict(stored["quantities"]))


class Drivers(NamedTuple):
    """What moves an option."""

    # The relative move of its future for each factor's basis point or percent.
    price: tuple[tuple[str, float], ...]
    volatility: str


@dataclass(frozen=True, slots=True)
class Listed:
    """A future, a share or a listed option."""

    code: str
    underlying: str
    expiry: date | None
    # What one contract gains if its underlying rises by 1%, unless it is revalued in full.
    delta: float | None
    is_option: bool = False
    # Why an option cannot be revalued in full.
    obstacle: str = ""


class Revalued(NamedTuple):
    option: Option
    drivers: Drivers
    # Its volatility was implied from a future's price of another day than its own.
    prices_differ_in_date: bool = False


@dataclass(frozen=True)
class Results:
    """The risk system's profit of one contract, for instruments that share their scenarios."""

    scenarios: Sequence[str]
    rows: Mapping[int, int]  # by instrument
    profits: Array  # rows by scenarios
    # Instruments that have had a new price since.
    outdated: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Contracts:
    """By instrument id. Imported results come first, then full revaluation, then sensitivities."""

    # An option that is revalued in full has only that of its value to an exchange rate.
    sensitivities: Mapping[int, Sensitivities]
    listed: Mapping[int, Listed] = field(default_factory=dict)
    revalued: Mapping[int, Revalued] = field(default_factory=dict)
    # An instrument is in at most one of them.
    results: Sequence[Results] = ()
    # The factors that move in points.
    volatilities: frozenset[str] = frozenset()

    @cached_property
    def imported(self) -> frozenset[int]:
        return frozenset(id for each in self.results for id in each.rows)

    def factors(self, instruments: Iterable[int]) -> set[str]:
        found: set[str] = set()
        drivers = set()
        for id in instruments:
            found.update(f for f, value in self.sensitivities.get(id, {}).items() if value)
            if id in self.revalued:
                drivers.add(self.revalued[id].drivers)
        for each in drivers:
            found.update(dict(each.price), [each.volatility])
        return found

    def linear(self, positions: Positions) -> dict[str, float]:
        """The sensitivities of all that is not revalued in full."""
        total = defaultdict(float, positions.summed)
        for id, quantity in positions.quantities.items():
            if own := self.sensitivities.get(id):
                for factor, value in own.items():
                    total[factor] += quantity * value
        return dict(total)

    def is_option(self, id: int) -> bool:
        return id in self.listed and self.listed[id].is_option
