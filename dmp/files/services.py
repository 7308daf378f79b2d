"""An import is all or nothing. A preview is the same work, with nothing kept."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import islice

from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.db.models.functions import Length

from dmp.approvals.proposals import Proposal
from dmp.approvals.services import propose
from dmp.audit.services import announce, record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Problem, Refused, abridged
from dmp.files.changes import left_unread
from dmp.files.kinds import Load, file_kinds, import_cautions
from dmp.files.models import Content, Upload
from dmp.jobs.models import Job
from dmp.jobs.services import cause_of, hold_in_reserve, job, schedule
from dmp.store import live
from dmp.store.staging import staging
from dmp.tables.layout import Table
from dmp.tables.reader import read_table
from dmp.tables.writer import as_json
from dmp.users.models import User

BACKGROUND_BYTES = 200_000
SAMPLE_ROWS = 10


def read(
    kind: str,
    content: bytes,
    options: Mapping[str, str],
    progress: Callable[[int], None] = lambda rows: None,
) -> Table:
    layouts = file_kinds[kind].layouts
    decimal = options.get("decimal", "")
    dates = options.get("dates", "")
    return read_table(
        content, layouts, decimal=decimal, dates=dates, progress=progress, options=options
    )


def load(
    book: Book,
    kind: str,
    table: Table,
    options: Mapping[str, str],
    *,
    keep: bool,
    by: User | None = None,
) -> Load:
    found = file_kinds[kind]
    if found.load is None or (found.live_only and book.is_drill):
        advice = " Import it in the live book, and then use Add people on the drill's page."
        raise Refused(f"A {kind} file cannot be imported here.{advice * found.live_only}")
    if not (len(table) or table.problems or table.layout.may_be_empty):
        raise Invalid.at("file", "has a header but no rows")
    with writing(book), staging(keep=keep) as staged:
        incoming = Load(book, table, options, by=by, staged=staged)
        found.load(incoming)
        if problems := [*table.problems, *incoming.problems]:
            raise Invalid(sorted(problems, key=lambda problem: problem.row or 0))
        if not (incoming.knows_currencies or table.own_currency):
            table.check_currency(book.currency)
    return incoming


def given_content(file: UploadedFile | None, text: str) -> tuple[str, bytes]:
    """Its name and its bytes."""
    if bool(file) == bool(text.strip()):
        raise Invalid.at("file", "Give either a file or pasted rows.")
    return (str(file.name), file.read()) if file else ("pasted rows", text.encode())


def upload(
    by: User, book: Book, kind: str, file: tuple[str, bytes], options: dict[str, str], *, save: bool
) -> Upload:
    name, content = file
    checksum = hashlib.sha256(content).hexdigest()
    with writing(book):
        uploaded = book.uploads.create(
            kind=kind,
            name=name,
            options=options,
            uploaded_by=by,
            uploaded_at=book.now(),
        )
        # By id, so that the upload does not keep the bytes alive.
        Content.objects.create(upload_id=uploaded.pk, data=content, checksum=checksum)
        reserve = _queue(by, uploaded, save)
    return _start(uploaded, reserve)


def check_previewed(uploaded: Upload) -> None:
    if uploaded.state != Upload.State.PREVIEWED:
        raise Refused(f"This file is {uploaded.get_state_display().lower()}.")


def confirm(by: User, uploaded: Upload) -> Upload:
    with writing(uploaded.book, uploaded):
        check_previewed(uploaded)
        _set(uploaded, state=Upload.State.WORKING)
        reserve = _queue(by, uploaded, save=True)
    return _start(uploaded, reserve)


def check_refused(uploaded: Upload) -> None:
    if uploaded.state != Upload.State.REFUSED:
        raise Refused(f"This file is {uploaded.get_state_display().lower()}.")


def read_again(by: User, refused: Upload, options: dict[str, str]) -> Upload:
    """As a new upload, and only as a preview."""
    check_refused(refused)
    file = (refused.name, _content(refused))
    return upload(by, refused.book, refused.kind, file, refused.options | options, save=False)


def _queue(by: User, uploaded: Upload, save: bool) -> Job | None:
    """A worker takes a large file. A small one is the request's, with a job in reserve."""
    arguments: Json = {"upload_id": uploaded.pk, "user_id": by.pk, "save": save}
    own = Content.objects.filter(upload=uploaded).alias(size=Length("data"))
    if own.filter(size__gt=BACKGROUND_BYTES).exists():
        schedule(uploaded.book, process_upload, **arguments)
        return None
    return hold_in_reserve(uploaded.book, process_upload, **arguments)


def _start(uploaded: Upload, reserve: Job | None) -> Upload:
    if reserve:
        try:
            process_upload(uploaded.book, **reserve.arguments)
        except Exception as error:
            _give_up(cause_of(error), uploaded.pk)
            if not isinstance(error, MemoryError):
                raise
        finally:
            reserve.delete()
    return Upload.objects.get(pk=uploaded.pk)


