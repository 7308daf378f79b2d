"""Damages sound files at random, and reads them. Run as a program, under a cap on memory and time:

python -m tests.files.fuzzing FIRST_SEED LAST_SEED
"""

import gzip
import json
import os
import random
import re
import resource
import signal
import sys
from contextlib import suppress
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tests.settings")
django.setup()

from dmp.cases.swap_rows import SwapRows  # noqa: E402
from dmp.core.documents import read_json  # noqa: E402
from dmp.core.errors import Invalid  # noqa: E402
from dmp.core.toml import read_toml  # noqa: E402
from dmp.files.kinds import file_kinds  # noqa: E402
from dmp.files.services import read  # noqa: E402
from dmp.tables.writer import template, write_csv  # noqa: E402
from tests.files import saving  # noqa: E402

FURTHER_MEMORY = 1 << 30
CPU_SECONDS_A_FILE = 20
PIECES = [
    *(b"", b"0", b"-1", b"1e999", b"9" * 30, b"4294967295", b"1048576", b"NaN", b"1.000", b"5%"),
    *(
        b'"',
        b"\0",
        b"\xff",
        b"\n",
        b",",
        b";",
        b"<",
        b"(",
        b"[" * 99,
        b"GBp",
        b"XFD",
        b"31/02/2026",
    ),
]
RATES = b'<Cube><Cube time="2026-03-02"><Cube currency="USD" rate="1.085"/></Cube></Cube>'


def _read_file(kind, content):
    table = read(kind, content, {})
    if kind == "swaps":
        rows = SwapRows(SimpleNamespace(table=table))
        for row in table:
            rows.ending_in(row)
    list(table)


def _read_document(kind, content):
    text = content.decode(errors="replace")
    return read_json(text) if kind == "json" else read_toml(text)


def sound_files():
    for name, kind in sorted(file_kinds.items()):
        for layout in kind.layouts:
            yield name, write_csv(template(layout))
    for path in sorted(saving.SAMPLES.iterdir()):
        yield path.name.partition("__")[0], path.read_bytes()
    request = {"portfolio_components": [{"otc_csv": {"csv": saving.VARYING}}]}
    grid = [
        ["date", "factor", "level"],
        [date(2026, 3, 2), saving.Shown(7, "000", "007"), saving.Shown(0.025, "0.0%", "2.5%")],
        [date(2026, 3, 3), "EUR 10Y", saving.ERROR],
    ]
    # Often, because these have the most to go wrong.
    yield from 8 * [
        *(("history", save(grid, [1], [2])) for save in saving.WORKBOOKS),
        ("swaps", saving.VARYING.encode()),
    ]
    yield "swaps", json.dumps(request).encode()
    yield "fx_rates", RATES
    yield "json", json.dumps({"calc": "x", "a": [1.5, {"b": None}]}).encode()
    yield "toml", (Path(__file__).parents[2] / "pyproject.toml").read_bytes()[:1500]


def _damaged_bytes(content, chance):
    for _ in range(chance.randint(1, 3)):
        words = [each.span() for each in re.finditer(rb"[\w.]+", content)] or [(0, 0)]
        at = chance.randrange(len(content) + 1)
        start, end = chance.choice([chance.choice(words), (at, at + 1), (at, at + 4)])
        other = content[slice(*chance.choice(words))]
        same_length = chance.randbytes(end - start)
        piece = chance.choice([chance.choice(PIECES), other, same_length, other * 50])
        content = content[:start] + piece + content[end:]
    return content


def damaged(content, chance):
    """Mostly inside an archive, whose checksum would otherwise stop the file at once."""
    if content.startswith(b"PK") and chance.random() < 0.9:
        parts = saving.parts_of(content)
        name = chance.choice([n for n in parts if re.search("sheet|styles|book|content|Str", n)])
        return saving.zipped(parts | {name: _damaged_bytes(parts[name], chance)})
    if content.startswith(b"\x1f\x8b") and chance.random() < 0.5:
        return gzip.compress(_damaged_bytes(gzip.decompress(content), chance), mtime=0)
    return _damaged_bytes(content, chance)


def main(first, last):
    files = list(sound_files())
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + FURTHER_MEMORY,) * 2)
    accepted = 0
    for seed in range(first, last + 1):
        chance = random.Random(seed)
        kind, content = chance.choice(files)
        # The last line printed names the seed, even if the process is killed.
        print(f"seed {seed}, {kind}", flush=True)
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_A_FILE)
        with suppress(Invalid):
            (_read_file if kind in file_kinds else _read_document)(kind, damaged(content, chance))
            accepted += 1
    print(accepted)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
