"""A seed from its first file to its last statement."""

from functools import cache
from unittest.mock import patch

from django.db import transaction
from django.utils import timezone

from tests.accountant import checks, world
from tests.accountant.follower import follow_to_the_end
from tests.accountant.model.rulebooks import ASSESSMENTS, RULEBOOKS
from tests.accountant.moves import attempt, contested_auction, make_move, steer_loss
from tests.accountant.play import Play
from tests.accountant.steps import cases, files
from tests.snapshot import Snapshot


def finish(play, chores=False):
    play.note("Following what to do next")
    follow_to_the_end(play, chores)
    checks.everything(play)


def states(play):
    """Pauses after every move: first up to a booking, and then in its aftermath."""
    files.open_for_business(play)
    cases.declare(play, world.DEFAULTER)
    yield
    for _ in range(play.dice.randint(0, 24)):
        yield make_move(play)
    is_modelled = play.ccp.rules.is_modelled
    for each in play.groups() if is_modelled else ():
        yield attempt(play, contested_auction, [each])
    if is_modelled or play.chance(0.6):
        finish(play)
        play.note("After the booking")
        # These rulebooks differ in how survivors share, which a loss seldom shows by chance.
        for default in list(play.ccp.fund.bookings) if is_modelled else ():
            yield attempt(play, steer_loss, default, ["junior"])
            yield attempt(play, steer_loss, default, ASSESSMENTS)
        for _ in range(play.dice.randint(1, 12)):
            yield make_move(play)


@cache
def ccp_for(rulebook):
    """Its rows, which are built at their first use, and then its users' tokens."""
    tokens = {}
    return Snapshot(lambda: tokens.update(world.build(RULEBOOKS[rulebook]))), tokens


def play_seed(rulebook, seed, without=(), most_moves=None):
    """Leaves the database as it was. Gives the play, which knows what it reached."""
    rows, tokens = ccp_for(rulebook)
    play = Play(rulebook, seed, tokens, without)
    with patch.object(timezone, "now", lambda: play.now), transaction.atomic():
        rows.lay()
        try:
            for moves, _ in enumerate(states(play)):
                play.moves = moves
                if moves == most_moves:
                    break
            finish(play, chores=play.chance(0.25))
        except Exception as error:
            error.add_note("\n".join(play.log))
            replay = f"ACCOUNTANT_RULEBOOKS={rulebook} ACCOUNTANT_SEEDS={seed}"
            error.add_note(f"Replay: {replay} ACCOUNTANT_WITHOUT={','.join(sorted(without))}")
            raise
        transaction.set_rollback(True)
    return play
