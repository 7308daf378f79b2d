"""All pairs of 200 members under 5,000 scenarios, beside a plain Python waterfall."""

import json
import multiprocessing
import os
import resource
from statistics import median
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from drills.rules import sweep, sweep_waterfall
from tests.drills.books import RandomCcp

CHUNK = 500
SAMPLE = 50_000
ROUNDS = 3
CCP = RandomCcp(200, 11, 5000, severity=0.42)
RESOURCES = CCP.resources
OFFSETS = range(0, CCP.scenarios, CHUNK)
SAMPLED_LOSSES = CCP.losses(0, CHUNK)


def plain_waterfall(first, second, losses, resources, dedicated, contributions, fund):
    """One pro-rata fund in floats, which returns early when the defaulters' own money suffices."""
    left = max(sum(losses[0]) - resources[first], 0.0)
    left += max(sum(losses[1]) - resources[second], 0.0)
    if left <= 0:
        return None
    if (left := left - dedicated) <= 0:
        return None
    share = min(left / (fund - contributions[first] - contributions[second]), 3.0)
    charges = [contribution * share for contribution in contributions]
    charges[first] = charges[second] = 0.0
    return charges


def baseline_rate(pairs, scenarios):
    first, second = (side[pairs].tolist() for side in RESOURCES.pairs)
    own = (SAMPLED_LOSSES[side, scenarios, :-1].tolist() for side in (first, second))
    cases = list(zip(first, second, zip(*own, strict=True), strict=True))
    contributions = [*CCP.paid_in.tolist(), 0.0]
    resources = [*(CCP.collateral + CCP.paid_in).tolist(), 0.0]
    fund, dedicated = sum(contributions), CCP.ccp["dedicated"]
    start = perf_counter()
    for one, other, losses in cases:
        plain_waterfall(one, other, losses, resources, dedicated, contributions, fund)
    return len(cases) / (perf_counter() - start)


def chunk(offset):
    return sweep.sweep(RESOURCES, CCP.losses(offset, offset + CHUNK), offset)


def whole(mapping):
    start, found = perf_counter(), sweep.Findings.none(RESOURCES)
    for part in mapping(chunk, OFFSETS):
        found.merge(part)
    return found, perf_counter() - start


def deep_seconds():
    """All the time spent on depths and charges is laid on the deep cases."""
    seconds = 0
    for offset in OFFSETS:
        losses = CCP.losses(offset, offset + CHUNK)
        start = perf_counter()
        sweep.share_out(RESOURCES, sweep.Findings.none(RESOURCES), losses)
        seconds += perf_counter() - start
    return seconds


def deep_sample(dice):
    """Pairs and scenarios that reach survivors' contributions."""
    beyond = sweep_waterfall.shortfalls(RESOURCES, SAMPLED_LOSSES).totals
    first, second = RESOURCES.pairs
    pairs, scenarios = np.nonzero(beyond[first] + beyond[second] > RESOURCES.cushion)
    chosen = dice.integers(len(pairs), size=SAMPLE)
    return pairs[chosen], scenarios[chosen]


def rate_without_bounds(pairs, scenarios):
    """Every survivor's charge in every case: the floor, on a book where no bound bites."""
    short = sweep_waterfall.shortfalls(RESOURCES, SAMPLED_LOSSES)
    start = perf_counter()
    for batch in np.split(np.arange(SAMPLE), SAMPLE // 1000):
        first, second = (side[pairs[batch]] for side in RESOURCES.pairs)
        joint = short.of(first, scenarios[batch]) + short.of(second, scenarios[batch])
        sweep_waterfall.charges(RESOURCES, first, second, joint)
    return SAMPLE / (perf_counter() - start)


def one_round(dice, pool):
    found, seconds = whole(map)
    cases, deep_cases = int(found.counts.sum()), int(found.counts[2:].sum())
    baseline = baseline_rate(*(dice.integers(n, size=SAMPLE) for n in (len(found.worst), CHUNK)))
    deep = deep_sample(dice)
    deep_baseline = baseline_rate(*deep)
    return {
        "cases": cases,
        "deep_share": round(deep_cases / cases, 4),
        "one_worker_seconds": round(seconds, 2),
        "two_workers_seconds": round(whole(pool.imap_unordered)[1], 2),
        "peak_mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
        "baseline_cases_per_second": round(baseline),
        "deep_baseline_cases_per_second": round(deep_baseline),
        "deep_ratio_without_bounds": round(rate_without_bounds(*deep) / deep_baseline, 1),
        "deep_ratio": round(deep_cases / deep_seconds() / deep_baseline, 1),
        "ratio": round(cases / seconds / baseline, 1),
    }


def main():
    dice = np.random.default_rng(1)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        rounds = [one_round(dice, pool) for _ in range(ROUNDS)]
    print(json.dumps({name: median(each[name] for each in rounds) for name in rounds[0]}))


if __name__ == "__main__":
    main()
