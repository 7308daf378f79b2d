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
from waterfall.models.payments import Payment

__all__ = [
    "Booking",
    "Call",
    "Charge",
    "FundRecord",
    "Gain",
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
