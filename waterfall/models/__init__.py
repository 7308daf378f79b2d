from waterfall.models.bookings import Booking, Charge, Gain, Recovery, Run, Statement
from waterfall.models.calls import Call
from waterfall.models.fund import (
    FundRecord,
    Leaver,
    Measure,
    OwnResource,
    Sizing,
    StressResult,
    StressRun,
    UnfinishedStressImport,
)
from waterfall.models.last_resort import LastResortTrade
from waterfall.models.payments import Payment
from waterfall.models.settlement import (
    Disbursement,
    Instruction,
    Match,
    PaymentFile,
    SettlementDetails,
    StatementEntry,
)

__all__ = [
    "Booking",
    "Call",
    "Charge",
    "Disbursement",
    "FundRecord",
    "Gain",
    "Instruction",
    "LastResortTrade",
    "Leaver",
    "Match",
    "Measure",
    "OwnResource",
    "Payment",
    "PaymentFile",
    "Recovery",
    "Run",
    "SettlementDetails",
    "Sizing",
    "Statement",
    "StatementEntry",
    "StressResult",
    "StressRun",
    "UnfinishedStressImport",
]
