from collections.abc import Iterator

from django.http import HttpResponse

from dmp.cases.evidence import export, is_large
from dmp.cases.models import Case
from dmp.store import keys
from dmp.web.blocks import Block, Buttons, Facts, Getter, Table
from dmp.web.doors import Download, Page
from dmp.web.exports import attachment
from dmp.web.values import Code


class Evidence(Page):
    route = "cases/<case>/evidence/"
    heading = "Evidence"
    tab = ("case", 90)
    case: Case

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(EvidencePack))
        yield Facts(
            {"Check it with": "dmp verify PACK --key KEY", "Public keys": keys.public_keys()}
        )
        columns: dict[str, Getter] = {
            "Calculation": lambda run: run,
            "Kind": lambda each: Code(each.kind),
            "Run at": "at",
        }
        yield Table(
            "Calculations",
            self.case.calculations.defer("input", "result"),
            columns,
            search=["title"],
        )


class EvidencePack(Download):
    """Holds every closed auction's bids, so it is for staff and auditors only."""

    route = "cases/<case>/evidence/pack/"
    heading = "Download the evidence pack"
    case: Case

    def title(self) -> str:
        return f"The evidence pack of {self.case}"

    def is_large(self) -> bool:
        return is_large(self.case)

    def file(self) -> HttpResponse:
        pack = export(self.user, self.case)
        return attachment(self.book, f"evidence {self.case.member.code}", "zip", pack)
