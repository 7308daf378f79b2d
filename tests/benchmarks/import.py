"""150,000 swaps read, checked and stored, beside a bare csv.reader pass with raw inserts.

The ratio is for new swaps. The same trades are then imported again, each with another notional.
"""

import csv
import json
import random
import sqlite3
from datetime import date, timedelta
from time import perf_counter

from tests.benchmarks.scratch import import_in_background, peak_megabytes, scratch_ccp

COUNT = 150_000
LEG = (
    "LegType LegSpread LegIndex Notional PaymentPeriod DayCountMethod BusinessDayConvention "
    "PaymentCalendar Stub FirstRate".split()
)
HEADER = "member internalTradeID tradeType currency effectiveDate terminationDate".split() + [
    side + name for side in ("pay", "rcv") for name in LEG
]


def write_swaps(path, count, more_notional=0):
    dice = random.Random(1)
    with path.open("w", newline="") as out:
        rows = csv.writer(out)
        rows.writerow(HEADER)
        for number in range(count):
            start = date(2020, 1, 1) + timedelta(days=dice.randrange(2000))
            notional = dice.randrange(1, 10**5) * 1000 + more_notional
            days = (
                f"{day:%d/%m/%Y}"
                for day in (start, start + timedelta(days=dice.randrange(400, 11_000)))
            )
            fixed = [
                "fixedLeg",
                f"{dice.uniform(0, 5):.4f}",
                "",
                notional,
                "12M",
                "30/360",
                "MODFOLLOWING",
                "EUTA",
                "",
                "",
            ]
            floating = [
                "floatingLeg",
                "",
                "EURIBOR",
                notional,
                "6M",
                "ACT/360",
                "MODFOLLOWING",
                "EUTA",
                "",
                "",
            ]
            rows.writerow(
                [
                    "XEN",
                    f"{path.stem}{number}",
                    "IRS",
                    "EUR",
                    *days,
                    *(fixed + floating if number % 2 else floating + fixed),
                ]
            )
    return path


def baseline(path, folder):
    with sqlite3.connect(folder / "bare.sqlite3") as database, path.open(newline="") as lines:
        database.execute("PRAGMA journal_mode=WAL")
        rows = csv.reader(lines)
        database.execute(f"CREATE TABLE swaps ({', '.join(next(rows))})")
        database.executemany(f"INSERT INTO swaps VALUES ({', '.join('?' * len(HEADER))})", rows)


def amending_baseline(path, folder):
    with sqlite3.connect(folder / "bare.sqlite3") as database, path.open(newline="") as lines:
        rows = csv.reader(lines)
        next(rows)
        database.execute("CREATE UNIQUE INDEX by_id ON swaps (internalTradeID)")
        database.executemany(f"REPLACE INTO swaps VALUES ({', '.join('?' * len(HEADER))})", rows)


def timed(work, *arguments):
    start = perf_counter()
    work(*arguments)
    return perf_counter() - start


def main(count=COUNT):
    with scratch_ccp() as (book, folder):
        few = write_swaps(folder / "few.csv", count // 10)
        tenth = timed(import_in_background, book, "swaps", few)
        path = write_swaps(folder / "many.csv", count)
        bare = timed(baseline, path, folder)
        ours = timed(import_in_background, book, "swaps", path)
        stored = book.instruments.filter(code__startswith="many").order_by("pk")
        assert stored.count() == count
        peak, ends = peak_megabytes(), [stored.first().terms, stored.last().terms]

        write_swaps(path, count, more_notional=1000)
        bare_amending = timed(amending_baseline, path, folder)
        amending = timed(import_in_background, book, "swaps", path)
        assert stored.count() == count
        assert stored.first().terms != ends[0] and stored.last().terms != ends[1]
    seconds = {
        "seconds": ours,
        "seconds_for_a_tenth": tenth,
        "baseline_seconds": bare,
        "amending_seconds": amending,
        "amending_baseline_seconds": bare_amending,
    }
    figures = {
        "swaps": count,
        **{name: round(value, 2) for name, value in seconds.items()},
        "peak_mb": peak,
        "amending_peak_mb": peak_megabytes(),
        "amending_ratio": round(bare_amending / amending, 3),
        "ratio": round(bare / ours, 3),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
