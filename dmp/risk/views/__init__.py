"""The app's doors, under the names that release 0.1.0 gave them."""

from dmp.risk.rules.coverage import curves_of
from dmp.risk.views.cash import AddCashItem, Cash, RecordResults, ReverseCashItem
from dmp.risk.views.margin import CHARTED_FACTORS, OverrideMargin, Risk, cluster_rows, risk_blocks

__all__ = [
    "CHARTED_FACTORS",
    "AddCashItem",
    "Cash",
    "OverrideMargin",
    "RecordResults",
    "ReverseCashItem",
    "Risk",
    "cluster_rows",
    "curves_of",
    "risk_blocks",
]
