from dmp.cases.models.case import (
    CalculationRun,
    Case,
    CaseAccount,
    CaseGroup,
    FrozenMargin,
    InGroup,
    StepOwner,
)
from dmp.cases.models.positions import CashFlow, PendingTransfer, Position, PositionTransfer, Trade

__all__ = [
    "CalculationRun",
    "Case",
    "CaseAccount",
    "CaseGroup",
    "CashFlow",
    "FrozenMargin",
    "InGroup",
    "PendingTransfer",
    "Position",
    "PositionTransfer",
    "StepOwner",
    "Trade",
]
