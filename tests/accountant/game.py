"""A seed from its first file to its last statement."""

from unittest.mock import patch

from django.db import transaction
from django.utils import timezone

from tests.accountant import checks, world
from tests.accountant.follower import follow_to_the_end
from tests.accountant.moves import make_move
from tests.accountant.play import Play
from tests.accountant.steps import cases, files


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
    if play.chance(0.6):
        finish(play)
        play.note("After the booking")
        for _ in range(play.dice.randint(1, 12)):
            yield make_move(play)


def play_seed(seed, tokens, without=(), most_moves=None):
    """Leaves the database as it was. Gives the play, which knows what it reached."""
    play = Play(seed, tokens, without)
    with patch.object(timezone, "now", lambda: play.now), transaction.atomic():
        try:
            for moves, _ in enumerate(states(play)):
                play.moves = moves
                if moves == most_moves:
                    break
            finish(play, chores=play.chance(0.25))
        except Exception as error:
            error.add_note("\n".join(play.log))
            replay = f"ACCOUNTANT_SEEDS={seed} ACCOUNTANT_WITHOUT={','.join(sorted(without))}"
            error.add_note(f"Seed {seed}, under {play.rulebook}. Replay: {replay}")
            raise
        transaction.set_rollback(True)
    return play
