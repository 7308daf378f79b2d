from dmp.cases.registries import (
    follow_ups,
    liquidity,
    open_risks,
    recorded_losses,
    reopenings,
    stale_figures,
)
from dmp.risk.cash import lowest_balances
from dmp.risk.services import RecordingResumes, keep_recording, open_risk, results, staleness

follow_ups.add("daily results", keep_recording)
reopenings.add("daily results", RecordingResumes())
recorded_losses.add("daily results", results.evening_losses)
open_risks.fill(open_risk.last_known)
liquidity.fill(lowest_balances)
stale_figures.add("sensitivities", staleness.stale_in_case)
