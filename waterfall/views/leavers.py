"""A member leaves: its notice, the day that it is flat, and its refund."""

from dmp.approvals.models import Approval
from dmp.approvals.services import propose
from dmp.core.documents import Json
from dmp.members.models import Member
from dmp.web.doors import MEMBERS, STAFF, Done, Operation
from dmp.web.fields import Day
from waterfall.services import leavers


class Resign(Operation):
    """Gives notice to leave the CCP. The contribution stays at risk until the member is flat."""

    route = "firms/<firm>/resign/"
    heading = "Give notice to resign"
    who = STAFF | MEMBERS
    firm: Member

    def check(self) -> None:
        leavers.check_resigning(self.user, self.firm)

    def run(self, data: Json) -> Done:
        leavers.resign(self.user, self.firm)
        return Done("The notice is recorded.")


class ConfirmFlat(Operation):
    route = "firms/<firm>/flat/"
    heading = "Confirm that it is flat"
    firm: Member
    flat_on = Day(label="Flat since")

    def defaults(self) -> Json:
        return {"flat_on": self.book.today()}

    def check(self) -> None:
        leavers.check_flat(self.firm)

    def run(self, data: Json) -> None:
        leavers.confirm_flat(self.user, self.firm, data["flat_on"])


class RefundLeaver(Operation):
    route = "firms/<firm>/refund/"
    heading = "Refund its contribution"
    firm: Member

    def run(self, data: Json) -> Approval:
        return propose(self.user, leavers.Refund(self.firm))
