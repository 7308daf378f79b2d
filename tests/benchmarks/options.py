"""20,000 options over 250 scenarios, implied volatilities included, beside a QuantLib loop."""

import gc
import json
from decimal import Decimal
from math import sqrt
from time import perf_counter

import numpy as np
import QuantLib as ql

from dmp.risk.rules import Scenarios
from dmp.risk.rules.black import Option, Quote, implied_volatilities
from dmp.risk.rules.contracts import Contracts, Drivers, Positions, Revalued
from dmp.risk.rules.simulation import Simulation
from tests.risk import oracle

OPTIONS, SCENARIOS, UNDERLYINGS, MULTIPLIER = 20_000, 250, 20, 10.0
TURNS = 5


def seeded_quotes(dice):
    for number in range(OPTIONS):
        future = 100.0 + 250 * (number % UNDERLYINGS)
        years, volatility = int(dice.integers(1, 1000)) / 365, dice.uniform(0.1, 0.6)
        strike = round(future * float(np.exp(dice.uniform(-3, 3) * volatility * sqrt(years))), 2)
        is_call = bool(dice.integers(2))
        price = oracle.price(is_call, strike, future, volatility, years)
        yield Quote(is_call, Decimal(str(strike)), years, Decimal(future), Decimal(f"{price:.8f}"))


def ours(quotes, quantities, price_moves, volatility_moves):
    drivers = [Drivers(((f"P{at}", 0.01),), f"V{at}") for at in range(UNDERLYINGS)]
    implied = implied_volatilities(quotes).tolist()
    revalued = {
        id: Revalued(
            Option(q.is_call, float(q.strike), q.years, float(q.future), implied[id], MULTIPLIER),
            drivers[id % UNDERLYINGS],
        )
        for id, q in enumerate(quotes)
    }
    factors = [f"{kind}{at}" for kind in "PV" for at in range(UNDERLYINGS)]
    moves = Scenarios(factors, 100 * np.vstack([price_moves, volatility_moves]).T, [], [], [])
    simulation = Simulation(Contracts({}, revalued=revalued), moves, [*map(str, range(SCENARIOS))])
    return simulation.profits(Positions(dict(enumerate(quantities))))


def loop(quotes, quantities, price_moves, volatility_moves):
    black, total = ql.blackFormula, np.zeros(SCENARIOS)
    moves = np.stack([1 + price_moves, volatility_moves], axis=2).tolist()
    for id, (q, quantity) in enumerate(zip(quotes, quantities, strict=True)):
        strike, future, root = float(q.strike), float(q.future), sqrt(q.years)
        right = oracle.right(q.is_call)
        at = oracle.implied(q.is_call, strike, future, float(q.price), q.years)
        values = [
            black(right, strike, future * growth, (at + points) * root if at > -points else 0.0)
            for growth, points in moves[id % UNDERLYINGS]
        ]
        now = black(right, strike, future, at * root)
        total += quantity * MULTIPLIER * (np.array(values) - now)
    return total


def timed(work, *arguments):
    start = perf_counter()
    return work(*arguments), perf_counter() - start


def main():
    gc.set_threshold(100_000)  # as the product does when it starts; the loop gains from it too
    dice = np.random.default_rng(1)
    book = (list(seeded_quotes(dice)), dice.integers(-500, 500, OPTIONS).tolist())
    moves = dice.standard_t(5, (2, UNDERLYINGS, SCENARIOS)) * 0.02
    ours(book[0][:1], book[1][:1], *moves)  # SciPy loads its modules on first use
    # In turns, so that both meet the same load on the machine: all of ours, a part of the loop.
    expected, seconds, baseline = np.zeros(SCENARIOS), 0.0, 0.0
    for start in range(0, OPTIONS, OPTIONS // TURNS):
        found, spent = timed(ours, *book, *moves)
        seconds += spent / TURNS
        part, spent = timed(
            loop, *(each[start : start + OPTIONS // TURNS] for each in book), *moves
        )
        expected, baseline = expected + part, baseline + spent
    difference = float(np.abs(found - expected).max() / np.abs(expected).max())
    assert difference < 1e-6, difference
    figures = {
        "options": OPTIONS,
        "scenarios": SCENARIOS,
        "seconds": round(seconds, 3),
        "baseline_seconds": round(baseline, 3),
        "largest_relative_difference": difference,
        "ratio": round(baseline / seconds, 1),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
