from waterfall.models.bookings import Booking, Charge, Gain, Recovery, Run, Statement
from waterfall.models.calls import Call
from waterfall.models.fund import (
    FundRecord,
    Leaver,
    Measure,
    OwnResource,
    Sizing,
    StressResult,
    UnfinishedStressImport,
)
from waterfall.models.last_resort import LastResortTrade
from waterfall.models.payments import Payment

__all__ = [
    "Booking",
    "Call",
    "Charge",
    "FundRecord",
    "Gain",
    "LastResortTrade",
    "Leaver",
    "Measure",
    "OwnResource",
    "Payment",
    "Recovery",
    "Run",
    "Sizing",
    "Statement",
    "StressResult",
    "UnfinishedStressImport",
]
