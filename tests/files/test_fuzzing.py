"""A damaged file is read or refused. It never crashes the reader, or takes its memory or time."""

import subprocess
import sys
from pathlib import Path

import pytest

SEEDS = 1500


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_a_damaged_file_is_read_or_refused():
    command = [sys.executable, "-m", "tests.files.fuzzing", "1", str(SEEDS)]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    last = run.stdout.splitlines()[-1:]
    assert run.returncode == 0, (last, run.stderr[-2000:])
    # Neither harmless damage alone, nor only such as the first check stops.
    assert SEEDS / 10 < int(last[0]) < SEEDS * 9 / 10
