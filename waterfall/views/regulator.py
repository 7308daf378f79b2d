"""Tells the approver of a booking or a recovery tool if the regulator has had no notice of it."""

from dmp.approvals.proposals import Proposal
from dmp.approvals.views import exhibits
from dmp.reports.views.regulator import for_the_approver
from dmp.web.blocks import Block
from waterfall.services import regulator
from waterfall.services.booking import BookWaterfall


def _before(step: Proposal, on_form: bool) -> list[Block]:
    return for_the_approver(*found) if (found := regulator.called_for(step)) else []


for kind in (BookWaterfall.kind, *regulator.RECOVERY_TOOLS):
    exhibits.add(kind, _before)
