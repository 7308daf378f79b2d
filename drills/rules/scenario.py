"""A drill's scenario: a short TOML file. docs/drills.md describes every key."""

import re
import tomllib
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import tomlkit
from pydantic import AfterValidator, Field

from dmp.core.calendar import check_calendar, check_zone
from dmp.core.documents import (
    Count,
    Currency,
    Document,
    Id,
    Json,
    Number,
    Positive,
    Share,
    parse,
    require_unique,
)
from dmp.core.errors import Invalid, Problem
from dmp.core.toml import read_toml
from drills.rules import market
from drills.rules.disclosures.template import Fund

FOLDER = Path(__file__).parent.parent / "scenarios"

# Plain "swaps" are in the CCP's own currency.
Portfolio = Literal[
    "equity", "fx", "swaps", "swaps EUR", "swaps USD", "bonds", "repo", "cash market"
]
Risk = Literal["directional", "spreads", "options"]
# In the order in which they are imported.
FileKind = Literal["positions", "swaps", "bonds", "repos", "cash_market", "prices", "sensitivities"]
Move = Annotated[Number, Field(gt=-10_000, lt=10_000)]
Code = Annotated[str, Field(pattern=r"^[^/\s]{1,40}$")]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Ccp(Document):
    source: Literal["generated", "live", "disclosure"] = "generated"
    members: Annotated[Count, Field(ge=6, le=2000)] = 40
    # By code: the names of firms that take the first places in a generated CCP.
    named: Annotated[dict[Code, Name], Field(max_length=6)] = {}
    rulebook: Code = "eurex"
    collateral_rulebook: Code = "eurex"
    currency: Currency | None = None
    time_zone: Annotated[str, AfterValidator(check_zone)] | None = None
    calendar: Annotated[str, Field(max_length=200), AfterValidator(check_calendar)] | None = None
    # Of a public disclosure: its file, and which fund and quarter of it.
    file: Id | None = None
    fund: Id | None = None
    quarter: Id | None = None
    # Set-up puts the fund's figures in their place, and counts the defaulters that are members.
    figures: Fund | None = None
    seated_defaulters: Count = 0
    # A stress sweep of the disclosed CCP, before anyone defaults.
    sweep: bool = False

    @property
    def is_copy(self) -> bool:
        """Whether the drill plays in a frozen copy of the live CCP."""
        return self.source == "live"


class Default(Document):
    name: Code
    # A real member's own risk, in place of a fictional firm. Staff only.
    real: bool = False
    after_days: Annotated[Count, Field(le=250)] = 0
    portfolios: list[Portfolio] = ["equity"]
    size: Annotated[Positive, Field(le=1000)] = Decimal(1)
    swaps: Annotated[Count, Field(ge=2, le=500_000)] = 200
    clients: list[Literal["ports", "stays"]] = []
    risk: Risk = "directional"
    # The house book's initial margin, in place of `size`.
    margin: Annotated[Positive, Field(le=10**15)] | None = None
    # The live CCP's own groups, in place of `portfolios`.
    groups: list[Id] = []
    # The names of files that hold its book, in place of a generated one.
    files: dict[FileKind, Id] = {}
    # A real member's profit in the shock, by account and group, on what is not linear.
    revalued: dict[Id, dict[Id, Number]] = {}


class Market(Document):
    shock: str | dict[Id, Move] = "2020-03"
    path: Annotated[
        list[Annotated[Number, Field(ge=-1, le=1)]], Field(min_length=1, max_length=20)
    ] = [Decimal(1)]

    @property
    def is_historical(self) -> bool:
        return isinstance(self.shock, str)

    @property
    def moves(self) -> dict[str, float]:
        if isinstance(self.shock, dict):
            return {factor: float(move) for factor, move in self.shock.items()}
        if self.shock not in historical_shocks():
            raise Invalid.at(
                "market.shock",
                f"must be a table of moves, or one of {', '.join(historical_shocks())}",
            )
        return historical_shocks()[self.shock]

    def moves_in(self, currency: str) -> dict[str, float]:
        """At a CCP with this currency. Moves of one's own are already stated against it."""
        return (
            self.moves if isinstance(self.shock, dict) else market.seen_from(currency, self.moves)
        )


class Timetable(Document):
    start: datetime | None = None
    auction_minutes: Annotated[Count, Field(ge=1, le=10_000)] = 60
    staff: Literal["simulated", "people"] = "simulated"


class Participants(Document):
    people: list[Code] = []
    mandatory: list[Code] = []
    # By group. It replaces `mandatory` there.
    mandatory_in: dict[Id, list[Code]] = {}
    absent: Share = Decimal("0.04")
    late: Share = Decimal("0.03")
    wide: Share = Decimal("0.05")
    wrong_sign: Share = Decimal("0.02")

    def nominated(self, group: str) -> list[str]:
        """Empty where the usual rules decide."""
        return self.mandatory_in.get(group) or self.mandatory

    @property
    def named(self) -> set[str]:
        return {*self.people, *self.mandatory}.union(*self.mandatory_in.values())


class Surprises(Document):
    thin_bidding: bool = False
    no_swap_bids: bool = False
    predatory_bid: bool = False
    missing_price: bool = False
    late_porting: bool = False
    unpaid_assessment: bool = False


