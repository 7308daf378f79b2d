"""A split proposed for 150,000 swaps, with its figures and terms, beside their import.

`python -m tests.benchmarks.lots 10000` takes another size. The baseline is the file of swaps
alone, though the designer also reads their prices and three sensitivities for each.
"""

import csv
import json
import sys
from datetime import date, timedelta
from decimal import Decimal
from importlib import import_module
from pkgutil import resolve_name
from time import perf_counter

import numpy as np
from django.test import override_settings

from tests.benchmarks.scratch import import_in_background, peak_megabytes, scratch_ccp

COUNT = 150_000
DAYS = 1000
TENORS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30])
# The largest lot, as a share of the whole book's margin.
SHARE = Decimal("0.15")


def write(path, header, rows):
    with path.open("w", newline="") as out:
        csv.writer(out).writerows([header.split()])
        csv.writer(out).writerows(rows)
    return path


def held(path, today):
    """Each swap's code, years to run, and gain for a basis point."""
    with path.open(newline="") as lines:
        for row in csv.DictReader(lines):
            day, month, year = map(int, row["terminationDate"].split("/"))
            years = max((date(year, month, day) - today).days / 365, 0.1)
            sign = 1 if row["payLegType"] == "fixedLeg" else -1
            yield row["internalTradeID"], years, sign * int(row["payNotional"]) * years / 12_000


def sensitivities(path, today):
    for code, years, gain in held(path, today):
        above = min(max(int(TENORS.searchsorted(years)), 2), len(TENORS) - 1)
        for tenor, share in zip(TENORS[above - 2 : above + 1], (0.1, 0.4, 0.5), strict=True):
            yield code, f"EUR {tenor}Y", f"{gain * share:.2f}"


def history(today):
    """Level, slope and curvature, and a little of each tenor's own."""
    dice, place = np.random.default_rng(1), np.linspace(-1, 1, len(TENORS))
    shapes = np.array([np.full(len(TENORS), 0.04), 0.02 * place, 0.01 * place**2])
    moves = dice.standard_t(4, (DAYS, 3)) @ shapes + dice.normal(0, 0.003, (DAYS, len(TENORS)))
    for back, levels in enumerate(2 + moves.cumsum(axis=0)):
        for tenor, level in zip(TENORS, levels, strict=True):
            yield f"EUR {tenor}Y", today - timedelta(days=back), f"{level:.5f}"


def load(book, folder, count):
    """Gives the seconds that the swaps took, and those of their prices and risk."""
    swaps = import_module("tests.benchmarks.import")
    path, today = swaps.write_swaps(folder / "S.csv", count), book.today()
    seconds = swaps.timed(import_in_background, book, "swaps", path)
    prices = ((code, today, f"{gain * 7:.2f}") for code, _, gain in held(path, today))
    files = {
        "prices": write(folder / "prices.csv", "instrument date price", prices),
        "sensitivities": write(
            folder / "risk.csv", "instrument factor value", sensitivities(path, today)
        ),
        "history": write(folder / "history.csv", "factor date level", history(today)),
    }
    return seconds, sum(swaps.timed(import_in_background, book, *each) for each in files.items())


def main(count):
    with scratch_ccp() as (book, folder):
        world = import_module("tests.world")
        world.add_business(book, "PFI01", "EUR")
        imported, rest = load(book, folder, count)
        with override_settings(ALLOWED_HOSTS=["testserver"]):
            world.Staff().declare()
        portfolio = book.cases.get().groups.get(group__code="PFI01")
        lots = import_module("auctions.services.lots")
        whole = resolve_name("dmp.risk.services:estimate")(portfolio).figure
        limit = round(whole.amount * SHARE)
        design = lots.LotDesign(portfolio=portfolio, split="whole", largest_margin=limit)
        start = perf_counter()
        designer = lots.Designer(portfolio)
        cutting = designer.design(design)
        plans = lots.Planner(designer).plans(cutting)
        ours = perf_counter() - start
    assert sum(len(plan.quantities) for plan in plans) == count
    assert all(plan.margin <= limit and plan.reserve is not None for plan in plans)
    assert abs(cutting.together - whole).minor <= 100
    figures = {
        "swaps": count,
        "lots": len(plans),
        "share_of_margin_lost": round(cutting.offset_lost.minor / whole.minor, 4),
        "seconds": round(ours, 2),
        "baseline_seconds": round(imported, 2),
        "seconds_to_import_prices_and_risk": round(rest, 2),
        "peak_mb": peak_megabytes(),
        "ratio": round(imported / ours, 3),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else COUNT)
