"""What an upload's page says of a snapshot, and of a file that waits or skips rows."""

from collections.abc import Iterator
from datetime import date

from dmp.files import services
from dmp.files.models import Upload
from dmp.web.blocks import Block, Note, Table
from dmp.web.layout import Drawn, Headline, Headlines


def verdict(upload: Upload) -> Iterator[Block]:
    report, states = upload.report, Upload.State
    if report.get("outdated"):
        yield Note(services.OUTDATED, "bad")
    if report.get("doubts") and upload.state in (states.PREVIEWED, states.AWAITING_APPROVAL):
        yield Note(" ".join(["This file needs a second person.", *report["doubts"]]), "bad")
    if report.get("standing_approval"):
        yield Note("A standing approval took the place of the second person.")
    if report.get("mark"):
        covers = ", ".join(report["covers"]) or "the whole book"
        label = "Removed" if upload.state == states.SAVED else "Will be removed"
        yield Drawn(
            Headlines(
                Headline(
                    label,
                    report["removed"],
                    "not named in the file",
                    tone="bad" if report["doubts"] else "plain",
                ),
                Headline("Snapshot as of", date.fromisoformat(report["as_of"]), f"of {covers}"),
            )
        )


def gone_and_skipped(upload: Upload) -> Iterator[Block]:
    report = upload.report
    if report.get("mark"):
        columns = {"Account": "account", "Item": "item", "Size": "size"}
        yield Table("What goes", report["removals"], columns, empty="Nothing is removed.")
        if more := report["removed"] - len(report["removals"]):
            yield Note(f"{more:,} more go, which are not listed.", "bad")
    if skipped := report.get("skipped"):
        yield Table("Skipped", skipped, {"Code": str})