class Scenario(Document):
    title: Annotated[str, Field(min_length=1, max_length=150)]
    seed: Annotated[Count, Field(lt=2**31)] = 1
    ccp: Ccp = Field(default_factory=Ccp)
    defaults: Annotated[list[Default], Field(min_length=1, max_length=10)]
    market: Market = Field(default_factory=Market)
    timetable: Timetable = Field(default_factory=Timetable)
    participants: Participants = Field(default_factory=Participants)
    surprises: Surprises = Field(default_factory=Surprises)

    @property
    def has_people(self) -> bool:
        return bool(self.participants.people) or self.timetable.staff == "people"

    @property
    def file_names(self) -> set[str]:
        books = {name for each in self.defaults for name in each.files.values()}
        return books | ({self.ccp.file} if self.ccp.file else set())

    def shock_in(self, currency: str) -> dict[str, float]:
        """The market's moves, and the one that gives real members their `revalued` profits."""
        revalued = any(each.revalued for each in self.defaults)
        return self.market.moves_in(currency) | (market.REVALUED_MOVE if revalued else {})


@cache
def historical_shocks() -> dict[str, dict[str, float]]:
    return tomllib.loads((FOLDER.parent / "shocks.toml").read_text())


def shipped_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def shipped_text(name: str) -> str:
    if name not in shipped_names():
        raise Invalid.at(
            "scenario", f"{name!r} is no file, nor one of {', '.join(shipped_names())}"
        )
    return (FOLDER / f"{name}.toml").read_text()


def merged(base: Json, changes: Json) -> Json:
    """A table's keys replace the base's one by one; anything else replaces it whole."""
    tables = {
        k: base[k] | v
        for k, v in changes.items()
        if isinstance(v, dict) and isinstance(base.get(k), dict)
    }
    return base | changes | tables


def _values(text: str) -> Json:
    values = read_toml(text, "scenario")
    base = values.pop("based_on", None)
    return merged(_values(shipped_text(base)), values) if base else values


def as_toml(scenario: Scenario) -> str:
    """Only what differs from the defaults."""
    return tomlkit.dumps(scenario.model_dump(mode="json", exclude_defaults=True))


def _impossible_moves(shock: Market) -> Iterator[Problem]:
    """A path may turn a move round, so a rise can become a fall."""
    for factor, move in shock.moves.items():
        if cause := market.why_impossible(factor, move):
            yield Problem("market.shock", cause)
        elif cause := market.why_impossible(factor, move * float(min(shock.path))):
            yield Problem("market.path", cause)


def check_factors(scenario: Scenario, currency: str | None) -> None:
    """Until the CCP's currency is known, any currency's curve or FX rate may be meant. A copy
    of the live CCP has factors of its own, which set-up checks."""
    if scenario.ccp.is_copy or scenario.market.is_historical:
        return
    for factor in scenario.market.moves:
        home = market.Home(currency or market.REFERENCE)
        could_be = currency is None and re.fullmatch(r"FX [A-Z]{3}|[A-Z]{3} \S+", factor)
        if not (could_be or market.has_factor(factor, home)):
            known = f"EQUITY, FX {home.foreign} or {home.currency} 10Y"
            raise Invalid.at("market.shock", f"{factor!r} is not a factor, such as {known}")


def _of_a_disclosure(scenario: Scenario) -> Iterator[Problem]:
    ccp = scenario.ccp
    if ccp.source != "disclosure":
        stated = (
            key for key in ("file", "fund", "quarter", "figures", "sweep") if getattr(ccp, key)
        )
        yield from (Problem(f"ccp.{key}", 'this needs ccp.source = "disclosure"') for key in stated)
    elif bool(ccp.file) == bool(ccp.figures):
        yield Problem("ccp.file", "name the disclosure's file, or else give ccp.figures")
    elif any(plan.files for plan in scenario.defaults):
        yield Problem("defaults.files", "a disclosed CCP has no products for these positions")


def _contradictions(scenario: Scenario) -> Iterator[Problem]:
    yield from _of_a_disclosure(scenario)
    for plan in scenario.defaults:
        if plan.groups and not scenario.ccp.is_copy:
            yield Problem("defaults.groups", "only a copy of the live CCP has groups of its own")
        if plan.files and (plan.real or plan.groups or plan.margin):
            yield Problem("defaults.files", "these give the whole book: name no groups or margin")
        if plan.revalued and not plan.real:
            yield Problem("defaults.revalued", "this is only for a real member")
    if scenario.ccp.named and scenario.ccp.source != "generated":
        yield Problem("ccp.named", "only a generated CCP's firms can be named")
    if scenario.surprises.late_porting and not any("ports" in d.clients for d in scenario.defaults):
        yield Problem("surprises.late_porting", "this needs a defaulter with a client that ports")


def read_scenario(text: str, changes: Json | None = None) -> Scenario:
    scenario = parse(Scenario, merged(_values(text), changes or {}))
    require_unique("defaults", (each.name for each in scenario.defaults))
    if (start := scenario.timetable.start) and not 2000 <= start.year < 2100:
        raise Invalid.at("timetable.start", "must lie between the years 2000 and 2099")
    check_factors(scenario, scenario.ccp.currency)
    ccp = scenario.ccp
    if ccp.is_copy and (ccp.currency or ccp.time_zone or ccp.calendar):
        raise Invalid.at("ccp", "a copy of the live CCP keeps its currency, time zone and calendar")
    if problems := [*_impossible_moves(scenario.market), *_contradictions(scenario)]:
        raise Invalid(problems)
    if any(each.real for each in scenario.defaults) and (
        scenario.participants.people or not scenario.ccp.is_copy
    ):
        raise Invalid.at(
            "defaults",
            "a real member can default only in a copy of the live CCP that no member takes part in",
        )
    return scenario
