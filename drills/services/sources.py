"""A source makes a drill's CCP. The defaulter is then made from what that CCP has."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple

from dmp.books.models import Book
from dmp.core.registry import Registry
from drills.models import Drill
from drills.rules.scenario import Scenario
from drills.services import limits
from drills.world import copy, firms, markets


class BuildStep(NamedTuple):
    work: Callable[[], object]
    # Whether it can start again from half way. Any other is one transaction.
    repeatable: bool = False


@dataclass(frozen=True)
class Source:
    # The codes of the firms that the CCP will have.
    members: Callable[[Scenario], set[str]]
    # They make its groups, members, margins, fund and market.
    steps: Callable[[Drill], Iterable[BuildStep]]
    # Before anything is made: refuses, or says in sentences what the data cannot support.
    limits: Callable[[Scenario, date, Mapping[str, bytes]], Iterable[str]] = lambda *_: ()
    # Without instruments of its own, its steps end with `fictional_market`.
    has_own_market: bool = False
    # First of all: fills in what the scenario leaves to the files that were handed in.
    completed: Callable[[Scenario, Mapping[str, bytes]], Scenario] = lambda scenario, _: scenario
    # Once the defaulters are there too.
    last_steps: Callable[[Drill], Iterable[BuildStep]] = lambda _: ()


# By `ccp.source`.
sources: Registry[Source] = Registry()


def fictional_market(drill: Drill) -> Iterator[BuildStep]:
    """For a CCP whose groups come from `markets.add_groups`, once it has members and licences."""
    book = drill.book
    yield BuildStep(partial(markets.open_markets, book, book.today(), drill.scenario.seed), True)
    yield BuildStep(partial(firms.add_hedgers, book))
    yield BuildStep(partial(firms.cover_margins, book))


def _generate(drill: Drill) -> Iterator[BuildStep]:
    book, ccp = drill.book, drill.scenario.ccp
    yield BuildStep(partial(markets.add_groups, book))
    yield BuildStep(partial(firms.add_members, book, ccp, book.today(), drill.dice("firms")), True)
    yield from fictional_market(drill)


def _copy(drill: Drill) -> Iterator[BuildStep]:
    yield BuildStep(
        partial(copy.copy_standing_data, drill.book, drill.scenario.participants.people)
    )
    for part in (copy.copy_fund, copy.copy_market, copy.copy_collateral):
        yield BuildStep(partial(part, drill.book), repeatable=True)


def _generated_members(scenario: Scenario) -> set[str]:
    return {row["code"] for row in firms.member_rows(scenario.ccp.members, scenario.ccp.named)}


def _live_members(scenario: Scenario) -> set[str]:
    return set(Book.live().members.current().values_list("code", flat=True))


sources.add("generated", Source(_generated_members, _generate))
sources.add("live", Source(_live_members, _copy, limits.of_live_ccp, has_own_market=True))
