"""Notices to the regulator: what is due, and the record of what was said."""

from collections.abc import Iterable, Iterator
from urllib.parse import urlencode

from django.db.models import QuerySet

from dmp.approvals.views import exhibits
from dmp.cases.models import Case
from dmp.cases.services.declaration import Declaration
from dmp.cases.situation import Situation
from dmp.cases.views.case import DeclareDefault
from dmp.cases.views.headlines import headlines
from dmp.core.documents import Json
from dmp.members.models import Member
from dmp.reports.models import Occasion, RegulatorNotice
from dmp.reports.rules import NoticeState, paragraphs
from dmp.reports.services import regulator
from dmp.web.blocks import Block, Buttons, Facts, Getter, Note, Table, Working
from dmp.web.doors import Done, Door, Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Choice, Line, Moment, Paragraph, Pick
from dmp.web.layout import Drawn
from dmp.web.values import Badge, Button, Link
from dmp.wording import moment

TONES = {
    NoticeState.DUE: "warn",
    NoticeState.OVERDUE: "bad",
    NoticeState.GIVEN: "good",
    NoticeState.LATE: "warn",
    NoticeState.EARLIER: "plain",
}

subjects.add("regulator_notice", Subject(staff_only(RegulatorNotice)))


def duties_table(page: Door, situation: Situation) -> Table:
    case = situation.case
    standings = regulator.standings(case, situation.cover, situation.steps)

    def action(occasion: Occasion) -> Button | None:
        wanted = standings[occasion] not in (NoticeState.GIVEN, NoticeState.LATE)
        offered = wanted and page.user.manages_defaults
        return Button("Record it", regulator.notice_url(case, occasion)) if offered else None

    columns: dict[str, Getter] = {
        "Occasion": "label",
        "State": lambda each: Badge(standings[each].value, TONES[standings[each]]),
        "Action": action,
    }
    return Table("notices_called_for|What the regulator must be told", standings, columns)


def notices_table(notices: QuerySet[RegulatorNotice]) -> Table:
    columns: dict[str, Getter] = {
        "Occasion": lambda each: Link(each.get_occasion_display(), each.get_absolute_url()),
        "Member": "member.code",
        "Given at": "given_at",
        "To": "to",
        "How": "how",
        "Withdrawn": lambda each: hasattr(each, "withdrawal"),
    }
    rows = notices.select_related("member", "withdrawal")
    return Table("Notices to the regulator", rows, columns, ["to", "content"], "None on record.")


def for_the_approver(member: Member, occasions: Iterable[Occasion]) -> list[Block]:
    """Only drawn, as v1's notes must stay what they were."""
    lines = regulator.warnings(member, occasions)
    return [Drawn(Note(line, "warn") for line in lines)] if lines else []


class NoticeForm(Operation):
    to = Line(label="Given to", help_text="The authority, and the person there.")
    how = Line(help_text="Such as by telephone, by mail or through its portal.")
    given_at = Moment(required=False, help_text="Empty for now.")
    content = Paragraph(label="What it said")

    def defaults(self) -> Json:
        last = RegulatorNotice.objects.filter(member__book=self.book).last()
        return {"to": last.to, "how": last.how} if last and not self.api else {}


class RecordEarlyNotice(NoticeForm):
    """Tell the regulator before you declare a default, and record here what you said. The platform
    sends nothing. The record joins the case once there is one."""

    route = "books/<book>/regulator-notices/"
    heading = "Record a notice before declaring"
    member = Pick(lambda door: door.book.members.active().clearing())
    field_order = ["member"]

    def blocks(self) -> Iterator[Block]:
        waiting = RegulatorNotice.objects.filter(member__book=self.book, member__default_case=None)
        if waiting.exists():
            yield notices_table(waiting)

    def run(self, data: Json) -> Done:
        notice = regulator.record_notice(self.user, occasion=Occasion.DECLARATION, **data)
        told = f"{notice.to}, {notice.how}, {moment(notice.given_at)}"[:200]
        query = urlencode({"member": notice.member.code, "regulator_notice": told})
        declare = f"{DeclareDefault.url(book=self.book)}?{query}"
        url = notice.get_absolute_url() if self.api else declare
        return Done("The notice is on record.", url, {"id": str(notice.pk)})


class RecordNotice(NoticeForm):
    """Record what the regulator was told, once you have told it. The platform sends nothing."""

    route = "cases/<case>/regulator-notices/"
    heading = "Record a notice to the regulator"
    case: Case
    occasion = Choice(Occasion.choices)
    field_order = ["occasion"]

    def defaults(self) -> Json:
        return super().defaults() | {"occasion": self.request.GET.get("occasion")}

    def blocks(self) -> Iterator[Block]:
        if self["occasion"].value() == Occasion.DECLARATION:
            case = self.case
            said = {"The declaration says": case.regulator_notice}
            yield Facts(said | {"Declared at": regulator.declared_at(case)})
        else:
            found = headlines(Situation(self.case))
            yield Facts({each.label: each.value for each in found}, "The figures now")

    def run(self, data: Json) -> Done:
        notice = regulator.record_notice(self.user, self.case.member, **data)
        return Done("The notice is on record.", notice.get_absolute_url(), {"id": str(notice.pk)})


class NoticeRecord(Page):
    route = "regulator-notices/<regulator_notice>/"
    heading = "A notice to the regulator"
    regulator_notice: RegulatorNotice

    def title(self) -> str:
        return str(self.regulator_notice)

    def blocks(self) -> Iterator[Block]:
        notice = self.regulator_notice
        if undone := getattr(notice, "withdrawal", None):
            yield Note(f"Withdrawn by {undone.by} on {moment(undone.at)}: {undone.reason}", "bad")
        yield Facts(
            {
                "About": notice.member,
                "Given at": notice.given_at,
                "To": notice.to,
                "How": notice.how,
                "Recorded by": notice.recorded_by,
                "Recorded at": notice.recorded_at,
            }
        )
        yield Working(paragraphs(notice.content), "What it said", open=True)
        if not undone:
            yield Buttons(self.button(WithdrawNotice))


class WithdrawNotice(Operation):
    """For a record made wrongly. It stays on file, marked, and no longer counts as given."""

    route = "regulator-notices/<regulator_notice>/withdraw/"
    heading = "Withdraw the record"
    regulator_notice: RegulatorNotice
    reason = Line()

    def check(self) -> None:
        regulator.check_withdrawable(self.regulator_notice)

    def run(self, data: Json) -> None:
        regulator.withdraw(self.user, self.regulator_notice, data["reason"])


exhibits.add(Declaration.kind, lambda own, _: for_the_approver(own.member, [Occasion.DECLARATION]))
