"""The live case and the model agree to the minor unit, and no state is a dead end.

`ACCOUNTANT_SEEDS=7` plays a seed and `ACCOUNTANT_SEEDS=0-499` a range, under every rulebook or
those of `ACCOUNTANT_RULEBOOKS=bme,ranked`; add `-n 4 --dist load` to spread it.
`ACCOUNTANT_SEEDS=all` plays on until every move and outcome is reached.
`ACCOUNTANT_WITHOUT=retry,reopen` leaves moves out, and `ACCOUNTANT_ONLY=next_day,sell` all others.
"""

import os
import re
from functools import cache
from itertools import product
from math import ceil
from random import Random

import pytest

from tests.accountant import world
from tests.accountant.game import play_seed
from tests.accountant.model.ccp import Ccp
from tests.accountant.model.rulebooks import RULEBOOKS
from tests.accountant.moves import WEIGHTS

pytestmark = pytest.mark.django_db

CHOSEN = os.environ.get("ACCOUNTANT_SEEDS", "")
PUBLISHED = ("bme", "eurex")
MODELLED = [name for name in RULEBOOKS if name not in PUBLISHED]
QUICK = [("eurex", 3), ("bme", 2), ("uniform-price", 22), ("incentive-pools", 31), ("ranked", 14)]
EVERY_STATE = ("bme", 48)
# Between them they reach most outcomes.
VARIED = [("bme", 4), ("eurex", 51), ("bme", 52), ("eurex", 57)]
FURTHER = [("bme", seed) for seed in (6, 12, 58, 66, 68, 74)]
MOST_SEEDS = 250
MOVES = {each.__name__ for each in WEIGHTS}
WITHOUT = set(os.environ.get("ACCOUNTANT_WITHOUT", "").split(","))
if only := os.environ.get("ACCOUNTANT_ONLY"):
    WITHOUT |= MOVES - set(only.split(","))


OUTCOMES = {
    *(f"{format} sold out" for format in ("two_way", "single_unit", "bond", "hedge", "quotes")),
    *("uniform sold out", "uniform partly sold", "uniform failed", "slices sold"),
    *("caps roll over 2 days", "caps roll over 30 days", "all-or-nothing line wins uniform"),
    *(f"{format} partly sold" for format in ("two_way", "bond", "hedge")),
    *(f"{format} failed" for format in ("two_way", "single_unit", "bond", "hedge", "quotes")),
    *("result rejected", "bids lapsed", "run again", "last look", "outage", "auction cancelled"),
    *("bid withdrawn", "all-or-nothing line wins hedge", "buy-in", "tear-up", "short cash settled"),
    *("client ports early", "client ports late", "client never ports", "surplus returned"),
    *("client joins after a trade", "repo of a cash taker", "repo of a cash provider"),
    *(f"{side} {kind}" for side in ("long", "short") for kind in world.USUAL),
    *(f"{each} reversed" for each in ("sale", "auction", "hedge", "expense", "payment", "call")),
    *("cash item reversed", "recovery reversed", "group reopened", "refusal"),
    *("fine", "claim", "claim collected", "assessment paid", "replenishment paid", "estate paid"),
    *("booked again", "later default booked first", "uncovered used"),
    *(f"{source} used" for r in RULEBOOKS.values() for source in r.sources),
}
UNDER_EACH_RULEBOOK = {"second_default", "leave", "recover", "standard used"}
UNDER_SOME = {
    *((name, "assessments used") for name in PUBLISHED),
    *((name, "assessed before") for name in MODELLED),
    *((name, "distance decides") for name in MODELLED if RULEBOOKS[name].sharing),
}

TWO_DEFAULTS = [("uniform-price", 19), ("incentive-pools", 28), ("ranked", 30)]
TWO_DEFAULTS_MOVES = (
    *("contested_auction", "steer_loss", "second_default", "next_day"),
    *("pay_call", "recover", "call_replenishment"),
)

# Outcomes that chance seldom reaches, with the only group to hold and the only moves to make.
RARE = [
    (
        "hedge sold out, hedge partly sold, hedge failed, hedge reversed, "
        "all-or-nothing line wins hedge",
        "PEQ01",
        "hedge go_on_with_auction reverse_trade",
    ),
    (
        "two_way partly sold, residual_loss, take_up, tear_up, tear-up, claim, claim collected",
        "PEQ01",
        "auction go_on_with_auction residual_loss take_up tear_up",
    ),
    ("cash_settle, short cash settled, short equity", "CASH", "cash_settle"),
    (
        "reverse_call, call reversed, reverse_recovery, recovery reversed",
        "PNF01",
        "crash call_assessments reverse_call recover reverse_recovery",
    ),
]


