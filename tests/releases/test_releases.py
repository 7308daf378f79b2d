"""What each release stored opens whole in this one. The keys here have guarded nothing else."""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from tests.processes import Site, dmp, environment, wait_for

KEPT = sorted(path.parent for path in Path(__file__).parent.glob("*/*/keys.json"))
each_release = pytest.mark.parametrize("kept", KEPT, ids=lambda f: f"{f.parent.name}-{f.name}")


def unzipped(path):
    return gzip.decompress(path.read_bytes()).decode()


def known_part(now, then):
    """Later releases may add keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {key: known_part(now.get(key), then[key]) for key in then}
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return list(map(known_part, now, then))
    return now


def load(site, kept, folder):
    shutil.copy(kept / "keys.json", folder)
    script = unzipped(kept / "database.sql.gz")
    if site.stores:
        with psycopg.connect(site.postgres.start().url) as database:
            database.execute(script)
        site.postgres.kill()
    else:
        with closing(sqlite3.connect(folder / "dmp.sqlite3")) as database:
            database.executescript(script)


def check(site, kept):
    expected = json.loads(unzipped(kept / "expected.json.gz"))
    site.start("tests.world.Book.live")
    for name, pages in expected["pages"].items():
        for url, then in pages.items():
            assert known_part(site.api(name).get(url), then) == then, url
    site.end_bidding(0)
    wait_for(lambda: site.api("manager").get(expected["sealed"]).get("sold") == 10)


@each_release
def test_its_database_opens_with_the_same_figures_and_its_sealed_bid(kept, tmp_path):
    with Site(tmp_path, separate=kept.name == "postgresql") as site:
        load(site, kept, tmp_path)
        check(site, kept)


@each_release
def test_its_backup_restores(kept, tmp_path):
    with Site(tmp_path) as site:
        dmp("restore", kept / "backup.zip", env=site.env)
        check(site, kept)


@each_release
def test_its_pack_and_receipt_verify(kept, tmp_path):
    shutil.copy(kept / "keys.json", tmp_path)
    env = environment(tmp_path)
    key = dmp("keys", env=env).stdout.strip()
    for name in ("pack.zip", "receipt.json"):
        assert "All holds" in dmp("verify", kept / name, "--key", key, env=env).stdout