def _give_up(cause: str, upload_id: int, **_: object) -> None:
    advice = "Try again, or import the file in parts"
    _refuse(
        upload_id, [Problem("file", f"could not be processed. {cause}. {advice}.")], given_up=True
    )


def _refuse(upload_id: int, problems: Sequence[Problem], **marks: bool) -> None:
    report = {"problems": list(map(asdict, abridged(problems))), "problem_count": len(problems)}
    working = Upload.objects.filter(pk=upload_id, state=Upload.State.WORKING)
    with transaction.atomic():
        if working.update(state=Upload.State.REFUSED, report=report | marks):
            refused = Upload.objects.get(pk=upload_id)
            announce(refused.book, "file.refused", refused)
    live.publish(live.STAFF)


def _content(uploaded: Upload) -> bytes:
    return bytes(Content.objects.values_list("data", flat=True).get(upload=uploaded))


def _set(uploaded: Upload, **changes: object) -> None:
    Upload.objects.filter(pk=uploaded.pk).update(**changes)
    live.publish(live.STAFF, about=[live.subject(uploaded.book)])


@job(long=True, give_up=_give_up)
def process_upload(book: Book, upload_id: int, user_id: int, save: bool) -> None:
    # Staff may ask for a job that was given up to be tried again.
    given_up = book.uploads.filter(pk=upload_id, report__has_key="given_up")
    if given_up.exists():
        given_up.update(state=Upload.State.WORKING, report={})
    working = book.uploads.filter(pk=upload_id, state=Upload.State.WORKING)
    if (uploaded := working.first()) is None:
        return
    try:
        table = read(
            uploaded.kind, _content(uploaded), uploaded.options, lambda n: _set(uploaded, rows=n)
        )
        with writing(book):
            if working.exists():
                _apply(User.objects.get(pk=user_id), uploaded, table, save)
    except Refused as refusal:
        _refuse(upload_id, getattr(refusal, "problems", [Problem("", str(refusal))]))


def _apply(by: User, uploaded: Upload, table: Table, save: bool) -> None:
    guarded = file_kinds[uploaded.kind].four_eyes
    loaded = load(
        uploaded.book, uploaded.kind, table, uploaded.options, keep=save and not guarded, by=by
    )
    sample = [[as_json(value) for value in row.values()] for row in islice(table, SAMPLE_ROWS)]
    report = {
        "columns": list(table.blank),
        "sample": sample,
        "ignored": table.ignored,
        "changes": loaded.changes,
        "remarks": _remarks(loaded),
    }
    state = Upload.State.PREVIEWED
    if save and guarded:
        approval = propose(by, FileImport(uploaded))
        state = Upload.State.AWAITING_APPROVAL
        report["approval"] = [approval.get_absolute_url()]
    elif save:
        state = Upload.State.SAVED
        _record(by, uploaded, table)
    _set(uploaded, state=state, rows=len(table), report=report)


def _remarks(loaded: Load) -> list[str]:
    return [*left_unread(loaded.table), *loaded.totals(), *loaded.remarks]


def _reason(uploaded: Upload) -> list[str]:
    return [f"Reason: {reason}"] if (reason := uploaded.options.get("reason")) else []


def _record(by: User, uploaded: Upload, table: Table) -> None:
    checksum = Content.objects.values_list("checksum", flat=True).get(upload=uploaded)
    text = f"Imported {len(table):,} rows of {uploaded.kind} from {uploaded} (SHA-256 {checksum})."
    record(uploaded.book, by, "file.imported", " ".join([text, *_reason(uploaded)]), about=uploaded)


@dataclass
class FileImport(Proposal):
    kind = "import_file"
    upload: Upload

    def title(self) -> str:
        return f"Import {self.upload.kind.replace('_', ' ')} from {self.upload}"

    def _load(self, keep: bool, by: User | None = None) -> Load:
        uploaded = self.upload
        table = read(uploaded.kind, _content(uploaded), uploaded.options)
        return load(uploaded.book, uploaded.kind, table, uploaded.options, keep=keep, by=by)

    def describe(self) -> list[str]:
        loaded = self._load(keep=False)
        changes = loaded.changes or ["The file changes nothing."]
        return [*_reason(self.upload), *_remarks(loaded), *changes]

    def background(self) -> list[str]:
        return import_cautions.provider(self.upload.book)

    def execute(self, by: User) -> Upload:
        _record(by, self.upload, self._load(keep=True, by=by).table)
        _set(self.upload, state=Upload.State.SAVED)
        live.recheck_access()
        return self.upload

    def rejected(self) -> None:
        _set(self.upload, state=Upload.State.PREVIEWED)