def games():
    if CHOSEN in ("", "all"):
        later = [*QUICK[1:-1], *VARIED]
        return [QUICK[0], QUICK[-1], *(pytest.param(*g, marks=pytest.mark.long) for g in later)]
    first, _, last = CHOSEN.partition("-")
    names = os.environ.get("ACCOUNTANT_RULEBOOKS")
    seeds = range(int(first), int(last or first) + 1)
    return list(product(names.split(",") if names else RULEBOOKS, seeds))


@cache
def played(rulebook, seed, moves=None, only=tuple(MOVES)):
    return play_seed(rulebook, seed, WITHOUT | (MOVES - set(only)), moves)


def rare_games(group, moves):
    for seed in range(MOST_SEEDS):
        rulebook = PUBLISHED[seed % 2]
        if world.Business(Random(seed), RULEBOOKS[rulebook]).groups == [group]:
            yield rulebook, seed, None, tuple(moves.split())


@pytest.mark.parametrize(("rulebook", "seed"), games())
def test_the_accountants_agree(rulebook, seed):
    assert played(rulebook, seed).ccp.fund.bookings


@pytest.mark.long
@pytest.mark.parametrize(("group", "moves"), [each[1:] for each in RARE])
def test_rare_moves_lead_to_the_same_charges(group, moves):
    assert played(*next(rare_games(group, moves))).ccp.fund.bookings


@pytest.mark.long
@pytest.mark.parametrize(("rulebook", "seed"), TWO_DEFAULTS)
def test_two_defaults_share_by_distance_and_within_the_caps(rulebook, seed):
    reached = played(rulebook, seed, None, TWO_DEFAULTS_MOVES).reached
    assert reached["assessed before"]
    assert reached["distance decides" if RULEBOOKS[rulebook].sharing else "junior used"]


@pytest.mark.long
@pytest.mark.skipif(CHOSEN != "all", reason="Needs ACCOUNTANT_SEEDS=all")
def test_the_seeds_reach_every_move_and_outcome():
    """A change in the product can change a seed's course, so further ones are played at need."""
    missing = OUTCOMES | MOVES | UNDER_SOME | set(product(RULEBOOKS, UNDER_EACH_RULEBOOK))

    def cross_off(play):
        missing.difference_update(play.reached, ((play.rulebook, each) for each in play.reached))

    for outcomes, group, moves in RARE:
        for game in rare_games(group, moves):
            if missing.intersection(outcomes.split(", ")):
                cross_off(played(*game))
    for game in TWO_DEFAULTS:
        cross_off(played(*game, None, TWO_DEFAULTS_MOVES))
    others = [(rulebook, seed) for seed in range(MOST_SEEDS) for rulebook in RULEBOOKS]
    for game in [*QUICK, *VARIED, *FURTHER, *others]:
        if missing:
            cross_off(played(*game))
    assert not missing


@pytest.mark.long
def test_what_to_do_next_leads_on_from_the_states_of_a_seed():
    """From three of them, or from all. Other seeds follow it from one or two."""
    count = played(*EVERY_STATE).moves
    for moves in range(0, count, 1 if CHOSEN == "all" else ceil(count / 3)):
        assert played(*EVERY_STATE, moves).ccp.fund.bookings


def test_a_seed_replays_and_a_wrong_cent_shows_its_seed_and_moves(monkeypatch):
    def without_ids(lines):
        return [re.sub(r"/[\w-]*\d[\w-]*/", "/", line) for line in lines]

    right = played("eurex", 3, 2)
    monkeypatch.setattr(Ccp, "collateral", lambda *key, true=Ccp.collateral: true(*key) + 1)
    with pytest.raises(AssertionError, match="They disagree") as failure:
        played.__wrapped__("eurex", 3, 2)
    moves, replay = failure.value.__notes__
    assert "ACCOUNTANT_RULEBOOKS=eurex ACCOUNTANT_SEEDS=3" in replay
    assert without_ids(moves.splitlines()) == without_ids(right.log)[: len(moves.splitlines())]
    assert "/book/" in moves
