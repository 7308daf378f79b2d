"""The loss on plain instruments, summed by column. Gives what `loss` gives one by one.

An instrument is plain if every trade only reduced it, and took the same share from each of its
holders. The order of the trades then does not matter. All other instruments are replayed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmp.cases.rules import loss
from dmp.cases.rules.loss import DIGITS, EXACT_PLACES, ZERO, Moved
from dmp.cases.rules.unsettled import unsettled_values

# Whole numbers, truth values, or Decimals. Never floats.
Column = NDArray[Any]
Amounts = dict[tuple[str, str], Decimal]


class Terms(NamedTuple):
    account: str
    currency: str
    multiplier: Decimal
    margining: str


@dataclass(frozen=True)
class Holdings:
    """A row for each position in the defaulter's own accounts."""

    instrument: Column
    quantity: Column
    settled_price: Column
    settled_value: Column
    has_settled_value: Column
    kind: Column  # a place in `terms`
    terms: Sequence[Terms]


@dataclass(frozen=True)
class Unit:
    """The legs that one or more trades have in common."""

    instrument: Column
    quantity: Column
    mark: Column
    units: Mapping[int, int]  # by standing trade
    # Accounts that these trades took nothing from.
    passed_over: Collection[str]


@dataclass(frozen=True)
class Sums:
    flows: Amounts = field(default_factory=lambda: defaultdict(Decimal))  # by cause and currency
    market: Amounts = field(default_factory=lambda: defaultdict(Decimal))  # by account and currency
    unsettled: Amounts = field(default_factory=lambda: defaultdict(Decimal))  # likewise
    moved: dict[int, Moved] = field(default_factory=lambda: defaultdict(Moved))

    def with_replayed(self, exposures: Sequence[loss.Exposure], borne: loss.Attribution) -> "Sums":
        both = Sums()
        with localcontext(prec=DIGITS):
            _add(both.flows, self.flows, loss.position_flows(exposures))
            _add(both.market, self.market, borne.market)
            _add(both.unsettled, self.unsettled, unsettled_values(exposures))
            for trade, moved in (*self.moved.items(), *borne.moved.items()):
                both.moved[trade].accounts.update(moved.accounts)
                _add(both.moved[trade].value, moved.value)
        return both


def _add(totals: dict[Any, Decimal], *parts: Mapping[Any, Decimal]) -> None:
    for part in parts:
        for key, amount in part.items():
            totals[key] += amount


def _worth(quantities: Column, prices: Column) -> Decimal:
    return ZERO + np.dot(quantities.astype(object), prices) if len(prices) else ZERO


class Book:
    """`ids` are the instruments held or traded, in order. `net` and `open` go by their places."""

    def __init__(self, held: Holdings, traded: Sequence[Unit]) -> None:
        self.held, self.traded = held, traded
        parts = [held.instrument, *(unit.instrument for unit in traded)]
        self.ids, places = np.unique(np.concatenate(parts), return_inverse=True)
        ends = np.cumsum(list(map(len, parts)))
        self.held_at, *self.traded_at = np.split(places, ends[:-1])
        self.net = np.zeros_like(self.ids)
        np.add.at(self.net, self.held_at, held.quantity)
        self.open = self.net.copy()
        for unit, at in zip(traded, self.traded_at, strict=True):
            np.add.at(self.open, at, -unit.quantity * sum(unit.units.values()))

    @cached_property
    def _kinds(self) -> list[tuple[Terms, Column]]:
        """Each with its rows of the holdings."""
        order = np.argsort(self.held.kind, kind="stable")
        ends = np.cumsum(np.bincount(self.held.kind))
        return list(zip(self.held.terms, np.split(order, ends[:-1]), strict=False))

    def not_plain(self) -> set[int]:
        side = np.sign(self.net)
        found = (side == 0) | (np.sign(self.open) == -side)
        found[self.held_at[self.held.quantity == 0]] = True
        for unit, at in zip(self.traded, self.traded_at, strict=True):
            found[at[np.sign(unit.quantity) != side[at]]] = True
            for terms, rows in self._kinds:
                if terms.account in unit.passed_over:
                    found[np.intersect1d(at, self.held_at[rows])] = True
        return set(self.ids[found].tolist())

    def sums(self, prices: Mapping[int, Decimal], without: Collection[int]) -> Sums:
        """`prices` are the latest, of all that is still open."""
        wanted = ~np.isin(self.ids, list(without))
        latest = np.full(len(self.ids), ZERO, object)
        latest[np.searchsorted(self.ids, list(prices))] = list(prices.values())
        sums = Sums()
        with localcontext(prec=DIGITS):
            for terms, rows in self._kinds:
                if len(own := rows[wanted[self.held_at[rows]]]):
                    self._add_kind(sums, terms, own, latest)
            for totals in (sums.flows, sums.market):
                totals.update({key: round(own, EXACT_PLACES) for key, own in totals.items()})
            for moved in sums.moved.values():
                moved.value.update({c: round(own, EXACT_PLACES) for c, own in moved.value.items()})
        return sums

    def _add_kind(self, sums: Sums, terms: Terms, rows: Column, latest: Column) -> None:
        account, currency, multiplier, margining = terms
        held = self.held
        at_settled_price = _worth(held.quantity[rows], held.settled_price[rows]) * multiplier
        with_cash = rows[held.has_settled_value[rows]]
        settled = sum(held.settled_value[with_cash], ZERO)
        if margining != "premium":
            replaced = _worth(held.quantity[with_cash], held.settled_price[with_cash])
            settled += at_settled_price - replaced * multiplier
        own = np.zeros_like(self.net)
        own[self.held_at[rows]] = held.quantity[rows]
        at = np.flatnonzero((own != 0) & (self.open != 0))
        still_open = self._share(own, at, self.open[at], latest[at]) * multiplier
        sold = ZERO
        for trade, value in self._sold(own):
            sold += value * multiplier
            sums.moved[trade].accounts.add(account)
            if margining != "futures":
                sums.moved[trade].value[currency] += value * multiplier
        if margining == "futures":
            sums.flows[loss.VARIATION_MARGIN, currency] += sold + still_open - settled
        else:
            sums.flows[loss.SETTLED_VALUE, currency] -= settled
            sums.flows[loss.STILL_OPEN, currency] += still_open
        sums.market[account, currency] += settled - sold - still_open
        sums.unsettled[account, currency] += settled - at_settled_price

    def _sold(self, own: Column) -> Iterator[tuple[int, Decimal]]:
        """By trade: what it took of these positions, at its marks."""
        for unit, at in zip(self.traded, self.traded_at, strict=True):
            if unit.units and (legs := own[at] != 0).any():
                value = self._share(own, at[legs], unit.quantity[legs], unit.mark[legs])
                yield from ((trade, value * units) for trade, units in unit.units.items())

    def _share(self, own: Column, at: Column, quantities: Column, prices: Column) -> Decimal:
        """One account's part of quantity times price, where `own` is its part of `net`."""
        alone = own[at] == self.net[at]
        shared = at[~alone]
        parts = prices[~alone] * own[shared].astype(object) / self.net[shared].astype(object)
        return _worth(quantities[alone], prices[alone]) + _worth(quantities[~alone], parts)
