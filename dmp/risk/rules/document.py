"""The calculation `risk`: futures and options revalued over a grid of market moves."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from dmp.core.calculations import CalculationDocument
from dmp.core.documents import (
    Day,
    Document,
    Id,
    Json,
    NonNegative,
    Number,
    Positive,
    require_unique,
)
from dmp.core.errors import Invalid, Problem
from dmp.core.money import Money, number_text
from dmp.core.words import counted
from dmp.risk.rules.black import Option, Quote, implied_volatilities, years_between
from dmp.risk.rules.profile import grid_of

MOST_MOVES = 500
MOST_VALUATIONS = 50_000_000
OPTION_KEYS = ("underlying_price", "strike", "expiry")


class RiskPosition(Document):
    id: Id
    kind: Literal["future", "call", "put"]
    quantity: Number
    multiplier: Positive
    price: Number
    underlying_price: Number | None = None
    strike: NonNegative | None = None
    expiry: Day | None = None


class RiskDocument(CalculationDocument):
    date: Day
    price_moves: Annotated[list[Annotated[Number, Field(ge=-1)]], Field(max_length=MOST_MOVES)]
    volatility_moves: Annotated[list[Number], Field(max_length=MOST_MOVES)]
    positions: list[RiskPosition]

    def quote(self, each: RiskPosition) -> Quote | None:
        if each.underlying_price is None or each.strike is None or each.expiry is None:
            return None
        years = years_between(self.date, each.expiry)
        return Quote(each.kind == "call", each.strike, years, each.underlying_price, each.price)

    def check(self) -> None:
        require_unique("positions", (each.id for each in self.positions))
        problems = [
            Problem(f"positions[{at}].{key}", cause)
            for at, each in enumerate(self.positions)
            for key, cause in self._faults(each).items()
        ]
        moves = len(self.price_moves) * len(self.volatility_moves)
        if moves * len(self.positions) > MOST_VALUATIONS:
            cause = f"times the grid's moves must be at most {MOST_VALUATIONS:,}"
            problems.append(Problem("positions", cause))
        if problems:
            raise Invalid(problems)

    def _faults(self, each: RiskPosition) -> dict[str, str]:
        if each.kind == "future":
            return {} if each.strike is None else {"strike": "a future has none"}
        if (quote := self.quote(each)) is None:
            missing = [key for key in OPTION_KEYS if getattr(each, key) is None]
            return dict.fromkeys(missing, "is required for an option")
        if quote.is_reachable:
            return {}
        if quote.future <= 0:
            return {"price": "no volatility reaches it, since underlying_price is not above 0"}
        bound = "its underlying's price" if quote.is_call else "its strike"
        return {"price": f"no volatility reaches it: a {each.kind} is worth less than {bound}"}


@dataclass(frozen=True)
class GridPoint:
    price_move: Decimal
    volatility_move: Decimal
    profit: Money


@dataclass(frozen=True)
class RiskResult:
    grid: tuple[GridPoint, ...]
    # By position. A future has none.
    volatilities: Mapping[str, float | None]
    working: tuple[str, ...]

    def as_json(self) -> Json:
        return {
            "grid": [
                {
                    "price_move": number_text(each.price_move),
                    "volatility_move": number_text(each.volatility_move),
                    "profit": each.profit.text,
                }
                for each in self.grid
            ],
            "positions": {
                id: {} if volatility is None else {"volatility": f"{volatility:.10f}"}
                for id, volatility in self.volatilities.items()
            },
            "working": list(self.working),
        }


def risk(terms: RiskDocument) -> RiskResult:
    terms.check()
    futures = [each for each in terms.positions if each.kind == "future"]
    quotes = [(p, q) for p in terms.positions if p.kind != "future" and (q := terms.quote(p))]
    implied = implied_volatilities([quote for _, quote in quotes]).tolist()
    options = {
        p.id: Option(q.is_call, float(q.strike), q.years, float(q.future), at, float(p.multiplier))
        for (p, q), at in zip(quotes, implied, strict=True)
    }
    profits = grid_of(
        list(options.values()),
        [float(each.quantity) for each, _ in quotes],
        float(sum(each.quantity * each.multiplier * each.price for each in futures)) / 100,
        [float(move) for move in terms.price_moves],
        [float(move) for move in terms.volatility_moves],
    ).profits
    grid = tuple(
        GridPoint(price_move, volatility_move, Money.rounded(Decimal(profit), terms.currency))
        for price_move, row in zip(terms.price_moves, profits.tolist(), strict=True)
        for volatility_move, profit in zip(terms.volatility_moves, row, strict=True)
    )
    volatilities = {
        p.id: options[p.id].volatility if p.id in options else None for p in terms.positions
    }
    return RiskResult(grid, volatilities, _working(options, len(futures), grid))


def _working(
    options: Mapping[str, Option], futures: int, grid: tuple[GridPoint, ...]
) -> tuple[str, ...]:
    lines = [
        f"{counted(len(options), 'option')} revalued by Black's formula, undiscounted, with time "
        f"as calendar days over 365; {counted(futures, 'future')} moved with the price."
    ]
    for id, each in options.items():
        if each.volatility:
            lines.append(f"{id}: its price implies a volatility of {each.volatility:.4%}.")
        else:
            cause = "is priced at or below its intrinsic value" if each.years else "has expired"
            lines.append(f"{id}: it {cause}, so its volatility is 0.")
    if worst := min(grid, key=lambda each: each.profit.minor, default=None):
        lines.append(
            f"The lowest profit is {worst.profit}, for a price move of "
            f"{number_text(100 * worst.price_move)}% and a volatility move of "
            f"{number_text(100 * worst.volatility_move)} points."
        )
    return tuple(lines)
