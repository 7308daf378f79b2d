"""Bidding through v2."""

import json
import re
from uuid import uuid4

import pytest
from django.db import connection

from auctions.models import Auction
from auctions.services import chain
from dmp.api.endpoints import endpoints
from dmp.config.intake import BID_PATHS
from dmp.config.lanes import lane_for
from dmp.config.verify import receipt_faults
from dmp.core.signatures import Checker
from dmp.jobs.failures import BID_STEP
from dmp.store import keys
from drills.world.feed import feed
from tests.api.trading import Trading, euros, invitation_of
from tests.flows import ladder
from tests.v2 import V2
from tests.world import FUTURE, add_user, token_for


@pytest.fixture
def trading(book, clock):
    return Trading(book, clock)


def holds(document):
    return not receipt_faults(json.dumps(document).encode(), Checker(keys.public_keys()))


def test_every_step_of_a_bid_is_stamped_queued_and_marked_as_in_v1():
    id = str(uuid4())
    steps = ("send_bid", "withdraw_bid", "send_batch_bids", "approve_bid", "key_telephone_bid")
    for step in steps:
        v1, v2 = (f"/api/{v}/{re.sub(r'<.*>', id, endpoints[step].route)}" for v in ("v1", "v2"))
        assert v2.startswith(BID_PATHS)
        assert lane_for("POST", v2) is lane_for("POST", v1)
        assert BID_STEP.search(v2)[1] == id
    assert lane_for("POST", f"/api/v2/invitations/{id}/bids/") is not lane_for("POST", "/")


def test_a_bid_is_sent_retried_amended_and_withdrawn(trading, monkeypatch):
    auction = trading.open()
    ash = V2("ash", token_for("ash", "bid"))
    own = invitation_of(ash)
    bids, lines = f"{own}bids/", ladder((2, "-10000.50", 10_000))
    assert ash.get(own)["obligation"]["state"] == "no_bid"

    depths, append = [], chain.append
    monkeypatch.setattr(
        chain, "append", lambda bid: depths.append(len(connection.atomic_blocks)) or append(bid)
    )
    first = ash.post(bids, key="a", lines=lines)
    assert depths == [len(connection.atomic_blocks)], "a transaction would bar the group commit"
    assert first["bid"]["lines"] == [{"units": 2, "bid": "-10000.5", "ask": "10000"}]
    assert first["warnings"] == ["This leaves you 4 units short of your minimum."]
    assert first["units_short"] == 4
    assert holds(first["bid"]["receipt"])
    assert ash.get(own)["obligation"]["units_short"] == 4
    states = [V2(name).get(own)["obligation"]["state"] for name in ("ash-lead", "manager")]
    assert states == ["short", "bid_in"]
    assert ash.post(bids, 409, key="a", lines=ladder((3, -1, 1)))["code"] == "key_reused"

    add_user("ash2", firm="ASH")
    colleague, more = V2("ash2"), ladder((6, -9000, 9000))
    assert colleague.post(bids, 409, key="a", lines=more)["code"] == "outdated"
    assert colleague.post(bids, key="a", lines=more, replaces=1)["bid"]["version"] == 2
    assert ash.get(own)["obligation"]["state"] == "bid_in"
    assert ash.post(f"{own}withdraw/", replaces=2)["bid"]["withdrawn"]
    assert [each["sent_by"] for each in ash.rows(bids, limit=2)] == ["ash", "ash2", "ash"]
    [turnout] = trading.staff.rows(f"{auction}participants/", firm="ASH")
    assert turnout["progress"] == "withdrew"

    trading.close()
    assert ash.post(bids, 409, lines=lines, replaces=3)["code"] == "too_late"
    retry = ash.client.post(
        f"/api/v2/{bids}", {"lines": lines}, "application/json", headers={"Idempotency-Key": "a"}
    )
    assert (retry.json(), retry["Idempotent-Replayed"]) == (first, "true")
    counted = ash.get(f"{own}receipt/", version=1)
    assert len(counted["later"]) == 2
    assert holds(counted)
    assert not holds(counted | {"later": counted["later"][:1]})
    assert holds(ash.get(f"{own}commitment/"))


def test_bad_lines_are_named_and_a_likely_slip_is_asked_about(trading):
    trading.open()
    ash = V2("ash")
    bids = f"{invitation_of(ash)}bids/"
    for lines, field in (
        ([], "lines"),
        ([{"units": 1, "bid": "1,5", "ask": 2}], "lines[0].bid"),
        ([{"units": True, "bid": 1, "ask": 2}], "lines[0].units"),
        ([{"units": 1, "bid": 1, "ask": 2, "by": "BAY"}], "lines[0].by"),
        ([{"units": 1, "bid": 1}], "lines[0].ask"),
        (ladder((1, 1, 2)) * 201, "lines"),
    ):
        assert [each["field"] for each in ash.post(bids, 400, lines=lines)["problems"]] == [field]
    assert ash.post(bids, 400, key="é", lines=ladder((1, 1, 2)))["code"] == "invalid"
    far, farther = (ladder((6, price, price + 1)) for price in (10**9, 10**10))
    asked = ash.post(bids, 409, lines=far)
    assert asked["code"] == "confirmation_required"
    assert V2("ash-lead").post(bids, 403, lines=far)["code"] == "forbidden"
    assert ash.rows(bids) == []
    assert ash.post(bids, lines=far, accept_doubts=asked["accept_doubts"])["bid"]["version"] == 1
    assert ash.post(bids, lines=farther, checked=True)["bid"]["version"] == 2


