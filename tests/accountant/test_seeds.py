"""The live case and the model agree to the cent, and no state is a dead end.

`ACCOUNTANT_SEEDS=7` replays a seed, and `ACCOUNTANT_SEEDS=0-499` plays a range; add
`-n 4 --dist load` to spread it. `ACCOUNTANT_WITHOUT=retry,reopen` leaves moves out, and
`ACCOUNTANT_ONLY=next_day,sell` all the others.
"""

import os
import re
from functools import cache
from random import Random
from unittest.mock import patch

import pytest
from django.db import transaction
from django.utils import timezone

from tests.accountant import world
from tests.accountant.game import play_seed
from tests.accountant.model.ccp import Ccp
from tests.accountant.model.rulebooks import RULEBOOKS
from tests.accountant.moves import WEIGHTS

pytestmark = pytest.mark.django_db

QUICK, EVERY_STATE = range(4), 48
# Between them they reach most outcomes.
VARIED = (4, 6, 12, 51, 52, 57, 58, 66, 68, 74)
MOST_SEEDS = 250
MOVES = {each.__name__ for each in WEIGHTS}
WITHOUT = set(os.environ.get("ACCOUNTANT_WITHOUT", "").split(","))
if only := os.environ.get("ACCOUNTANT_ONLY"):
    WITHOUT |= MOVES - set(only.split(","))


OUTCOMES = {
    *(f"{format} sold out" for format in ("two_way", "single_unit", "bond", "hedge", "quotes")),
    *(f"{format} partly sold" for format in ("two_way", "bond", "hedge")),
    *(f"{format} failed" for format in ("two_way", "single_unit", "bond", "hedge", "quotes")),
    *("result rejected", "bids lapsed", "run again", "last look", "outage", "auction cancelled"),
    *("bid withdrawn", "all-or-nothing line wins", "buy-in", "tear-up", "short cash settled"),
    *("client ports early", "client ports late", "client never ports", "surplus returned"),
    *("client joins after a trade", "repo of a cash taker", "repo of a cash provider"),
    *(f"{side} {kind}" for side in ("long", "short") for kind in world.USUAL),
    *(f"{each} reversed" for each in ("sale", "auction", "hedge", "expense", "payment", "call")),
    *("cash item reversed", "recovery reversed", "group reopened", "refusal"),
    *("fine", "claim", "claim collected", "assessment paid", "replenishment paid", "estate paid"),
    *("booked again", "later default booked first", "uncovered used"),
    *(f"{source} used" for r in RULEBOOKS.values() for layer in r.layers for source in layer),
}
UNDER_EACH_RULEBOOK = {"second_default", "leave", "recover", "standard used", "assessments used"}

# Outcomes that chance seldom reaches, with the only group to hold and the only moves to make.
RARE = [
    (
        "hedge sold out, hedge partly sold, hedge failed, hedge reversed, all-or-nothing line wins",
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


def seeds():
    if chosen := os.environ.get("ACCOUNTANT_SEEDS"):
        first, _, last = chosen.partition("-")
        return range(int(first), int(last or first) + 1)
    return QUICK


@pytest.fixture(scope="module")
def played(django_db_setup, django_db_blocker):
    """Plays a seed, once, in a CCP that is built for this module and then rolled back."""
    with django_db_blocker.unblock(), transaction.atomic():
        with patch.object(timezone, "now", lambda: world.START):
            tokens = world.build()

        def play(seed, moves=None, only=MOVES):
            return play_seed(seed, tokens, WITHOUT | (MOVES - set(only)), moves)

        yield cache(play)
        transaction.set_rollback(True)


@pytest.mark.parametrize("seed", seeds())
def test_the_accountants_agree(played, seed):
    assert played(seed).ccp.fund.bookings


@pytest.mark.long
def test_the_seeds_reach_every_move_and_outcome(played):
    """A change in the product can change a seed's course, so further ones are played at need."""
    missing = OUTCOMES | MOVES
    missing |= {(name, each) for name in RULEBOOKS for each in UNDER_EACH_RULEBOOK}

    def cross_off(play):
        missing.difference_update(play.reached, ((play.rulebook, each) for each in play.reached))

    for outcomes, group, moves in RARE:
        for seed in range(MOST_SEEDS):
            wanted = missing.intersection(outcomes.split(", "))
            if wanted and world.Business(Random(seed)).groups == [group]:
                cross_off(played(seed, only=tuple(moves.split())))
    for seed in [*VARIED, *range(MOST_SEEDS)]:
        if missing:
            cross_off(played(seed))
    assert not missing


@pytest.mark.long
def test_what_to_do_next_leads_on_from_every_state_of_a_seed(played):
    """Other seeds follow it from one or two of their states."""
    for moves in range(played(EVERY_STATE).moves):
        assert played(EVERY_STATE, moves).ccp.fund.bookings


def test_a_seed_replays_and_a_wrong_cent_shows_its_seed_and_moves(played, monkeypatch):
    def without_ids(lines):
        return [re.sub(r"/[\w-]*\d[\w-]*/", "/", line) for line in lines]

    right = played(3, 2)
    monkeypatch.setattr(Ccp, "collateral", lambda *key, true=Ccp.collateral: true(*key) + 1)
    with pytest.raises(AssertionError, match="They disagree") as failure:
        played.__wrapped__(3, 2)
    moves, replay = failure.value.__notes__
    assert "ACCOUNTANT_SEEDS=3" in replay
    assert without_ids(moves.splitlines()) == without_ids(right.log)[: len(moves.splitlines())]
    assert "/book/" in moves
