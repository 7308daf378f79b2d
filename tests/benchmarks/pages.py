"""The overview, an award, a close-out and a booking of a large default, beside 0.1.0.

Both releases start from the same data, which 0.1.0 stores. `ratio` is how many times faster the
overview is when first opened after the award, which leaves its figures ready. After new prices
it has to read every position, and `ratios` gives that too.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.released import ROOT, released_tree

STEPS = Path(__file__).with_name("pages_site.py")


def step(tree, data, *arguments):
    own = {name: v for name, v in os.environ.items() if name not in ("DATABASE_URL", "REDIS_URL")}
    own |= {
        "PYTHONPATH": str(tree),
        "PYTHONSAFEPATH": "1",
        "DMP_DATA_DIR": str(data),
        "DJANGO_SETTINGS_MODULE": "dmp.config.settings",
    }
    command = [sys.executable, STEPS, *map(str, arguments)]
    return subprocess.run(command, cwd=tree, env=own, check=True, stdout=subprocess.PIPE).stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("members", type=int, nargs="?", default=400)
    parser.add_argument("positions", type=int, nargs="?", default=100_000)
    parser.add_argument("winners", type=int, nargs="?", default=10, choices=range(1, 11))
    size = parser.parse_args()
    with released_tree() as released, tempfile.TemporaryDirectory() as folder:
        old, new = Path(folder, "old"), Path(folder, "new")
        step(released, old, "build", size.members, size.positions, size.winners)
        shutil.copytree(old, new)
        baseline = json.loads(step(released, old, "measure", size.positions))
        ours = json.loads(step(ROOT, new, "measure", size.positions))
    if ours["losses"] != baseline["losses"]:
        raise SystemExit(f"The losses differ: {ours['losses']} and {baseline['losses']}.")
    ratios = {name: round(baseline["seconds"][name] / s, 1) for name, s in ours["seconds"].items()}
    ratio = ratios["overview_after_award"]
    print(
        json.dumps({**vars(size), **ours, "baseline": baseline, "ratios": ratios, "ratio": ratio})
    )


if __name__ == "__main__":
    main()
