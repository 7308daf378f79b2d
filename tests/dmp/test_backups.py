import io
import json
import zipfile
from contextlib import nullcontext

import pytest
from django.apps import apps
from django.db import IntegrityError, connection

from dmp.cases.models import Position
from dmp.config import backups


def test_a_backup_holds_the_links_between_records(book, monkeypatch):
    # The test's own transaction is the snapshot.
    monkeypatch.setattr(backups, "_snapshot", nullcontext)
    today = book.today()
    sizing = book.sizings.create(start=today, end=today, requested_on=today)
    run = sizing.stress_runs.create(book=book, date=today)
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        backups._write_tables(archive, apps)
        link = json.loads(archive.read("waterfall.Sizing_stress_runs.jsonl"))
        assert {"cases.Trade_left_out.jsonl", "auctions.Auction_too_small.jsonl"} <= {
            *archive.namelist()
        }
    assert (link["sizing_id"], link["stressrun_id"]) == (sizing.pk, run.pk)


def test_a_restore_checks_foreign_keys_once_at_its_end(transactional_db, monkeypatch):
    """SQLite's check of each row would make a large book's restore take hours."""
    checks_each_row = []

    def load(model, archive):
        if model is Position:
            Position.as_stored.create(account_id=1, instrument_id=1, quantity=1)
            if connection.vendor == "sqlite":
                checks_each_row.extend(
                    connection.cursor().execute("PRAGMA foreign_keys").fetchone()
                )

    monkeypatch.setattr(backups, "_load", load)
    with pytest.raises(IntegrityError, match="cases_position"):
        backups._load_tables(None, apps)
    assert not any(checks_each_row)
    assert not Position.as_stored.exists()
