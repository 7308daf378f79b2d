from dmp.cases.event_types import CASE
from dmp.events.catalogue import declare
from dmp.events.resources import BOOK

declare(
    BOOK,
    {
        "security.restored": "A security is accepted as collateral again.",
        "security.revoked": "A security is no longer accepted as collateral.",
        "valuation.done": "A day's collateral was valued.",
        "valuation.requested": "Staff asked for a valuation of collateral.",
    },
)
declare(
    CASE,
    {
        "collateral.sale_reversed": "A sale of the defaulter's collateral was reversed.",
        "collateral.sold": "Collateral of the defaulter was sold.",
    },
)
