"""What other apps use."""

from dmp.risk.rules.contracts import FX
from dmp.risk.services.by_position import position_risk
from dmp.risk.services.contracts import contracts_of, unit_sensitivities
from dmp.risk.services.estimates import (
    MarginEstimate,
    estimate,
    estimate_of,
    history,
    margin_of,
    override_margin,
    scenarios,
    simulate,
    simulated_margin,
    without_sensitivities,
)
from dmp.risk.services.positions import (
    clusters,
    holding_days,
    net_quantities,
    open_positions,
    positions_digest,
    sensitivities,
)
from dmp.risk.services.results import (
    NIGHT,
    CashItemReversal,
    RecordingResumes,
    add_cash_item,
    check_reversible,
    keep_recording,
    record_daily_results,
    record_each_evening,
)

__all__ = [
    "FX",
    "NIGHT",
    "CashItemReversal",
    "MarginEstimate",
    "RecordingResumes",
    "add_cash_item",
    "check_reversible",
    "clusters",
    "contracts_of",
    "estimate",
    "estimate_of",
    "history",
    "holding_days",
    "keep_recording",
    "margin_of",
    "net_quantities",
    "open_positions",
    "override_margin",
    "position_risk",
    "positions_digest",
    "record_daily_results",
    "record_each_evening",
    "scenarios",
    "sensitivities",
    "simulate",
    "simulated_margin",
    "unit_sensitivities",
    "without_sensitivities",
]
