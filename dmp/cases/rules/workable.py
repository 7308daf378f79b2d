"""What a case and its committees need of the rulebook."""

from collections.abc import Iterator

from dmp.cases.rules.timetable import CaseParameters
from dmp.core.workable import Finding, above, caution, in_order


def case_findings(rules: CaseParameters) -> Iterator[Finding]:
    yield from in_order(rules, "committee_least_members", "committee_most_members")
    yield from above(rules, "committee_most_members", 0, "nobody can take a seat")
    yield from above(rules, "margin_confidence", 0, "a margin is only the average result")
    if rules.porting_time.tzinfo:
        yield Finding("porting_time", "is a local time: give the zone in time_zone")
    if not rules.porting_days:
        yield caution(
            "porting_days",
            f"After a default later than {rules.porting_time:%H:%M}, clients have no time to port.",
        )
