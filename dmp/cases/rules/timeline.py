"""Which of a case's events tell its story. The rest are routine."""

MILESTONES = frozenset(
    {
        "case.declared",
        "case.amended",
        "porting.done",
        "porting.ended",
        "porting.extended",
        "committee.convened",
        "hedge.executed",
        "auction.opened",
        "auction.closed",
        "auction.awarded",
        "auction.set_aside",
        "auction.cancelled",
        "auction.outage",
        "trade.recorded",
        "collateral.sold",
        "waterfall.booked",
        "assessments.called",
        "replenishment.called",
        "call.unpaid",
        "recovery.booked",
        "measure.raised",
        "estate.paid",
        "report.issued",
    }
)
FAMILIES = ("group.", "regulator.")
# A recovery tool, a correction, and a step that no second person saw.
ENDINGS = (".done", "reversed", ".unapproved")


def is_routine(action: str) -> bool:
    return not (action in MILESTONES or action.startswith(FAMILIES) or action.endswith(ENDINGS))
