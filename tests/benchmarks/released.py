"""An earlier release's source, from git, to run beside today's as a baseline."""

import io
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMMITS = {"0.1.0": "b345fbd"}


@contextmanager
def released_tree(version="0.1.0"):
    command = ["git", "-C", ROOT, "archive", COMMITS[version]]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This benchmark needs a clone whose history holds {version}.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)
