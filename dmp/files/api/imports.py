"""Imports: send a file, read its preview, and commit it."""

from collections.abc import Callable
from datetime import date, datetime
from itertools import zip_longest
from typing import Annotated, Any, Literal

from django.db.models import QuerySet
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from dmp.api.endpoints import Call, get, listing, paged, post
from dmp.api.errors import ProblemShape
from dmp.api.lists import Paging, page_from
from dmp.api.shapes import Body, Day, From, Id, Line, OptionalFile, Paragraph, Shape, Subject
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.files import services
from dmp.files.changes import NO_FACTS, ChangeCode
from dmp.files.kinds import FileKind, import_cautions, importable_kinds
from dmp.files.models import Upload
from dmp.files.terms import STRICT, as_option
from dmp.web.doors import OVERSEERS, STAFF

# As the reader takes them.
SPELLINGS = {"auto": "", "point": ".", "comma": ","}


class ImportColumn(Shape):
    name: str
    required: bool
    choices: list[str]


class ImportKind(Shape):
    """`columns` are those of its usual layout. `options` are those that only some kinds take."""

    name: str
    about: str
    needs_approval: Annotated[bool, From("four_eyes")]
    allows_standing_approval: Annotated[bool, From("may_stand")]
    options: Annotated[list[str], From("takes")]
    columns: Annotated[list[ImportColumn], From(lambda kind: kind.layouts[0].columns)]


class ImportSummary(Shape):
    """A large file is `working` at first: read it again until its `state` changes."""

    id: Id
    book: Annotated[str, From("book.slug")]
    kind: str
    name: str
    state: Upload.State
    rows: int
    uploaded_by: Annotated[str, From("uploaded_by.username")]
    uploaded_at: datetime


def _reported(key: str, otherwise: Any = ()) -> Callable[[Upload], Any]:
    return lambda upload: upload.report.get(key, otherwise)


def _approval_id(upload: Upload) -> str | None:
    pages = map(Subject.of_page, upload.report.get("approval", ()))
    return next((each.id for each in pages if each), None)


def _warnings(upload: Upload) -> list[str]:
    previewed = upload.state == Upload.State.PREVIEWED
    cautions = import_cautions.provider(upload.book) if previewed else []
    outdated = [services.OUTDATED] if upload.report.get("outdated") else []
    return [*outdated, *upload.report.get("remarks", ()), *cautions]


class RemovalShape(Shape):
    """What goes because a snapshot does not name it. `size` is what was held, for a reader."""

    account: str
    item: str
    size: str


class ImportChange(Shape):
    """`count` is of the records concerned. A change to one record may name the file's `row`, and
    the `fields` that it sets."""

    code: ChangeCode
    text: str
    count: int | None
    row: int | None
    fields: list[str]


def _changes(upload: Upload) -> list[Json]:
    """Release 0.1.0 kept only the words."""
    texts, facts = (upload.report.get(key, ()) for key in ("changes", "change_facts"))
    return [{"text": text} | (own or NO_FACTS) for text, own in zip_longest(texts, facts)]


class ImportShape(ImportSummary):
    """`changes` is what saving it does. One that is `refused` has `problems`, and saved nothing.
    One with `doubts` needs a second person. `removals` lists the first 10,000 of `removed`."""

    as_of: Annotated[date | None, From(_reported("as_of", None))]
    snapshot: Annotated[bool, From(lambda upload: bool(upload.options.get("snapshot")))]
    removed: Annotated[int, From(_reported("removed", 0))]
    removals: Annotated[list[RemovalShape], From(_reported("removals"))]
    skipped: Annotated[list[str], From(_reported("skipped"))]
    doubts: Annotated[list[str], From(_reported("doubts"))]
    standing_approval_id: Annotated[Id | None, From(_reported("standing_approval", None))]
    changes: Annotated[list[ImportChange], From(_changes)]
    remarks: Annotated[list[str], From(_warnings)]
    ignored_columns: Annotated[list[str], From(_reported("ignored"))]
    problems: Annotated[list[ProblemShape], From(_reported("problems"))]
    approval_id: Annotated[Id | None, From(_approval_id)]


class ImportOptions(Body):
    """How to read what the file itself leaves open."""

    snapshot: bool = Field(False, description="What the file does not name is gone.")
    as_of: Day | SkipJsonSchema[None] = Field(
        None, description="The business day of its figures. A snapshot needs it."
    )
    covers: Paragraph = Field(
        "", description="A snapshot's members or accounts, with commas. By default the whole book."
    )
    skip_unknown: bool = Field(False, description="For prices: skip and list what is not known.")
    expected_rows: Annotated[int, Field(ge=0, lt=2**31)] | SkipJsonSchema[None] = Field(
        None, description="A file with any other number of rows is refused."
    )
    account: Line = Field("", description="For rows that name no account, as MEMBER/ACCOUNT.")
    party: Line = Field("", description="For FpML: the holder's id in the file, or its LEI.")
    sheet: Line = Field("", description="For a workbook with this table on several sheets.")
    decimal: Literal["auto", "point", "comma"] = "auto"
    dates: Literal["auto", "dmy", "mdy"] = "auto"
    case_trades: Literal["auto", "included", "left_out"] = Field(
        "auto", description="Whether positions include the trades made in a default."
    )
    reason: Line = Field("", description="For the approver and the audit log.")

    def options(self) -> dict[str, str]:
        given = self.model_dump(include=set(ImportOptions.model_fields))
        chosen = (name for name in ("decimal", "dates", "case_trades") if given[name] in SPELLINGS)
        texts = {name: as_option(value) for name, value in given.items()}
        return texts | {name: SPELLINGS[given[name]] for name in chosen} | STRICT


class ImportRequest(ImportOptions):
    """Give either a `file`, or its rows as `text`."""

    file: OptionalFile = None
    text: str = Field("", max_length=5_000_000)
    save: bool = Field(False, description="Commit it without a preview.")


def _outcome(upload: Upload) -> ImportShape:
    services.check_outcome(upload)
    return ImportShape.of(upload)


@paged("import-kinds/", ImportKind, who=OVERSEERS)
def list_import_kinds(call: Call, query: Paging) -> Shape:
    kinds = importable_kinds()
    return page_from(ImportKind, kinds, query)


@listing(
    "books/<book>/imports/",
    Upload,
    ImportSummary,
    who=OVERSEERS,
    filters={"kind": "kind", "state": "state", "since": "uploaded_at__gte"},
)
def list_imports(call: Call, book: Book) -> QuerySet[Upload]:
    return book.uploads.defer("report")


@post("books/<book>/imports/<kind>/", who=STAFF, status=201)
def create_import(call: Call, book: Book, kind: FileKind, body: ImportRequest) -> ImportShape:
    """Previews a file, or with `save` commits it. One with any bad row saves nothing."""
    content = services.given_content(body.file, body.text)
    return _outcome(
        services.upload(
            call.user, book, kind.name, content, body.options(), save=body.save, token=call.token
        )
    )


@get("imports/<upload>/", who=OVERSEERS)
def get_import(call: Call, upload: Upload) -> ImportShape:
    return ImportShape.of(upload)


@post("imports/<upload>/commit/", who=STAFF)
def commit_import(call: Call, upload: Upload) -> ImportShape:
    """Saves a previewed file. If it needs a second person, it gets an `approval_id`. A snapshot
    that would now do something else is previewed afresh, and refused as `outdated`."""
    return _outcome(services.confirm(call.user, upload, call.token))
