"""An empty, migrated SQLite database, kept between runs, since migrating takes seconds."""

import hashlib
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = ("dmp", "auctions", "collateral", "waterfall", "drills")


def _kept():
    sources = [ROOT / "requirements.lock", ROOT / "dmp/store/triggers.py"]
    for package in PACKAGES:
        sources += sorted((ROOT / package).glob("**/migrations/*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return Path(tempfile.gettempdir()) / f"dmp-schema-{digest[:20]}.sqlite3"


def lay(target):
    """Copies the kept database, if there is one for today's migrations."""
    if _kept().exists() and not Path(target).exists():
        Path(target).parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        shutil.copy(_kept(), target)


def keep(migrated):
    if _kept().exists():
        return
    handle, draft = tempfile.mkstemp()
    os.close(handle)
    with closing(sqlite3.connect(migrated)) as source, closing(sqlite3.connect(draft)) as copy:
        source.backup(copy)
    Path(draft).replace(_kept())
