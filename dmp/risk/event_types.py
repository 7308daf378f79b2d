from dmp.cases.event_types import CASE, PORTFOLIO
from dmp.events.catalogue import declare
from dmp.events.resources import BOOK

declare(
    CASE,
    {
        "cash.recorded": "An item was added to the cash ladder.",
        "cash.reversed": "An item of the cash ladder was reversed.",
        "results.recorded": "A day's profit and loss was recorded.",
        "risk.measured": "The margin of the open groups was estimated.",
    },
)
declare(PORTFOLIO, {"margin.overridden": "Staff stated a portfolio's margin."})
declare(BOOK, {"scenario_results.removed": "Imported scenario results were removed."})
