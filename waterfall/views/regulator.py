"""Tells the approver of a booking or a recovery tool if the regulator has had no notice of it."""

from dmp.approvals.views import exhibits
from dmp.reports.views.regulator import for_the_approver
from dmp.web.blocks import Block
from waterfall.services import cover, regulator
from waterfall.services.assessments import CallAssessments
from waterfall.services.booking import BookWaterfall
from waterfall.services.last_resort import LastResort


def _before_booking(booking: BookWaterfall, on_form: bool) -> list[Block]:
    case, result = booking.run.case, booking.run.outcome
    due = regulator.occasions(case, cover.paid_by(result), result.total_uncovered)
    return for_the_approver(case.member, due)


def _before_a_tool(tool: CallAssessments | LastResort, on_form: bool) -> list[Block]:
    case = tool.case if isinstance(tool, CallAssessments) else tool.portfolio.case
    return for_the_approver(case.member, [regulator.RECOVERY_TOOLS[tool.kind]])


exhibits.add(BookWaterfall.kind, _before_booking)
for kind in regulator.RECOVERY_TOOLS:
    exhibits.add(kind, _before_a_tool)
