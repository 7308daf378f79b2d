"""A drill's scenario: a short TOML file. docs/drills.md describes every key."""

import tomllib
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

import tomlkit
from pydantic import Field

from dmp.core.documents import (
    Count,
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

FOLDER = Path(__file__).parent.parent / "scenarios"

Portfolio = Literal["equity", "fx", "swaps EUR", "swaps USD", "bonds", "repo", "cash market"]
Move = Annotated[Number, Field(gt=-10_000, lt=10_000)]
Code = Annotated[str, Field(pattern=r"^[^/\s]{1,40}$")]


class Ccp(Document):
    source: Literal["generated", "live"] = "generated"
    members: Annotated[Count, Field(ge=6, le=2000)] = 40
    rulebook: Literal["eurex", "bme"] = "eurex"
    collateral_rulebook: Literal["eurex", "ecc", "euroccp"] = "eurex"


class Default(Document):
    name: Code
    # A real member's own risk, in place of a fictional firm. Staff only.
    real: bool = False
    after_days: Annotated[Count, Field(le=250)] = 0
    portfolios: list[Portfolio] = ["equity"]
    size: Annotated[Positive, Field(le=1000)] = Decimal(1)
    swaps: Annotated[Count, Field(ge=2, le=500_000)] = 200
    clients: list[Literal["ports", "stays"]] = []


class Market(Document):
    shock: str | dict[Id, Move] = "2020-03"
    path: Annotated[
        list[Annotated[Number, Field(ge=-1, le=1)]], Field(min_length=1, max_length=20)
    ] = [Decimal(1)]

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


class Timetable(Document):
    start: datetime | None = None
    auction_minutes: Annotated[Count, Field(ge=1, le=10_000)] = 60
    staff: Literal["simulated", "people"] = "simulated"


class Participants(Document):
    people: list[Code] = []
    mandatory: list[Code] = []
    absent: Share = Decimal("0.04")
    late: Share = Decimal("0.03")
    wide: Share = Decimal("0.05")
    wrong_sign: Share = Decimal("0.02")


class Surprises(Document):
    thin_bidding: bool = False
    no_swap_bids: bool = False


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


def read_scenario(text: str, changes: Json | None = None) -> Scenario:
    scenario = parse(Scenario, merged(_values(text), changes or {}))
    require_unique("defaults", (each.name for each in scenario.defaults))
    if (start := scenario.timetable.start) and not 2000 <= start.year < 2100:
        raise Invalid.at("timetable.start", "must lie between the years 2000 and 2099")
    unknown = [factor for factor in scenario.market.moves if not market.has_factor(factor)]
    if unknown and not any(each.real for each in scenario.defaults):
        raise Invalid.at(
            "market.shock", f"{unknown[0]!r} is not a factor, such as EQUITY, FX USD or EUR 10Y"
        )
    if problems := list(_impossible_moves(scenario.market)):
        raise Invalid(problems)
    if any(each.real for each in scenario.defaults) and (
        scenario.participants.people or scenario.ccp.source != "live"
    ):
        raise Invalid.at(
            "defaults",
            "a real member can default only in a copy of the live CCP that no member takes part in",
        )
    return scenario
