from dataclasses import replace

import numpy as np
import pytest

from drills.rules import sweep, sweep_waterfall
from tests.drills.books import RandomCcp

BY_CLASS = [
    ["defaulter_contribution", "defaulter_collateral"],
    ["no_bid"],
    ["assessments.no_bid"],
    ["dedicated"],
    {"sources": ["junior"], "sharing": "in_order"},
    {"sources": ["standard"], "sharing": "distance"},
    ["insurance"],
    ["second_dedicated", "assessments.standard", "senior"],
    ["assessments.senior"],
]


@pytest.fixture(
    params=[("eurex", None), ("bme", None), ("eurex", BY_CLASS)], ids=["eurex", "bme", "by class"]
)
def ccp(request):
    rulebook, layers = request.param
    return RandomCcp(12, 4, 60, rulebook, severity=0.5, layers=layers)


def every_case(ccp):
    """The plain way: each case's total and charges, by pair and scenario."""
    short = sweep_waterfall.shortfalls(ccp.resources, ccp.losses())
    first, second = ccp.resources.pairs
    joint = [short.of(first, at) + short.of(second, at) for at in range(ccp.scenarios)]
    taken = [sweep_waterfall.charges(ccp.resources, first, second, each) for each in joint]
    return np.sum(joint, axis=2).T, np.stack(taken, axis=1)


def test_charges_agree_with_the_exact_engine(ccp):
    _, taken = every_case(ccp)
    deep = np.argwhere(taken.any(axis=2))
    assert len(deep) > 100
    for pair, scenario in deep[np.random.default_rng(1).choice(len(deep), 60)]:
        defaulters = [side[pair] for side in ccp.resources.pairs if side[pair] < ccp.members]
        exact = ccp.exact_charges(defaulters, ccp.losses()[:, scenario])
        assert taken[pair, scenario, :-1] == pytest.approx(exact, abs=0.06, rel=0)


@pytest.mark.parametrize("members", [2, 12, 45])
@pytest.mark.parametrize("severity", [0.01, 0.2, 0.3, 0.6, 3])
def test_chunks_in_any_order_find_what_the_plain_way_finds(ccp, members, severity):
    ccp = replace(ccp, members=members, severity=severity)
    totals, taken = every_case(ccp)
    found = sweep.Findings.none(ccp.resources)
    for start in (40, 0, 20):
        found.merge(sweep.sweep(ccp.resources, ccp.losses(start, start + 20), start))
    assert found.worst == pytest.approx(totals.max(axis=1))
    assert found.charge == pytest.approx(taken.max(axis=(0, 1)), rel=1e-11)
    named = taken[found.charge_pair, found.charge_scenario, np.arange(members + 1)]
    assert named == pytest.approx(found.charge)
    depths = (totals > 0) + (totals > ccp.resources.depths[:, :, None] + 0.005).sum(axis=0)
    assert list(found.counts) == list(np.bincount(depths.ravel(), minlength=len(found.counts)))


def test_one_defaulters_gain_does_not_lessen_the_others_loss(ccp):
    losses = np.zeros_like(ccp.losses())
    losses[0, :, 0] = 5e9
    losses[1, :, 0] = -8e9
    assert sweep.sweep(ccp.resources, losses).worst_gross[0] == 5e9


def test_the_breaking_multiple_just_exhausts_the_fund(ccp):
    resources = ccp.resources
    found = sweep.sweep(resources, ccp.losses())
    pair = found.breaking.argmin()
    breaking = ccp.losses() * found.breaking[pair]
    beyond = sweep_waterfall.shortfalls(resources, breaking).totals
    total = sum(beyond[side[pair], found.breaking_scenario[pair]] for side in resources.pairs)
    assert total == pytest.approx(resources.depths[resources.fund_layer, pair])
    assert not sweep.sweep(resources, breaking * 0.999).counts[resources.fund_layer + 2 :].any()
