"""An import is all or nothing. A preview is the same work, with nothing kept."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.db.models.functions import Length

from dmp.approvals.proposals import Proposal
from dmp.approvals.services import FactsChanged, propose
from dmp.audit.services import announce, record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Problem, Refused, abridged
from dmp.files import reports, standing
from dmp.files.kinds import Load, file_kinds, import_cautions
from dmp.files.models import Content, StandingApproval, Upload
from dmp.files.terms import Terms
from dmp.jobs.models import Job
from dmp.jobs.services import cause_of, hold_in_reserve, job, schedule
from dmp.store import live
from dmp.store.staging import staging
from dmp.tables.layout import Table
from dmp.tables.reader import read_table
from dmp.users.models import ApiToken, User

BACKGROUND_BYTES = 200_000
SAMPLE_ROWS = 10
OUTDATED = (
    "The book has changed since the preview, so nothing was saved. The preview now shows what "
    "the snapshot would do: read it, then save again."
)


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
    sent_on: date | None = None,
    unless: Callable[[Load], bool] = lambda loaded: False,
) -> Load:
    """`unless` can still decide against keeping it, once all that it does is known."""
    found = file_kinds[kind]
    if found.load is None or (found.live_only and book.is_drill):
        advice = " Import it in the live book, and then use Add people on the drill's page."
        raise Refused(f"A {kind} file cannot be imported here.{advice * found.live_only}")
    terms = Terms.of(options, found.takes).checked(table, book.today())
    # A member or an account may well hold nothing.
    if not (len(table) or table.problems or table.layout.may_be_empty or terms.covers):
        raise Invalid.at("file", "has a header but no rows")
    with writing(book), staging(keep=keep) as staged:
        incoming = Load(
            book, table, options, by=by, staged=staged, kind=kind, terms=terms, sent_on=sent_on
        )
        found.load(incoming)
        if problems := [*table.problems, *incoming.problems]:
            raise Invalid(sorted(problems, key=lambda problem: problem.row or 0))
        if not (incoming.knows_currencies or table.own_currency):
            table.check_currency(book.currency)
        if incoming.skipped and incoming.skipped.total() == len(table):
            raise Invalid.at("file", "names nothing that is known, so every row would be skipped")
        staged.keep = keep and not unless(incoming)
    return incoming


def given_content(file: UploadedFile | None, text: str) -> tuple[str, bytes]:
    """Its name and its bytes."""
    if bool(file) == bool(text.strip()):
        raise Invalid.at("file", "Give either a file or pasted rows.")
    return (str(file.name), file.read()) if file else ("pasted rows", text.encode())


def upload(
    by: User,
    book: Book,
    kind: str,
    file: tuple[str, bytes],
    options: dict[str, str],
    *,
    save: bool,
    token: ApiToken | None = None,
) -> Upload:
    Terms.of(options, file_kinds[kind].takes)
    name, content = file
    checksum = hashlib.sha256(content).hexdigest()
    with writing(book):
        uploaded = book.uploads.create(
            kind=kind,
            name=name,
            options=options,
            uploaded_by=by,
            token=token if token and token.import_kinds else None,
            uploaded_at=book.now(),
        )
        # By id, so that the upload does not keep the bytes alive.
        Content.objects.create(upload_id=uploaded.pk, data=content, checksum=checksum)
        reserve = _queue(by, uploaded, save, token)
    return _start(uploaded, reserve)


def check_previewed(uploaded: Upload) -> None:
    if uploaded.state != Upload.State.PREVIEWED:
        raise Refused(f"This file is {uploaded.get_state_display().lower()}.")


def confirm(by: User, uploaded: Upload, token: ApiToken | None = None) -> Upload:
    with writing(uploaded.book, uploaded):
        check_previewed(uploaded)
        _set(uploaded, state=Upload.State.WORKING)
        reserve = _queue(by, uploaded, save=True, token=token)
    return _start(uploaded, reserve)


def check_not_outdated(uploaded: Upload) -> None:
    if uploaded.state == Upload.State.PREVIEWED and uploaded.report.get("outdated"):
        raise FactsChanged(OUTDATED)


def check_refused(uploaded: Upload) -> None:
    if uploaded.state != Upload.State.REFUSED:
        raise Refused(f"This file is {uploaded.get_state_display().lower()}.")


def read_again(by: User, refused: Upload, options: dict[str, str]) -> Upload:
    """As a new upload, and only as a preview."""
    check_refused(refused)
    file = (refused.name, _content(refused))
    return upload(by, refused.book, refused.kind, file, refused.options | options, save=False)


def _queue(by: User, uploaded: Upload, save: bool, token: ApiToken | None) -> Job | None:
    """A worker takes a large file. A small one is the request's, with a job in reserve."""
    arguments: Json = {"upload_id": uploaded.pk, "user_id": by.pk, "save": save}
    if token and token.pk == uploaded.token_id:
        arguments["token_id"] = token.pk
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
def process_upload(
    book: Book, upload_id: int, user_id: int, save: bool, token_id: int | None = None
) -> None:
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
                _apply(User.objects.get(pk=user_id), uploaded, table, save, token_id)
    except Refused as refusal:
        _refuse(upload_id, getattr(refusal, "problems", [Problem("", str(refusal))]))


def _apply(by: User, uploaded: Upload, table: Table, save: bool, token_id: int | None) -> None:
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
    _set(uploaded, state=state, rows=len(table), report=report)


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
        table = read(uploaded.kind, _content(uploaded), uploaded.options)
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
        return [*doubts, *import_cautions.provider(self.upload.book)]

    def execute(self, by: User) -> Upload:
        _record(by, self.upload, self._load(keep=True, by=by))
        _set(self.upload, state=Upload.State.SAVED)
        live.recheck_access()
        return self.upload

    def rejected(self) -> None:
        _set(self.upload, state=Upload.State.PREVIEWED)
