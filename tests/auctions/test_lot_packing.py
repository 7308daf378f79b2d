from math import inf

import numpy as np
import pytest

from auctions.rules.lots import packing
from auctions.rules.lots.packing import Limits, Packer
from dmp.core.errors import Refused
from dmp.risk.rules import margin
from dmp.risk.rules.by_position import Profits

CONFIDENCE = 0.95


def seeded(seed, count):
    dice = np.random.default_rng(seed)
    loadings = dice.normal(0.4, 1, (count, 3)) * dice.lognormal(0, 0.5, (count, 1))
    return loadings @ (dice.standard_t(5, (3, 60)) * [[1], [0.5], [0.2]])


def partitions(rows):
    if not rows:
        yield []
        return
    for others in partitions(rows[1:]):
        yield [(rows[0],), *others]
        for at, lot in enumerate(others):
            yield [*others[:at], (rows[0], *lot), *others[at + 1 :]]


def judged(book, lots, limits, hedges):
    """How far the lots pass the largest margin, and their margins added up."""
    counts = [len(set(lot) - hedges) for lot in lots]
    if min(counts) < 1 or max(counts) > limits.positions:
        return inf, inf
    own = [margin(book[list(lot)].sum(axis=0), CONFIDENCE) for lot in lots]
    return round(sum(max(each - limits.margin, 0) for each in own), 9), sum(own)


def pack(book, limits, hedges=frozenset()):
    own = np.array([row for row in range(len(book)) if row not in hedges])
    found = Packer(Profits.of(book), limits, CONFIDENCE).pack(own, np.array([*hedges], int))
    assert sorted(np.concatenate(found.lots)) == list(range(len(book)))
    return found


def small_case(seed):
    book = seeded(seed, 7)
    whole = margin(book.sum(axis=0), CONFIDENCE)
    limits = [Limits(whole * 0.7), Limits(positions=3), Limits(whole * 0.5, 4)][seed % 3]
    return book, limits, {6} if seed % 2 else set()


@pytest.mark.parametrize("seed", range(12))
def test_small_books_are_split_as_well_as_by_brute_force(seed, monkeypatch):
    book, limits, hedges = small_case(seed)
    best = min(judged(book, lots, limits, hedges) for lots in partitions(list(range(7))))
    exact = pack(book, limits, hedges)
    assert exact.is_best
    assert judged(book, exact.lots, limits, hedges) == pytest.approx(best)

    monkeypatch.setattr(packing, "PACKED_EXACTLY", 0)
    searched = pack(book, limits, hedges)
    excess, total = judged(book, searched.lots, limits, hedges)
    assert not searched.is_best
    assert excess == pytest.approx(best[0], rel=0.02)
    assert total <= best[1] * 1.02


def test_a_large_book_keeps_its_offset_and_its_hedge_gets_the_risk_that_it_hedges():
    book = seeded(1, 3000)
    book = np.vstack([book, -0.6 * book.sum(axis=0)])
    whole = margin(book.sum(axis=0), CONFIDENCE)
    limits = Limits(whole * 0.3, 2500)
    found = pack(book, limits, {3000})
    excess, total = judged(book, found.lots, limits, {3000})
    assert (len(found.lots), excess) == (4, 0)
    assert total < whole * 1.01
    assert all(map(np.array_equal, found.lots, pack(book, limits, {3000}).lots))


def test_positions_of_unknown_risk_are_split_by_their_number():
    found = pack(np.zeros((1000, 1)), Limits(positions=300))
    assert [len(lot) for lot in found.lots] == [250] * 4


def test_limits_that_take_too_many_lots_are_refused():
    with pytest.raises(Refused, match="take 100 lots or more"):
        pack(seeded(0, 200), Limits(positions=2))
