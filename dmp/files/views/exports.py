"""The page that waits for a large file, and its download."""

from collections.abc import Iterator

from django.http import HttpResponse

from dmp.files import exports
from dmp.files.models import Export
from dmp.web.blocks import Block, Buttons, Facts, Note
from dmp.web.doors import ANYONE, Download, Page, Subject, subjects
from dmp.web.values import Button

subjects.add("export", Subject(lambda user: Export.objects.filter(asked_by=user)))

TONES = {Export.State.WORKING: "next", Export.State.READY: "good"}


class ExportPage(Page):
    """`state` is working, ready, failed or expired. Only the user who asked can see it."""

    route = "exports/<export>/"
    heading = "A file that you asked for"
    who = ANYONE
    export: Export

    def title(self) -> str:
        return f"Your file: {self.export}"

    def blocks(self) -> Iterator[Block]:
        export = self.export
        state = export.state_now
        yield Note(export.in_words, TONES.get(state, "bad"))
        if state == Export.State.READY:
            yield Buttons(self.button(ExportFile))
        elif state != Export.State.WORKING:
            yield Buttons(Button("Ask for it again", exports.source_url(export)))
        yield Facts(
            {
                "State": state.value,
                "size|Size in bytes": export.size,
                "Kept until": export.expires_at,
            }
        )


class ExportFile(Download):
    """Refused if the user has lost a role since asking, or can no longer open the source."""

    route = "exports/<export>/file/"
    heading = "Download the file"
    who = ANYONE
    export: Export

    def check(self) -> None:
        exports.check_ready(self.export)

    def file(self) -> HttpResponse:
        return exports.fetch(self.export)
