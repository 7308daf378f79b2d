"""An earlier release's source, from git, to run beside today's as a baseline."""

import io
import subprocess
import tempfile
import zipfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMMITS = {"0.1.0": "b345fbd"}


@contextmanager
def released_tree(version="0.1.0"):
    command = ["git", "-C", ROOT, "archive", "--format=zip", COMMITS[version]]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This benchmark needs a clone whose history holds {version}.")
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(io.BytesIO(archive.stdout)) as files:
            files.extractall(folder)
        yield Path(folder)
