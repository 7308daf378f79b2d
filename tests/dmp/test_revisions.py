"""A stored calculation replays under the rules that made it."""

import pytest

from auctions.calculations import replayed
from auctions.services import closing
from dmp.cases.models import CalculationRun, Case
from dmp.config.calculations import calculate
from dmp.config.verify import pack_faults
from dmp.core.calculations import REVISION
from dmp.core.errors import Invalid
from dmp.core.signatures import Checker

ALL_OR_NOTHING = {
    "calc": "auction",
    "format": "hedge",
    "side": "bid",
    "units": 10,
    "distance": 1,
    "participants": [{"id": "A", "min_units": 5}],
    "bids": [{"by": "A", "all_or_nothing": True, "bid": 90, "ask": 110}],
}


def test_every_stored_calculation_names_todays_revision(default):
    default.liquidate()
    default.book_loss()
    stored = {run.kind: run.input["revision"] for run in CalculationRun.objects.all()}
    assert stored.keys() >= {"auction", "close_out", "waterfall"}
    assert set(stored.values()) == {REVISION}


def test_a_document_gets_todays_rules_unless_it_was_stored_without_a_revision():
    def junior(document):
        return float(calculate(document)["participants"]["A"]["junior"])

    assert junior(ALL_OR_NOTHING) == junior({"input": ALL_OR_NOTHING, "expect": {}}) == 0
    assert junior(ALL_OR_NOTHING | {"revision": 1}) == 1
    assert junior({"input": ALL_OR_NOTHING, "result": {}}) == 1


def test_a_revision_from_a_later_release_is_refused():
    with pytest.raises(Invalid, match="revision"):
        calculate(ALL_OR_NOTHING | {"revision": REVISION + 1})


def test_an_auction_closed_without_a_revision_still_verifies_after_a_take_up(
    default, staff, monkeypatch
):
    def unnamed(*arguments, document=Case.document):
        return {key: value for key, value in document(*arguments).items() if key != "revision"}

    auction = default.open()
    default.bid("ash", (6, -10_000, 10_000))
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Case, "document", unnamed)
        earlier_release.setattr(closing, "calculated", lambda terms: replayed(terms.as_document()))
        default.award(auction)
    staff.post(auction, "take-up/", firm="BAY", units=1)
    assert pack_faults(staff.fetch(default.case, "evidence/pack/").content, Checker()) == []
