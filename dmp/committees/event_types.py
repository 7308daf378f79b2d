from dmp.cases.event_types import CASE
from dmp.events.catalogue import declare
from dmp.events.resources import BOOK, MEMBER, itself

declare(MEMBER, {"seat.filled": "The firm named people for its committee seat."}, reader=itself)
declare(
    BOOK,
    {
        "seat.nominated": "A firm was nominated for a committee seat.",
        "seat.vacated": "A committee seat was vacated.",
    },
)
declare(
    CASE,
    {
        "committee.attended": "A person joined a committee's meeting.",
        "committee.convened": "A committee was convened.",
        "committee.decided": "The CCP decided on a committee's recommendation.",
        "committee.ended": "A committee's meeting ended.",
        "committee.minuted": "A minute was taken.",
    },
)
