"""FpML and CRIF, from the import pages to a bidder's downloads."""

from django.db.models import F

from auctions.models import Auction
from dmp.market.models import Instrument
from dmp.risk.models import Sensitivity
from drills.world.feed import feed
from tests import markets
from tests.files.fpml_samples import LEI, document
from tests.files.test_crif import CRIF, values_in
from tests.files.test_positions import held, swaps_in
from tests.world import Api


def test_fpml_and_crif_are_imported(book, staff):
    url = "/books/live/imports/"
    refused = staff.send(f"/api/v1{url}swaps/", {"text": document(), "account": "COB/HOUSE"})
    assert (refused.status_code, b"Alder Example" in refused.content) == (400, True)
    again = f"/uploads/{book.uploads.first().pk}/"
    staff.post(staff.post(again, "read-again/", party=LEI), "confirm/")
    assert held() == {"A1": 1}
    assert Instrument.objects.get(code="A1").terms["payLegSpread"] == "2.125"
    feed(book, "fx_rates", [{"date": book.today(), "currency": "USD", "rate": "1.25"}])
    feed(book, "sensitivities", [{"instrument": "A1", "factor": "EUR 7Y", "value": 1}])
    crif = CRIF.replace("\nS,", "\nA1,")
    preview = staff.post(url, "sensitivities/", text=crif)
    assert "Converted at EUR 0.8 per USD" in str(staff.get(preview))
    stored = Sensitivity.objects.filter(instrument__code="A1").values_list("factor", "value")
    assert dict(stored.all()) == {"EUR 7Y": 1}
    staff.post(preview, "confirm/")
    assert {factor: round(value, 6) for factor, value in stored.all()} == {
        "EUR 10Y": -80.1,
        "EUR.EURIBOR.6M 10Y": -280,
        "FX GBP": -56,
    }


def test_a_bidders_fpml_and_crif_tell_no_more_than_its_csv(book, default, staff):
    markets.add_swaps(book)
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR", multiple=10)
    closes = default.clock.later(hours=1)
    auction = default.open(staff.post(plan, "auction/", units=10, distance=100, closes_at=closes))
    ash, url = Api("ash"), default.invitation("ash")

    def files(route):
        return [ash.fetch(url, f"{route}/?export={k}").content for k in ("csv", "fpml", "crif")]

    def mirror():
        Auction.objects.get().items.update(quantity=-F("quantity"))

    Auction.objects.update(side="bid")
    table, fpml, crif = shown = files("unit")
    assert swaps_in(fpml) == swaps_in(fpml, party="ASH") == swaps_in(table)
    assert all(f"Swaps as {name}" in str(ash.get(url)) for name in ("FpML", "CRIF"))
    Auction.objects.update(side="ask", units=20)
    mirror()
    assert files("unit") == shown
    mirror()
    Auction.objects.update(units=10)
    ash.fetch(url, "taken/?export=fpml", 409)
    Api("bay").fetch(url, "unit/?export=fpml", 404)
    default.bid("ash", (4, -10, 10))
    default.close()
    staff.approved(auction, "award/")
    taken = files("taken")
    assert swaps_in(taken[1]) == swaps_in(taken[0]) == {"H10": swaps_in(fpml)["H10"].times(4)}
    unit = values_in(crif)
    assert any(unit.values())
    assert all(abs(n - 4 * unit[f]) < 1e-4 for f, n in values_in(taken[2]).items())
    Sensitivity.objects.all().delete()
    assert b"no sensitivities for H10" in ash.fetch(url, "unit/?export=crif", 409).content
    assert "Swaps as CRIF" not in str(ash.get(url))
