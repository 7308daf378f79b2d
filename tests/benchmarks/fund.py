"""Memory for a quarter of stress results: 200 members, 63 days, 50 scenarios and 3 accounts.

It has no baseline, and so no ratio.
"""

import json
import random
from datetime import date, timedelta
from itertools import product
from pkgutil import resolve_name
from time import perf_counter

from tests.benchmarks.scratch import import_in_background, peak_megabytes, scratch_ccp

DAYS = [date(2026, 1, 1) + timedelta(days=number) for number in range(63)]
MEMBERS = [f"M{number}" for number in range(200)]
ACCOUNTS = ("H,proprietary", "C,client", "N,non_clearing")
LIMIT_MB = 1024


def main():
    with scratch_ccp() as (book, folder):
        resolve_name("drills.world.feed:feed")(
            book, "members", ({"code": m, "name": m, "type": "general"} for m in MEMBERS)
        )
        dice, path = random.Random(1), folder / "stress.csv"
        with path.open("w") as out:
            out.write("date,scenario,member,account,kind,loss,margin\n")
            for day, member, account in product(DAYS, MEMBERS, ACCOUNTS):
                margin = dice.uniform(1e6, 9e7)
                out.writelines(
                    f"{day},S{n},{member},{account},{dice.gauss(0, margin):.2f},{margin:.2f}\n"
                    for n in range(50)
                )
        start = perf_counter()
        import_in_background(book, "stress", path)
        imported = perf_counter()
        sizing = resolve_name("waterfall.services.sizing:request")(None, book, DAYS[0], DAYS[-1])
        resolve_name("tests.world:work_off")(book)
        sizing.refresh_from_db()
        assert sizing.result["size"]
    assert peak_megabytes() <= LIMIT_MB
    seconds = {
        "import_seconds": round(imported - start),
        "sizing_seconds": round(perf_counter() - imported),
    }
    print(json.dumps(seconds | {"peak_mb": peak_megabytes(), "limit_mb": LIMIT_MB}))


if __name__ == "__main__":
    main()
