"""Reading the risk of each open position, so that any part of a book can be valued."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from dmp.cases.models import CaseGroup
from dmp.risk.models import ScenarioResult, Sensitivity
from dmp.risk.rules.by_position import Linear, OnCurve, PositionRisk
from dmp.risk.rules.contracts import Positions
from dmp.risk.rules.history import Array
from dmp.risk.services.estimates import simulate
from dmp.risk.services.positions import curve_sensitivities
from dmp.store.columns import among, in_chunks


def position_risk(
    portfolio: CaseGroup,
    quantities: Mapping[int, int],
    listed: Sequence[int],
    swaps: Mapping[str, Sequence[int]],
) -> PositionRisk:
    """Rows follow the order of `quantities`, whose ids must ascend. `listed` gives the rows of
    futures, options and shares, and `swaps` those of each currency's swaps."""
    ids = np.fromiter(quantities, int, len(quantities))
    held = np.fromiter(quantities.values(), float, len(quantities))
    with_results = ScenarioResult.objects.filter(instrument__group=portfolio.group_id)
    singly = np.isin(ids, list(with_results.values_list("instrument", flat=True)))
    singly[list(listed)] = True
    on_curves = _on_curves(portfolio, swaps)
    for each in on_curves:
        singly[each.rows] = False
    linear = _linear(ids, held, np.flatnonzero(~singly))
    summed = linear.gross()
    for each in on_curves:
        summed |= each.summed
    singles = dict(zip(ids[singly].tolist(), held[singly].tolist(), strict=True))
    covered = np.count_nonzero(np.diff(linear.values.indptr))
    count = int(covered) + sum(len(each.rows) for each in on_curves)
    simulation = simulate(portfolio, Positions(singles, summed, count))
    return PositionRisk(simulation, ids, held, singly, linear, on_curves)


def _on_curves(portfolio: CaseGroup, swaps: Mapping[str, Sequence[int]]) -> list[OnCurve]:
    summed: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for factor, value in curve_sensitivities(portfolio):
        # A file of zeros is how an account's figures are withdrawn.
        if value:
            summed[factor[:3]][factor] += value
    return [OnCurve(np.array(swaps[c]), dict(own)) for c, own in summed.items() if c in swaps]


def _linear(ids: Array, held: Array, rows: Array) -> Linear:
    stored = Sensitivity.objects.filter(instrument__in=among(ids[rows].tolist()))
    places: dict[str, int] = defaultdict(lambda: len(places))
    parts = [(rows[:0], rows[:0], held[:0])]
    for chunk in in_chunks(stored.values_list("instrument", "factor", "value")):
        instruments, factors, values = zip(*chunk, strict=True)
        columns = np.fromiter(map(places.__getitem__, factors), int, len(chunk))
        parts.append((ids.searchsorted(instruments), columns, np.array(values)))
    at, columns, gains = (np.concatenate(each) for each in zip(*parts, strict=True))
    cells = (gains * held[at], (at, columns))
    return Linear(list(places), scipy.sparse.csr_array(cells, shape=(len(ids), len(places))))
