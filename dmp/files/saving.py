"""What becomes of a sound upload: a preview, a saved file, or a request for a second person."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dmp.approvals.proposals import Proposal
from dmp.approvals.services import propose
from dmp.audit.services import announce, record
from dmp.files import reports, standing
from dmp.files.kinds import Load, file_kinds, import_cautions
from dmp.files.loading import load, read
from dmp.files.models import Content, StandingApproval, Upload
from dmp.store import live
from dmp.tables.layout import Table
from dmp.users.models import User

SAMPLE_ROWS = 10


def content_of(uploaded: Upload) -> bytes:
    return bytes(Content.objects.values_list("data", flat=True).get(upload=uploaded))


def update(uploaded: Upload, **changes: object) -> None:
    Upload.objects.filter(pk=uploaded.pk).update(**changes)
    live.publish(live.STAFF, about=[live.subject(uploaded.book)])


def apply(by: User, uploaded: Upload, table: Table, save: bool, token_id: int | None) -> None:
    guarded = file_kinds[uploaded.kind].four_eyes
    cover = standing.latest(uploaded.book, token_id, uploaded.kind)

    def is_outdated(loaded: Load) -> bool:
        return uploaded.report.get("mark") not in (None, reports.mark_of(loaded))

    def doubts(loaded: Load) -> list[str]:
        return [*loaded.doubts, *(standing.objections(cover, loaded.moves) if cover else ())]

    loaded = _load_upload(
        uploaded,
        table,
        keep=save and (not guarded or cover is not None),
        by=by,
        unless=lambda loaded: is_outdated(loaded) or bool(doubts(loaded)),
    )
    report = reports.of(loaded, SAMPLE_ROWS) | {"doubts": doubts(loaded)}
    state = Upload.State.PREVIEWED
    if loaded.staged.keep:
        state = Upload.State.SAVED
        _record(by, uploaded, loaded, cover)
        if cover:
            standing.note_use(cover, loaded.moves)
            report["standing_approval"] = cover.pk
    elif save and is_outdated(loaded):
        report["outdated"] = True
    elif save:
        state = Upload.State.AWAITING_APPROVAL
        report["approval"] = [propose(by, FileImport(uploaded)).get_absolute_url()]
        if report["doubts"]:
            text = " ".join([f"{uploaded} waits for a person.", *report["doubts"]])
            record(uploaded.book, by, "file.held", text, about=uploaded)
    if state == Upload.State.PREVIEWED:
        announce(uploaded.book, "file.previewed", uploaded)
    update(uploaded, state=state, rows=len(table), report=report)


def _load_upload(uploaded: Upload, table: Table, **how: Any) -> Load:
    book = uploaded.book
    sent_on = book.local(uploaded.uploaded_at).date()
    return load(book, uploaded.kind, table, uploaded.options, sent_on=sent_on, **how)


def _reason(uploaded: Upload) -> list[str]:
    return [f"Reason: {reason}"] if (reason := uploaded.options.get("reason")) else []


def _record(
    by: User, uploaded: Upload, loaded: Load, cover: StandingApproval | None = None
) -> None:
    checksum = Content.objects.values_list("checksum", flat=True).get(upload=uploaded)
    rows = len(loaded.table)
    text = f"Imported {rows:,} rows of {uploaded.kind} from {uploaded} (SHA-256 {checksum})."
    parts = [text, *reports.for_the_log(loaded), *_reason(uploaded)]
    if cover:
        parts.append(f"Under the {cover}, given by {cover.requested_by} and {cover.approved_by}.")
    record(uploaded.book, by, "file.imported", " ".join(parts), about=uploaded)


@dataclass
class FileImport(Proposal):
    kind = "import_file"
    upload: Upload

    def title(self) -> str:
        return f"Import {self.upload.kind.replace('_', ' ')} from {self.upload}"

    def _load(self, keep: bool, by: User | None = None) -> Load:
        uploaded = self.upload
        table = read(uploaded.kind, content_of(uploaded), uploaded.options)
        return _load_upload(uploaded, table, keep=keep, by=by)

    def describe(self) -> list[str]:
        loaded = self._load(keep=False)
        changes = loaded.changes or ["The file changes nothing."]
        return [
            *_reason(self.upload),
            *reports.remarks(loaded),
            *changes,
            *reports.what_goes(loaded),
        ]

    def background(self) -> list[str]:
        doubts = (f"Why it waits: {each}" for each in self.upload.report.get("doubts", ()))
        return [*doubts, *self._overtaken(), *import_cautions.provider(self.upload.book)]

    def _overtaken(self) -> Iterator[str]:
        """A held file may still be waiting when the next night's has come."""
        own = self.upload
        since = own.book.uploads.filter(kind=own.kind, state=Upload.State.SAVED, pk__gt=own.pk)
        if own.report.get("doubts") and since.exists():
            yield "A newer file of this kind has been saved since. If it replaces this one, reject."

    def execute(self, by: User) -> Upload:
        _record(by, self.upload, self._load(keep=True, by=by))
        update(self.upload, state=Upload.State.SAVED)
        live.recheck_access()
        return self.upload

    def rejected(self) -> None:
        update(self.upload, state=Upload.State.PREVIEWED)
