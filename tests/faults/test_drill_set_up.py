"""A drill is set up and played in many transactions, and a crash may come between any two."""

from contextlib import suppress

import pytest
from django.db import connection

from dmp.cases.models import Position
from dmp.core.errors import Refused
from dmp.ledger.services import balances
from dmp.members.models import Margin, Role
from drills import results
from drills.models import Drill
from drills.rules.scenario import read_scenario, shipped_text
from drills.services import building, control, desk
from drills.services.autopilot import Autopilot
from drills.world import feed
from tests.world import add_user

pytestmark = pytest.mark.usefixtures("really_committed")


def contents(book):
    held = Position.objects.filter(instrument__book=book)
    margins = Margin.objects.filter(group__book=book)
    return (
        sorted(held.values_list("account__label", "instrument__code", "quantity")),
        sorted(margins.values_list("account__label", "group__code", "cluster", "amount")),
        sorted(Role.objects.filter(member__book=book).values_list("member__code", "kind")),
        balances(book),
    )


def test_a_set_up_that_was_interrupted_ends_as_any_other(monkeypatch):
    defaulter = {"name": "XENON", "portfolios": ["equity", "swaps EUR"], "swaps": 5}
    changes = {"ccp": {"members": 6}, "participants": {"people": ["ALDER"]}}
    scenario = read_scenario(shipped_text("basic"), changes | {"defaults": [defaulter]})
    trainee = add_user("trainee")
    whole, broken = (building.create(None, scenario, trainee=trainee) for _ in range(2))
    building.build(whole)
    crashes, load = ["own_resources", "hedge_instruments", "collateral"], feed.load

    def crashing(book, kind, *arguments, **options):
        assert kind != "swaps" or not connection.in_atomic_block
        load(book, kind, *arguments, **options)
        if crashes[:1] == [kind]:
            raise MemoryError(crashes.pop(0))

    monkeypatch.setattr(feed, "load", crashing)
    while crashes:
        with pytest.raises(MemoryError):
            building.build(Drill.objects.get(pk=broken.pk))
        assert not trainee.roles.filter(member__book=broken.book)
    stopped = Drill.objects.get(pk=broken.pk)
    stopped.state = Drill.State.STOPPED
    with pytest.raises(Refused):
        control.check_resumable(stopped)
    building.build(broken)
    assert broken.state == Drill.State.RUNNING
    assert contents(broken.book) == contents(whole.book)


def test_simulated_staff_go_on_after_a_crash_between_request_and_approval(monkeypatch):
    approve, crashed = desk.approve, set()

    def crashing(by, request):
        if connection.vendor == "sqlite":
            assert not connection.connection.in_transaction
        if request.kind not in crashed:
            crashed.add(request.kind)
            raise MemoryError
        approve(by, request)

    monkeypatch.setattr(desk, "approve", crashing)
    drill = building.create(None, read_scenario(shipped_text("basic"), {"ccp": {"members": 6}}))
    while (drill := Drill.objects.get(pk=drill.pk)).state != Drill.State.FINISHED:
        with suppress(MemoryError):
            Autopilot(drill).play()
    outcome = results.summary(drill)
    assert (outcome["open_positions"], outcome["ledger_balanced"]) == (0, True)
    assert len(crashed) >= 4
