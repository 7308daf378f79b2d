"""The live case and the model agree to the cent, and no state is a dead end.

`ACCOUNTANT_SEEDS=7` replays a seed, and `ACCOUNTANT_SEEDS=0-499` plays a range; add
`-n 4 --dist load` to spread it. `ACCOUNTANT_WITHOUT=retry,reopen` leaves moves out.
"""

import os
from functools import cache
from unittest.mock import patch

import pytest
from django.db import transaction
from django.utils import timezone

from tests.accountant import world
from tests.accountant.game import play_seed

pytestmark = pytest.mark.django_db

QUICK, LONG = range(4), range(4, 80)
WITHOUT = tuple(filter(None, os.environ.get("ACCOUNTANT_WITHOUT", "").split(",")))


def seeds():
    if chosen := os.environ.get("ACCOUNTANT_SEEDS"):
        first, _, last = chosen.partition("-")
        return range(int(first), int(last or first) + 1)
    return [*QUICK, *(pytest.param(seed, marks=pytest.mark.long) for seed in LONG)]


@pytest.fixture(scope="module")
def played(django_db_setup, django_db_blocker):
    """Plays a seed, once, in a CCP that is built for this module and then rolled back."""
    with django_db_blocker.unblock(), transaction.atomic():
        with patch.object(timezone, "now", lambda: world.START):
            tokens = world.build()
        yield cache(lambda seed, moves=None: play_seed(seed, tokens, WITHOUT, moves))
        transaction.set_rollback(True)


@pytest.mark.parametrize("seed", seeds())
def test_the_accountants_agree(played, seed):
    assert played(seed).ccp.fund.bookings
