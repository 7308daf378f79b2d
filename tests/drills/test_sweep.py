from dataclasses import replace

import numpy as np
import pytest

from drills.rules import sweep
from tests.drills.books import RandomCcp


@pytest.fixture(params=["eurex", "bme"])
def ccp(request):
    return RandomCcp(12, 4, 60, request.param, severity=0.5)


def every_case(ccp):
    """The plain way: each case's total and charges, by pair and scenario."""
    short = sweep.residuals(ccp.resources, ccp.losses())
    first, second = ccp.resources.pairs
    joint = short[first] + short[second]
    taken = [
        sweep.charges(ccp.resources, first, second, joint[:, at]) for at in range(ccp.scenarios)
    ]
    return joint.sum(axis=2), np.stack(taken, axis=1)


def test_charges_agree_with_the_exact_engine(ccp):
    _, taken = every_case(ccp)
    deep = np.argwhere(taken.any(axis=2))
    assert len(deep) > 100
    for pair, scenario in deep[np.random.default_rng(1).choice(len(deep), 60)]:
        defaulters = [side[pair] for side in ccp.resources.pairs if side[pair] < ccp.members]
        exact = ccp.exact_charges(defaulters, ccp.losses()[:, scenario])
        assert taken[pair, scenario, :-1] == pytest.approx(exact, abs=0.06, rel=0)


@pytest.mark.parametrize("severity", [0.3, 0.6, 3])
def test_chunks_in_any_order_find_what_the_plain_way_finds(ccp, severity):
    ccp = replace(ccp, severity=severity)
    totals, taken = every_case(ccp)
    found = sweep.Findings.none(ccp.resources)
    for start in (40, 0, 20):
        found.merge(sweep.sweep(ccp.resources, ccp.losses(start, start + 20), start))
    assert found.worst == pytest.approx(totals.max(axis=1))
    assert found.charge == pytest.approx(taken.max(axis=(0, 1)))
    assert taken[found.charge_pair, found.charge_scenario, np.arange(13)] == pytest.approx(
        found.charge
    )
    assert (found.counts.sum(), found.counts[0]) == (totals.size, (totals == 0).sum())


def test_the_breaking_multiple_just_exhausts_the_fund(ccp):
    resources = ccp.resources
    found = sweep.sweep(ccp.resources, ccp.losses())
    pair = found.breaking.argmin()
    short = sweep.residuals(resources, ccp.losses() * found.breaking[pair])
    total = sum(short[side[pair], found.breaking_scenario[pair]].sum() for side in resources.pairs)
    assert total == pytest.approx(resources.depths[resources.fund_layer, pair])
    assert (
        sweep.sweep(resources, ccp.losses() * found.breaking[pair] * 0.999)
        .counts[resources.fund_layer + 2 :]
        .sum()
        == 0
    )
