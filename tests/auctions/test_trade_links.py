"""A trade belongs to its auction by key, whatever either is called."""

import sqlite3
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest
from django.apps import apps

from auctions.models import Auction, AuctionTrade, Invitation
from dmp.cases.models import Trade
from tests.auctions.test_rounds import again
from tests.processes import dmp, environment
from tests.releases.test_releases import unzipped


def links():
    return sorted(AuctionTrade.objects.values_list("auction__number", "trade__kind", "trade"))


def test_two_last_looks_of_one_title_keep_their_own_trades_also_when_migrated(default, staff):
    first = default.open()
    default.close()
    failed = again(default, first)
    default.close()
    awarded = again(default, failed)
    default.bid("ash", (6, -10_000, 10_000))
    default.award(awarded)
    title = staff.get(awarded)["title"]
    assert title == staff.get(failed)["title"]
    staff.post(failed, "take-up/", firm="COB", units=1, price=0)
    staff.post(awarded, "take-up/", firm="BAY", units=2)
    typed = staff.post(default.group(), "sales/", amount=0, reference=str(Auction.objects.last()))
    won, early, late, _ = Trade.objects.values_list("pk", flat=True)

    def shown(auction):
        return [int(row["trade"]) for row in staff.table(auction, "trades")]

    assert (shown(failed), shown(awarded)) == ([early], [won, late])
    reversal = staff.post(f"/trades/{typed['id']}/", "reverse/", reason="Keyed twice")
    assert "stays awarded" not in str(staff.get(reversal))

    booked = links()
    AuctionTrade.objects.all().delete()
    # 0.1.0 counted a take-up only in the round in which it was keyed.
    Invitation.objects.filter(auction__number=2).exclude(firm__code="COB").update(taken_up=0)
    Invitation.objects.filter(auction__number=3).exclude(firm__code="BAY").update(taken_up=0)
    import_module("auctions.migrations.0008_trades_by_key").link_trades(apps, None)
    assert links() == booked == [(2, "take_up", early), (3, "auction", won), (3, "take_up", late)]


@pytest.mark.long
def test_the_trade_that_release_0_1_0_awarded_finds_its_auction(tmp_path):
    kept = Path(__file__).parent.parent / "releases/0.1.0/sqlite"
    (tmp_path / "keys.json").write_bytes((kept / "keys.json").read_bytes())
    with closing(sqlite3.connect(tmp_path / "dmp.sqlite3")) as database:
        database.executescript(unzipped(kept / "database.sql.gz"))
    dmp("migrate", env=environment(tmp_path))
    with closing(sqlite3.connect(tmp_path / "dmp.sqlite3")) as database:
        linked = database.execute(
            "SELECT trade_id, number FROM auctions_auctiontrade "
            "JOIN auctions_auction ON auctions_auction.id = auction_id"
        )
        assert linked.fetchall() == [(1, 1)]
