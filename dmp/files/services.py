"""An upload's way from its sender to a request or a worker, which reads it."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict

from django.core.files.uploadedfile import UploadedFile
from django.db import transaction
from django.db.models.functions import Length

from dmp.approvals.services import FactsChanged
from dmp.audit.services import announce
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Problem, Refused, abridged
from dmp.files.kinds import file_kinds
from dmp.files.loading import load, read  # noqa: F401
from dmp.files.models import Content, Upload
from dmp.files.saving import SAMPLE_ROWS, FileImport, apply, content_of, update  # noqa: F401
from dmp.files.terms import Terms
from dmp.jobs.models import Job
from dmp.jobs.services import cause_of, hold_in_reserve, job, schedule
from dmp.store import live
from dmp.users.models import ApiToken, User

BACKGROUND_BYTES = 200_000
OUTDATED = (
    "The book has changed since the preview, so nothing was saved. The preview now shows what "
    "the snapshot would do: read it, then save again."
)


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


def _require_state(uploaded: Upload, state: Upload.State) -> None:
    if uploaded.state != state:
        raise Refused(f"This file is {uploaded.get_state_display().lower()}.")


def check_previewed(uploaded: Upload) -> None:
    _require_state(uploaded, Upload.State.PREVIEWED)


def confirm(by: User, uploaded: Upload, token: ApiToken | None = None) -> Upload:
    with writing(uploaded.book, uploaded):
        check_previewed(uploaded)
        update(uploaded, state=Upload.State.WORKING)
        reserve = _queue(by, uploaded, save=True, token=token)
    return _start(uploaded, reserve)


def check_outcome(uploaded: Upload) -> None:
    """For the API, which answers a refused or outdated file with an error."""
    if uploaded.state == Upload.State.REFUSED:
        raise Invalid(Problem(**problem) for problem in uploaded.report["problems"])
    if uploaded.state == Upload.State.PREVIEWED and uploaded.report.get("outdated"):
        raise FactsChanged(OUTDATED)


def check_refused(uploaded: Upload) -> None:
    _require_state(uploaded, Upload.State.REFUSED)


def read_again(by: User, refused: Upload, options: dict[str, str]) -> Upload:
    """As a new upload, and only as a preview."""
    check_refused(refused)
    file = (refused.name, content_of(refused))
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
            uploaded.kind,
            content_of(uploaded),
            uploaded.options,
            lambda n: update(uploaded, rows=n),
        )
        with writing(book):
            if working.exists():
                apply(User.objects.get(pk=user_id), uploaded, table, save, token_id)
    except Refused as refusal:
        _refuse(upload_id, getattr(refusal, "problems", [Problem("", str(refusal))]))
