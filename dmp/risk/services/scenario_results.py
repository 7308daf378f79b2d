"""Storing the risk system's profit or loss per contract and scenario, and reading it back."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property, partial

import numpy as np

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Refused
from dmp.core.signatures import digest
from dmp.core.words import counted
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load, find
from dmp.market import quotes
from dmp.market.slices import with_slices
from dmp.risk.models import ScenarioResult, ScenarioSet
from dmp.risk.rules.contracts import Results
from dmp.risk.rules.coverage import some_of
from dmp.store.columns import among
from dmp.tables.layout import Row
from dmp.users.models import User


@dataclass
class _Contract:
    first_row: Row
    date: date
    profits: dict[str, float] = field(default_factory=dict)

    def part(self, parts: int) -> "_Contract":
        return replace(self, profits={name: each / parts for name, each in self.profits.items()})


class ResultsFile:
    """Gathers a file's rows by contract. Each contract must have all the file's scenarios."""

    def __init__(self, load: Load) -> None:
        self.load, self.today = load, load.book.today()
        self.instruments = dict(load.book.instruments.values_list("code", "pk"))
        self.by_purpose: dict[str, dict[int, _Contract]] = defaultdict(dict)

    @cached_property
    def rates(self) -> quotes.Rates:
        return quotes.rates(self.load.book)

    def add(self, row: Row, profits: Mapping[str, Decimal | None]) -> None:
        id, day = find(row, "instrument", self.instruments), row["price_date"] or self.today
        if day > self.today:
            raise row.refuse("price_date", f"{day} is in the future")
        currency = self.load.book.currency
        rate = float(self.rates.rate(row["currency"], currency)) if row["currency"] else 1.0
        own = self.by_purpose[row["purpose"]].setdefault(id, _Contract(row, day))
        if day != own.date:
            raise row.refuse("price_date", f"differs from that in row {own.first_row.number}")
        for scenario, profit in profits.items():
            if scenario in own.profits:
                raise row.refuse("instrument", f"already has a result in scenario {scenario}")
            if profit is not None:
                own.profits[scenario] = float(profit) * rate

    def store(self) -> None:
        # A row that was refused would also show as a gap.
        if not (self.load.problems or self.load.table.problems):
            for purpose, contracts in self.by_purpose.items():
                given = {(id, purpose): each for id, each in contracts.items()}
                followed = with_slices(self.load.book, given, _Contract.part)
                self._store(purpose, {id: each for (id, _), each in followed.items()})

    def _store(self, purpose: str, contracts: Mapping[int, _Contract]) -> None:
        load = self.load
        given = set(load.table.wide).union(*(each.profits for each in contracts.values()))
        names = sorted(given, key=lambda name: (len(name), name))
        key = digest(names)
        stored = ScenarioResult.objects.filter(instrument__book=load.book, purpose=purpose)
        known = stored.values_list("instrument", "date", "scenarios")
        earlier = {id: (day, own) for id, day, own in known}
        for id, each in contracts.items():
            if missing := [name for name in names if name not in each.profits]:
                cause = f"has no result in scenario {some_of(missing)}; is the file cut off?"
                load.problems.append(each.first_row.problem("instrument", cause))
            elif id in earlier and each.date < earlier[id][0]:
                cause = f"is before that of the results already stored, {earlier[id][0]}"
                load.problems.append(each.first_row.problem("price_date", cause))
        if load.problems:
            return
        rows = (
            (id, purpose, key, each.date, _packed([each.profits[name] for name in names]))
            for id, each in contracts.items()
        )
        load.staged.first(partial(ScenarioSet.objects.get_or_create, {"names": names}, digest=key))
        columns = ["instrument_id", "purpose", "scenarios_id", "date", "profits"]
        load.staged.insert(ScenarioResult, columns, rows, unique=columns[:2])
        text = (
            f"Store the {purpose} results of {counted(len(contracts), 'contract')} in "
            f"{counted(len(names), 'scenario')}."
        )
        load.changes.append(ChangeCode.STORE.says(text, len(contracts)))
        other_sets = {id: own for id, (_, own) in earlier.items() if own != key}
        load.remarks += _remarks(other_sets, contracts.keys(), len(names))


def _remarks(other_sets: Mapping[int, str], named: Collection[int], count: int) -> Iterator[str]:
    replaced = ScenarioSet.objects.filter(pk__in={s for id, s in other_sets.items() if id in named})
    if (most := max((len(each.names) for each in replaced), default=0)) > count:
        yield f"They replace results in {most:,} scenarios, which is more than the file has."
    if kept := sum(id not in named for id in other_sets):
        yield f"The file leaves out {counted(kept, 'contract')} with results in other scenarios."


def _packed(profits: list[float]) -> bytes:
    return np.array(profits, ScenarioResult.PACKING).tobytes()


def remove(by: User, book: Book, purpose: str, day: date | None, reason: str) -> str:
    own = ScenarioResult.objects.filter(instrument__book=book, purpose=purpose)
    with writing(book):
        count, _ = (own.filter(date=day) if day else own).delete()
        if not count:
            raise Refused("No scenario results match, so nothing was removed.")
        priced = f", at the prices of {day}" if day else ""
        text = f"Removed the {purpose} results of {counted(count, 'contract')}{priced}."
        record(book, by, "scenario_results.removed", f"{text} {reason}")
        return text


def stored_results(
    book: Book, instruments: Collection[int], purposes: Collection[str]
) -> list[Results]:
    rows = (
        ScenarioResult.objects.filter(instrument__in=among(instruments), purpose__in=purposes)
        .annotate(priced=quotes.latest_price(book.today(), "instrument", "date"))
        .order_by("instrument", "purpose")
        .values_list("instrument", "purpose", "scenarios", "profits", "date", "priced")
    )
    by_instrument: dict[int, dict[tuple[str, str], bytes]] = defaultdict(dict)
    outdated = set()
    for id, purpose, key, profits, day, priced in rows:
        by_instrument[id][purpose, key] = bytes(profits)
        if priced and priced > day:
            outdated.add(id)
    alike = defaultdict(list)
    for id, own in by_instrument.items():
        alike[tuple(own)].append(id)
    sets = ScenarioSet.objects.in_bulk({key for keys in alike for _, key in keys})

    def names(purpose: str, key: str) -> list[str]:
        """The margin's scenario 1 is not the stress test's."""
        apart = purpose == ScenarioResult.Purpose.MARGIN and len(purposes) > 1
        return [f"{purpose} {own}" if apart and own.isdigit() else own for own in sets[key].names]

    return [
        Results(
            [name for key in keys for name in names(*key)],
            {id: row for row, id in enumerate(ids)},
            np.frombuffer(
                b"".join(part for id in ids for part in by_instrument[id].values()),
                ScenarioResult.PACKING,
            ).reshape(len(ids), -1),
            frozenset(outdated.intersection(ids)),
        )
        for keys, ids in alike.items()
    ]
