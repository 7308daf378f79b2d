from collections.abc import Iterator
from operator import itemgetter
from typing import Any

from django import forms
from django.http import HttpResponse

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.files import services
from dmp.files.kinds import FileKind, file_kinds, import_cautions, importable_kinds
from dmp.files.models import Upload
from dmp.files.terms import OPTIONS, STRICT, as_option
from dmp.files.views import snapshots
from dmp.jobs.views import job_failures
from dmp.tables.layout import Column, Layout, XmlParser
from dmp.tables.writer import template
from dmp.users.models import ApiToken
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, Working
from dmp.web.doors import ANYONE, Done, Download, Operation, Page, Subject, staff_only, subjects
from dmp.web.exports import rows_file
from dmp.web.fields import Choice, Day, Flag, Line, Number, Paragraph
from dmp.web.layout import Tabs
from dmp.web.values import Link

subjects.add("upload", Subject(staff_only(Upload)))
subjects.add("kind", Subject(lambda user: file_kinds, by="name"))

POSITION_KINDS = ("positions", "swaps", "bonds", "repos", "cash_market")
STATES = {
    Upload.State.WORKING: ("Working on the file. This page updates itself.", "next"),
    Upload.State.REFUSED: ("Nothing was saved. Correct the problems below and try again.", "bad"),
    Upload.State.PREVIEWED: ("This is a preview. Nothing is saved until you confirm.", "next"),
    Upload.State.AWAITING_APPROVAL: ("Nothing is saved until a second person approves.", "next"),
    Upload.State.SAVED: ("The file is saved.", "good"),
}


def decimal_choice(unstated: str = "Work it out from the file") -> Choice:
    options = [
        ("", unstated),
        (".", "Point: 1,234.56"),
        (",", "Comma: 1.234,56"),
    ]
    return Choice(options, required=False, label="Decimal mark")


def content_of(data: Json) -> tuple[str, bytes]:
    return services.given_content(data["file"], data["text"])


def _cautions(book: Book) -> list[Note]:
    return [Note(each, "bad") for each in import_cautions.provider(book)]


class Imports(Page):
    route = "books/<book>/imports/"
    heading = "Imports"
    tab = ("data", 10)

    def blocks(self) -> Iterator[Block]:
        yield Tabs.of(
            Table(
                "Kinds of file",
                importable_kinds(),
                {
                    "Kind": "name",
                    "What it holds": "about",
                    "Template": lambda kind: Link(
                        "Template", Template.url(book=self.book, kind=kind)
                    ),
                    "Action": lambda kind: self.button(ImportFile, "Import", kind=kind),
                },
            ),
            Table(
                "Uploads",
                self.book.uploads.defer("report").select_related("uploaded_by"),
                {
                    "File": lambda upload: upload,
                    "Kind": "kind",
                    "Rows": "rows",
                    "State": "state",
                    "By": "uploaded_by",
                    "At": "uploaded_at",
                },
                search=["name", "kind"],
            ),
        )


class Template(Download):
    route = "books/<book>/imports/<kind>/template/"
    heading = "An import template"
    who = ANYONE
    kind: FileKind

    def file(self) -> HttpResponse:
        rows = template(self.kind.layouts[0], self.book.currency)
        return rows_file(self.book, self.kind.name, self.request.GET.get("export", "csv"), rows)


class Reading(Operation):
    """How to read what the file itself leaves open."""

    snapshot = Flag(label="It is a snapshot: what it does not name is gone")
    as_of = Day(required=False, help_text="The business day of its figures. A snapshot needs it.")
    covers = Line(
        2000,
        required=False,
        label="The snapshot covers",
        help_text="Members or accounts, such as ALDER, BIRCH/HOUSE. Empty for the whole book.",
    )
    skip_unknown = Flag(label="Skip what is not known, and list it")
    expected_rows = Number(
        whole=True, least=0, required=False, help_text="A file with any other number is refused."
    )
    account = Line(required=False, help_text="For rows that name no account, as MEMBER/ACCOUNT.")
    party = Line(required=False, help_text="For FpML: the holder's id in the file, or its LEI.")
    decimal = decimal_choice()
    dates = Choice(
        [("", "Work it out from the file"), ("dmy", "Day first"), ("mdy", "Month first")],
        required=False,
    )
    sheet = Line(required=False, help_text="For a workbook with this table on several sheets.")
    case_trades = Choice(
        [
            ("", "Work it out from the file"),
            ("included", "The file includes them"),
            ("left_out", "The file leaves them out"),
        ],
        required=False,
        label="Trades made in a default",
    )

    def file_kind(self) -> FileKind:
        raise NotImplementedError

    def layout(self) -> Layout:
        return self.file_kind().layouts[0]

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        if not any(column.name == "account" for column in self.layout().columns):
            self.fields["account"].widget = forms.HiddenInput()
        if not any(isinstance(each, XmlParser) for each in self.layout().parsers):
            self.fields["party"].widget = forms.HiddenInput()
        if self.file_kind().name not in POSITION_KINDS:
            self.fields["case_trades"].widget = forms.HiddenInput()
        for name in {*OPTIONS} - {*self.file_kind().takes, "expected_rows"}:
            self.fields[name].widget = forms.HiddenInput()

    def options(self, data: Json) -> dict[str, str]:
        names = ("account", "party", "decimal", "dates", "sheet", "case_trades")
        given = {name: data[name] for name in names} | {n: as_option(data[n]) for n in OPTIONS}
        token = _token(self)
        return given | STRICT if not self.api or (token and token.import_kinds) else given


