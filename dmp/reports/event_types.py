from dmp.cases.event_types import CASE
from dmp.events.catalogue import declare
from dmp.events.resources import BOOK

declare(
    CASE,
    {
        "report.drafted": "A situation report was written, and waits for approval.",
        "report.issued": "A situation report was approved, and has its number.",
    },
)
# The first notice comes before there is a case.
declare(
    BOOK,
    {
        "regulator.notified": "A notice to the regulator was put on record.",
        "regulator.notice_withdrawn": "The record of a notice to the regulator was withdrawn.",
    },
)
