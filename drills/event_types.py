from dmp.events.catalogue import declare
from dmp.events.resources import BOOK

declare(
    BOOK,
    {
        "disclosure.removed": "A public disclosure was removed.",
        "disclosure.uploaded": "A public disclosure was uploaded.",
        "drill.built": "A drill's members and positions are ready.",
        "drill.controlled": "Staff paused, resumed or steered a drill.",
        "drill.created": "A drill was created.",
        "drill.finding": "A finding was noted.",
        "drill.finished": "A drill finished.",
        "drill.market": "A drill's market moved.",
        "drill.stopped": "A drill stopped at a refusal.",
        "drill.surprise": "A surprise happened in a drill, or found no occasion.",
        "stress_scenario.removed": "An imported stress scenario was removed.",
        "sweep.cancelled": "A stress sweep was cancelled.",
        "sweep.finished": "A stress sweep finished.",
        "sweep.started": "A stress sweep was started or resumed.",
    },
)