def _described(column: Column) -> str:
    takes = f"one of {', '.join(column.choices)}" if column.choices else column.type.value
    words = [
        f"{column.name}: {takes}{', in percent' if column.in_percent else ''}.",
        "" if column.required else "Optional.",
        f"For example {column.example}." if column.example and not column.choices else "",
        f"Also headed {', '.join(column.aliases)}." if column.aliases else "",
    ]
    return " ".join(filter(None, words))


class ImportFile(Reading):
    """CSV or a workbook. A file with any bad row saves nothing. Importing twice does no harm."""

    route = "books/<book>/imports/<kind>/"
    heading = "Import"
    kind: FileKind
    file = forms.FileField(required=False, max_length=255)
    text = Paragraph(
        5_000_000, required=False, strip=False, label="Or paste rows, with their header"
    )
    reason = Line(required=False, help_text="For the approver and the audit log.")
    save = Flag(label="Save without a preview")
    field_order = ["file", "text"]

    def title(self) -> str:
        return f"Import {self.kind.name.replace('_', ' ')}"

    def defaults(self) -> Json:
        return {"account": self.request.GET.get("account")}

    def file_kind(self) -> FileKind:
        return self.kind

    def blocks(self) -> Iterator[Block]:
        yield Note(self.kind.about)
        yield from _cautions(self.book)
        columns = self.layout().columns
        url = Template.url(book=self.book, kind=self.kind)
        yield Facts(
            {
                "Columns": ", ".join(column.name for column in columns if column.required),
                "Optional": ", ".join(column.name for column in columns if not column.required),
                "Template": Link("Download", url),
                "Excel template": Link("Download for Excel", f"{url}?export=xlsx"),
            }
        )
        yield Working(list(map(_described, columns)), "What each column takes")

    def run(self, data: Json) -> Done:
        options = self.options(data) | {"reason": data["reason"]}
        upload = services.upload(
            self.user,
            self.book,
            self.kind.name,
            content_of(data),
            options,
            save=data["save"],
            token=_token(self),
        )
        return _outcome(self, upload)


def _token(operation: Operation) -> ApiToken | None:
    return getattr(operation.request, "auth", None)


def _outcome(operation: Operation, upload: Upload) -> Done:
    if operation.api:
        services.check_outcome(upload)
    facts: Json = {"id": str(upload.pk), "state": upload.state, "rows": upload.rows}
    if operation.api and (warnings := upload.report.get("warnings")):
        facts["warnings"] = warnings
    finished = upload.state != Upload.State.WORKING
    return Done("The file was received.", upload.get_absolute_url(), facts, quiet=finished)


class UploadPage(Page):
    route = "uploads/<upload>/"
    heading = "An uploaded file"
    upload: Upload

    def title(self) -> str:
        return f"Import of {self.upload.kind}: {self.upload}"

    def blocks(self) -> Iterator[Block]:
        upload = self.upload
        report = upload.report
        failures = job_failures(self, services.process_upload, upload_id=upload.pk)
        yield from failures or [Note(*STATES[Upload.State(upload.state)])]
        yield from snapshots.verdict(upload)
        if remarks := report.get("remarks"):
            yield Working(remarks, "Worth checking", open=True)
        if upload.state == Upload.State.PREVIEWED:
            yield from _cautions(upload.book)
            yield Buttons(self.button(ConfirmUpload))
        yield Facts(
            {
                "State": upload.state,
                "Rows read": upload.rows,
                "Problems found": report.get("problem_count", len(report.get("problems", ())))
                or None,
                "Columns not used": ", ".join(report.get("ignored", ())),
                "Approval": [Link("Open", url) for url in report.get("approval", ())] or None,
            }
        )
        if "problems" in report:
            yield Table(
                "Problems", report["problems"], {"Row": "row", "Field": "field", "Cause": "cause"}
            )
            kind = file_kinds[upload.kind]
            yield Buttons(self.button(ImportFile, "Try again", kind=kind), self.button(ReadAgain))
        elif report:
            columns = {name: itemgetter(at) for at, name in enumerate(report["columns"])}
            yield from snapshots.gone_and_skipped(upload)
            yield Table("First rows", report["sample"], columns)
            yield Table("Changes", report["changes"], {"Change": str}, empty="Nothing changes.")


class ReadAgain(Reading):
    """Previews the same file, with your word on what was ambiguous or missing."""

    route = "uploads/<upload>/read-again/"
    heading = "Read it again with other options"
    upload: Upload

    def file_kind(self) -> FileKind:
        return file_kinds[self.upload.kind]

    def check(self) -> None:
        services.check_refused(self.upload)

    def defaults(self) -> Json:
        return dict(self.upload.options)

    def run(self, data: Json) -> Done:
        return _outcome(self, services.read_again(self.user, self.upload, self.options(data)))


class ConfirmUpload(Operation):
    route = "uploads/<upload>/confirm/"
    heading = "Save this file"
    upload: Upload

    def check(self) -> None:
        services.check_previewed(self.upload)

    def run(self, data: Json) -> Done:
        return _outcome(self, services.confirm(self.user, self.upload, _token(self)))