def test_a_second_person_approves_a_colleagues_bid_or_a_telephone_bid(trading, book):
    trading.open()
    book.members.filter(code="ASH").update(bids_need_approval=True)
    add_user("ash2", firm="ASH")
    add_user("third", "staff")
    ash, colleague, lines = V2("ash"), V2("ash2"), ladder((6, -9000, 9000))
    own = invitation_of(ash)
    entered = ash.post(f"{own}bids/", lines=lines)
    assert (entered["bid"], entered["pending"]["state"]) == (None, "waiting")
    pending = f"invitations/pending/{entered['pending']['id']}/"
    assert colleague.rows(f"{own}pending-bids/") == [entered["pending"]]
    assert ash.get(own)["obligation"]["awaits_approval"]
    ash.post(f"{pending}approve/", 403)
    for stranger in (V2("bay"), V2("ash-lead"), trading.staff):
        stranger.get(pending, 404)
    assert colleague.post(f"{pending}approve/")["bid"]["sent_by"] == "ash"

    replaced, undo = (ash.post(f"{own}withdraw/")["pending"] for _ in range(2))
    assert ash.get(f"invitations/pending/{replaced['id']}/")["state"] == "replaced"
    assert ash.post(f"invitations/pending/{undo['id']}/discard/")["state"] == "discarded"

    keyed = trading.staff.post(f"{own}telephone/", lines=lines, approver="approver")["pending"]
    pending = f"invitations/pending/{keyed['id']}/"
    V2("third").get(pending, 404)
    assert trading.second.get(pending)["lines"] == keyed["lines"] != []
    trading.second.post(f"{pending}approve/")
    afterwards = trading.second.get(pending)
    assert (afterwards["state"], afterwards["lines"]) == ("approved", None)
    assert [(each["channel"], each["sent_by"]) for each in ash.rows(f"{own}bids/")] == [
        ("api", "ash"),
        ("telephone", None),
    ]


@pytest.mark.parametrize(("side", "sign"), [("bid", 1), ("ask", -1)])
def test_only_a_winner_learns_the_direction_and_nobody_the_unit_count(trading, side, sign):
    feed(trading.book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    auction = trading.draft(reserve="-24680")
    ash, bay, cob, lead = map(V2, ("ash", "bay", "cob", "ash-lead"))
    assert ash.rows("books/live/invitations/") == []
    Auction.objects.update(side=side)
    trading.approved(f"{auction}open/")
    own, bays, cobs = map(invitation_of, (ash, bay, cob))
    ash.post(f"{own}bids/", lines=ladder((10, -10_000, 10_000)))
    bay.post(f"{bays}bids/", lines=ladder((4, -13_579, 13_579)))

    [position] = ash.rows(f"{own}unit/")
    assert (position["quantity"], position["settlement_price"]) == (1000 * sign, "950")
    assert position["instrument"]["listed"]["expiry"] == "2030-12-20"
    assert str(1000 * sign).encode() in ash.fetch(f"{own}unit/file/", export="csv").content
    assert ash.get(own)["terms"]["units"] is None
    risk = ash.get(f"{own}risk/")
    assert (risk["greeks"][0]["delta"], risk["stated_margin"]) == (95_000 * sign, None)
    assert ash.get(f"{own}commitment/")["secret"] is None
    ash.get(bays, 404)
    ash.get(auction, 403)
    lead.get(f"{own}bids/", 403)
    assert lead.get(own)["obligation"]["units_short"] is None
    trading.staff.get(f"{own}bids/", 403)
    for sealed in ("bids/", "result/", "cut-offs/"):
        trading.staff.get(auction + sealed, 409)

    trading.close()
    ash.get(f"{own}result/", 409)
    assert ash.rows(f"{own}taken/") == []
    trading.approved(f"{auction}award/")
    won = ash.get(f"{own}result/")
    assert (won["units_won"], won["pays"]) == (10, euros(-100_000))
    assert won["takes"] == ("as_shown" if side == "bid" else "opposite")
    assert [each["quantity"] for each in ash.rows(f"{own}taken/")] == [10_000]
    for loser, invitation in ((bay, bays), (cob, cobs), (lead, own)):
        result = loser.get(f"{invitation}result/")
        assert (result["takes"], result["pays"], result["judgement"]["fine"]) == (None,) * 3
        assert loser.rows(f"{invitation}taken/") == []
    assert cob.get(f"{cobs}result/")["judgement"]["missed"] == 3
    [line] = bay.get(f"{bays}result/")["lines"]
    assert (line["won"], line["price"], line["counts"]) == (0, None, True)
    told = json.dumps([ash.get(own), won])
    assert not [each for each in ("BAY", "13579", "24680") if each in told]
