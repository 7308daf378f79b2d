from dmp.cases.models.case import (
    CalculationRun,
    Case,
    CaseAccount,
    CaseGroup,
    FrozenMargin,
    InGroup,
    StepOwner,
)
from dmp.cases.models.positions import CashFlow, Position, PositionTransfer, Trade

__all__ = [
    "CalculationRun",
    "Case",
    "CaseAccount",
    "CaseGroup",
    "CashFlow",
    "FrozenMargin",
    "InGroup",
    "Position",
    "PositionTransfer",
    "StepOwner",
    "Trade",
]
