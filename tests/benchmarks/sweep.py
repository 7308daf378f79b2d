"""All pairs of 200 members under 5,000 scenarios, beside a plain Python waterfall."""

import json
import multiprocessing
import os
import resource
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from drills.rules import sweep
from tests.drills.books import RandomCcp

CHUNK, SAMPLE = 500, 100_000
CCP = RandomCcp(200, 11, 5000, severity=0.42)


def plain_waterfall(first, second, losses, resources, dedicated, contributions, fund):
    """One pro-rata fund in floats, which returns early when the defaulters' own money suffices."""
    left = max(sum(losses[0]) - resources[first], 0.0) + max(
        sum(losses[1]) - resources[second], 0.0
    )
    if left <= 0:
        return None
    if (left := left - dedicated) <= 0:
        return None
    share = min(left / (fund - contributions[first] - contributions[second]), 3.0)
    charges = [contribution * share for contribution in contributions]
    charges[first] = charges[second] = 0.0
    return charges


def baseline_rate(pairs, scenarios, losses):
    first, second = (side[pairs].tolist() for side in CCP.resources.pairs)
    cases = list(
        zip(
            first,
            second,
            zip(losses[first, scenarios].tolist(), losses[second, scenarios].tolist(), strict=True),
            strict=True,
        )
    )
    contributions = [*CCP.paid_in.tolist(), 0.0]
    resources = [*(CCP.collateral + CCP.paid_in).tolist(), 0.0]
    fund = sum(contributions)
    dedicated = CCP.ccp["dedicated"]
    worst = [0.0] * len(contributions)
    start = perf_counter()
    for one, other, own in cases:
        if charges := plain_waterfall(one, other, own, resources, dedicated, contributions, fund):
            worst = [new if new > old else old for new, old in zip(charges, worst, strict=True)]
    return len(cases) / (perf_counter() - start)


def chunk(start):
    return sweep.sweep(CCP.resources, CCP.losses(start, start + CHUNK), start)


def whole(mapping):
    start = perf_counter()
    found = sweep.Findings.none(CCP.resources)
    for part in mapping(chunk, range(0, CCP.scenarios, CHUNK)):
        found.merge(part)
    return found, perf_counter() - start


def deep_cases(short):
    """Those that reach survivors' contributions."""
    beyond = short.sum(axis=2)
    first, second = CCP.resources.pairs
    totals = beyond[first] + beyond[second]
    pair, scenario = np.nonzero(totals > CCP.resources.depths[0][:, None])
    return sweep.Cases(pair, scenario, totals[pair, scenario])


def deep_rates():
    """Chunk by chunk, as the product runs: with its skipping, and with every charge worked out."""
    count, seconds, charged, charging = 0, 0.0, 0, 0.0
    for offset in range(0, CCP.scenarios, CHUNK):
        losses = CCP.losses(offset, offset + CHUNK)
        start = perf_counter()
        short = sweep.residuals(CCP.resources, losses)
        seconds += perf_counter() - start
        cases, start = deep_cases(short), perf_counter()
        sweep.assess(CCP.resources, sweep.Findings.none(CCP.resources), short, cases)
        count = count + len(cases.pair)
        seconds = seconds + perf_counter() - start
        some = slice(0, None, max(len(cases.pair) // sweep.BATCH, 1))
        start = perf_counter()
        first, second = (side[cases.pair[some]] for side in CCP.resources.pairs)
        scenario = cases.scenario[some]
        sweep.charges(
            CCP.resources, first, second, short[first, scenario] + short[second, scenario]
        ).max(axis=0)
        charged = charged + len(first)
        charging = charging + perf_counter() - start
    return count / seconds, charged / charging


def main():
    found, one_worker = whole(map)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    with multiprocessing.Pool(2) as pool:
        two_workers = whole(pool.imap_unordered)[1]
    cases = int(found.counts.sum())
    dice = np.random.default_rng(1)
    losses = CCP.losses(0, CHUNK)
    baseline = baseline_rate(
        dice.integers(len(found.worst), size=SAMPLE), dice.integers(CHUNK, size=SAMPLE), losses
    )
    deep = deep_cases(sweep.residuals(CCP.resources, losses))
    chosen = dice.integers(len(deep.pair), size=SAMPLE // 5)
    deep_baseline = baseline_rate(deep.pair[chosen], deep.scenario[chosen], losses)
    deep_rate, unskipped_rate = deep_rates()
    figures = {
        "cases": cases,
        "deep_share": round(float(found.counts[2:].sum() / cases), 4),
        "one_worker_seconds": round(one_worker, 2),
        "two_workers_seconds": round(two_workers, 2),
        "peak_mb": round(peak),
        "baseline_cases_per_second": round(baseline),
        "deep_baseline_cases_per_second": round(deep_baseline),
        "deep_ratio_without_skipping": round(unskipped_rate / deep_baseline, 1),
        "deep_ratio": round(deep_rate / deep_baseline, 1),
        "ratio": round(cases / one_worker / baseline, 1),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
