"""A case's evidence pack: a zip of JSON files and reports under a signed manifest."""

import hashlib
import io
import zipfile
from collections.abc import Sequence

from django.db.models import Sum, TextField
from django.db.models.functions import Cast, Length

from dmp.audit.services import chain
from dmp.cases.models import Case
from dmp.cases.registries import evidence_counts, evidence_files
from dmp.core.documents import Json
from dmp.core.signatures import canonical
from dmp.store import keys
from dmp.users.models import User

FORMAT = 1
# Either takes a second or two. A browser gets a larger pack from a job.
RECORDS_AT_ONCE = 10_000
CHARACTERS_AT_ONCE = 10_000_000


def _files(case: Case) -> Json:
    events = chain(case.book, case.pk).order_by("pk")
    files = {
        "case.json": {
            "title": str(case),
            "ccp": case.book.ccp_name,
            "time_zone": case.timetable.time_zone,
            "calendar": case.timetable.calendar,
            "drill": case.book.is_drill,
            "effective_at": case.effective_at.isoformat(),
            "rulebook": case.rulebook(),
            "rules": case.frozen_rules,
        },
        "events.json": [{"content": event.content, "link": event.link} for event in events],
        **{
            f"calculations/{run.pk}.json": {
                "title": run.title,
                "input": run.input,
                "result": run.result,
            }
            for run in case.calculations.all()
        },
    }
    for provider in evidence_files.values():
        files |= provider(case)
    return files


def pack(cases: Sequence[Case]) -> bytes:
    files = {
        f"case-{case.pk}/{name}": content if isinstance(content, bytes) else canonical(content)
        for case in cases
        for name, content in _files(case).items()
    }
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    files["manifest.json"] = canonical(keys.signed({"format": FORMAT, "files": hashes}))
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def is_large(case: Case) -> bool:
    """Told by the database, without reading any of it."""
    records = chain(case.book, case.pk).count() + sum(n(case) for n in evidence_counts.values())
    if records > RECORDS_AT_ONCE:
        return True
    length = Length(Cast("input", TextField())) + Length(Cast("result", TextField()))
    return case.calculations.aggregate(all=Sum(length, default=0))["all"] > CHARACTERS_AT_ONCE


def export(by: User, case: Case) -> bytes:
    """Recorded first, so that the pack holds its own export."""
    case.record(by, "evidence.exported", "Exported the evidence pack.")
    return pack([case])
