import io
import json
import zipfile
from contextlib import nullcontext

from django.apps import apps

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
