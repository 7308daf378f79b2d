from collections.abc import Iterator
from datetime import timedelta

from django import forms
from django.utils import timezone

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.files import standing
from dmp.files.models import StandingApproval
from dmp.users.models import ApiToken
from dmp.web.blocks import Block, Buttons, Note, Table
from dmp.web.doors import Operation, Page, Subject, staff_only, subjects
from dmp.web.fields import Day, Line, Number, Pick
from dmp.web.values import Badge

subjects.add("standing_approval", Subject(staff_only(StandingApproval)))

USUAL_DAYS = 90


class Feeds(Page):
    route = "books/<book>/feeds/"
    heading = "Feeds"
    tab = ("data", 12)

    def blocks(self) -> Iterator[Block]:
        yield Note(
            "A feed sends files with a token that is limited to imports, which you create under "
            "Your account. With a standing approval, its margins need no second person while they "
            "stay within a tolerance."
        )
        yield Buttons(self.button(GrantStandingApproval))
        yield Table(
            "Standing approvals",
            self.book.standing_approvals.select_related("token", "requested_by", "approved_by"),
            {
                "Id": "pk",
                "Token": "token_name",
                "Kind": "kind",
                "Tolerance": "percent",
                "Ends on": "ends_on",
                "State": lambda each: Badge(each.state.label, "good" if each.is_in_force else ""),
                "Given by": lambda each: f"{each.requested_by} and {each.approved_by}",
                "Last used": "used_on",
                "Action": lambda each: (
                    None
                    if each.revoked_by_id
                    else self.button(RevokeStandingApproval, "Revoke", standing_approval=each)
                ),
            },
            empty="None: every margin file needs a second person.",
        )
        yield Table(
            "Import tokens",
            standing.import_tokens(),
            {
                "Id": "pk",
                "Name": "name",
                "User": "user",
                "May import": lambda token: ", ".join(token.import_kinds),
                "Expires": "expires_at",
            },
            empty="Nobody has one.",
        )


class _PickToken(Pick):
    def label_from_instance(self, token: ApiToken) -> str:
        return f"{token} ({token.user}: {', '.join(token.import_kinds)})"


class GrantStandingApproval(Operation):
    """Nothing changes until a second staff member approves."""

    route = "books/<book>/feeds/standing-approvals/"
    heading = "Give a standing approval"
    token = _PickToken(
        lambda door: standing.import_tokens().filter(expires_at__gt=timezone.now()), by="pk"
    )
    kind = forms.ChoiceField(
        choices=lambda: [(each, each) for each in standing.coverable_kinds()], label="Kind of file"
    )
    tolerance = Number(
        label="Tolerance, in percent",
        help_text="How far any one amount may move in a day. Beyond it the file waits.",
    )
    ends_on = Day(help_text="Its last day, within a year.")
    reason = Line()

    def check(self) -> None:
        if not standing.import_tokens().exists():
            raise Refused("First create a token that is limited to imports, under Your account.")

    def defaults(self) -> Json:
        return {} if self.api else {"ends_on": self.book.today() + timedelta(days=USUAL_DAYS)}

    def run(self, data: Json) -> Approval:
        kind = data.pop("kind")
        return propose(self.user, standing.StandingGrant(self.book, file_kind=kind, **data))


class RevokeStandingApproval(Operation):
    """From now on, each of this token's files waits for a second person."""

    route = "standing-approvals/<standing_approval>/revoke/"
    heading = "Revoke the standing approval"
    standing_approval: StandingApproval
    reason = Line()

    def check(self) -> None:
        standing.check_revocable(self.standing_approval)

    def run(self, data: Json) -> None:
        standing.revoke(self.user, self.standing_approval, data["reason"])
