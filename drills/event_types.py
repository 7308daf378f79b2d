from dmp.events.catalogue import Resource, declare
from dmp.events.resources import BOOK
from drills.models import Finding, SignedReport

declare(
    BOOK,
    {
        "disclosure.removed": "A public disclosure was removed.",
        "disclosure.uploaded": "A public disclosure was uploaded.",
        "drill.built": "A drill's members and positions are ready.",
        "drill.controlled": "Staff paused, resumed or steered a drill.",
        "drill.created": "A drill was created.",
        "drill.finished": "A drill finished.",
        "drill.market": "A drill's market moved.",
        "drill.stopped": "A drill stopped at a refusal.",
        "drill.surprise": "A surprise happened in a drill, or found no occasion.",
        "practice.judged": "A member's practice bid was judged.",
        "practice.started": "A member began to practise on a fictional lot.",
        "stress_scenario.removed": "An imported stress scenario was removed.",
        "sweep.cancelled": "A stress sweep was cancelled.",
        "sweep.finished": "A stress sweep finished.",
        "sweep.started": "A stress sweep was started or resumed.",
    },
)
declare(
    Resource("finding", Finding),
    {
        "drill.finding": "A finding was noted.",
        "finding.changed": "A finding got another owner, date, status or note.",
        "finding.closed": "A finding was closed.",
        "finding.reopened": "A closed finding was opened again.",
    },
)
declare(
    Resource("drill_report", SignedReport),
    {"drill.signed_off": "A second staff member signed a drill's report."},
)
