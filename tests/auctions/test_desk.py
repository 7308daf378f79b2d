"""The bidder's desk: what it shows of the lot, what it keeps secret, and what it promises."""

import csv
import io
import re
from decimal import Decimal
from html import unescape

import pytest
from django.db import connection
from django.db.models import F
from django.test.utils import CaptureQueriesContext

from auctions.models import Auction, AuctionItem, KeptUnitRisk
from auctions.rulebooks import SECTION
from auctions.rules.formats import format_named
from auctions.rules.outlook import Outlook
from auctions.rules.prospects import Known
from auctions.rules.terms import Line
from auctions.services import unit_risk
from dmp.core.money import Money
from dmp.risk.models import Sensitivity
from tests import desks, markets
from tests.auctions.other_rules import set_rules
from tests.desks import desk_of, words
from tests.pages import Browser
from tests.world import Api, amount


def all_that_is_shown(name):
    """The desk, the form, the JSON, and every file that the desk links to."""
    client, url = Browser(name).client, desk_of("ASH")
    desk = client.get(url)
    files = {
        unescape(each) for each in re.findall(r'href="([^"]*export=(?:csv|json)[^"]*)"', desk.text)
    }
    assert len(files) >= 4
    shown = {each: client.get(url + each if each[0] == "?" else each) for each in files}
    assert {each.status_code for each in shown.values()} == {200}
    pages = (desk, client.get(f"{url}enter/"), Api(name).fetch(url))
    keys = r'name="(csrfmiddlewaretoken|one_time_key)" value="[^"]*"'
    return [re.sub(keys, "", each.text) for each in pages], {k: v.content for k, v in shown.items()}


def turn_round(units):
    """The opposite portfolio, of another size and margin, whose unit is shown just the same."""
    auction = Auction.objects.get()
    AuctionItem.objects.update(quantity=-F("quantity"))
    auction.side = "ask" if auction.side == "bid" else "bid"
    auction.settlement_value, auction.mid = -auction.settlement_value, 777 - auction.mid
    auction.units, auction.portfolio_margin = units, Decimal(31_415_926)
    auction.save()
    KeptUnitRisk.objects.all().delete()
    unit_risk.keep(auction)


def test_nothing_on_the_desk_betrays_the_direction_or_the_number_of_units(book, default):
    desks.add_options(book)
    default.open()
    default.bid("ash", (4, -100, 100), confirm=True)
    shown = all_that_is_shown("ash")
    turn_round(units=37)
    assert all_that_is_shown("ash") == shown

    page = Api("ash").get(desk_of("ASH"))
    margins = [amount(page[f"estimated_margin_of_{each}"]) for each in ("the_unit", "its_opposite")]
    assert min(margins) > 0 and margins[0] != margins[1]
    assert page["margin_of_the_unit"] is page["grading_scale"] is None
    future, call, _ = Api("ash").get(desk_of("ASH"), "unit/?export=json")
    assert (call["Settlement Price"], call["Multiplier"], call["Currency"]) == (
        "120.5",
        "10",
        "EUR",
    )
    # The risk is that of the unit as shown: short options lose if volatility rises.
    unchanged = page["grid"]["results"][4]
    assert unchanged["volatility_unchanged"] == 0
    assert unchanged["volatility_up_5"] * call["Net LS Balance"] > 0
    assert abs(future["Net LS Balance"]) == 1000


def test_a_hedge_shows_its_swap_the_same_whichever_way_the_ccp_trades(book, default, staff):
    markets.add_swaps(book)
    plan = staff.post(default.group("PFI01"), "hedges/", cluster="EUR", multiple=10)
    default.open(staff.post(plan, "auction/", units=10, distance=250))
    shown = all_that_is_shown("ash")
    turn_round(units=10)
    assert all_that_is_shown("ash") == shown
    page = Api("ash").get(desk_of("ASH"))
    [swap], [tenor, _] = page["unit_swaps"]["results"], page["tenor_ladder"]["results"]
    assert swap["direction"].startswith("Pay fixed" if tenor["eur"] > 0 else "Receive fixed")
    assert (amount(swap["notional"]), abs(tenor["eur"])) == (20_000_000, 18_000)


def test_swaps_show_their_terms_risk_and_scale_and_a_fine_is_stated(book, default, staff):
    markets.add_swaps(book)
    desks.add_payers(book)
    auction = default.open(default.draft("PFI01", **desks.SWAPS))
    ash, url = Browser("ash").client, desk_of("ASH")
    # The risk is that of the opening, and no request works it out again.
    Sensitivity.objects.update(value=0)
    desk = words(ash.get(url))
    assert re.search(r"S5 Pay fixed, receive OVERNIGHT EUR 250,000,000.00 [\d.]+% 2 Mar 2028", desk)
    assert "2Y 40,000 10Y -180,000 30Y 96,000 Total -44,000" in desk
    assert "Grading scale EUR 8,000,000.00" in desk
    priced = csv.DictReader(io.StringIO(ash.get(f"{url}unit/?prices=true").text))
    assert sum(Decimal(row["settlementValue"]) for row in priced) == -20_570_000

    default.bid("ash", (1, "-20570000.5"))
    assert 'value="-20,570,000.50"' in ash.get(url).text
    with CaptureQueriesContext(connection) as asked:
        assert "Bid is in" in ash.get(url, headers={"X-Refresh": "1"}).text
    heavy = [
        each["sql"] for each in asked if re.search("auctionitem|unitrisk|contrib", each["sql"])
    ]
    assert not heavy and len(asked) <= 18

    default.award(auction)
    result = words(Browser("bay").client.get(desk_of("BAY")))
    assert "Fine EUR 5,000,000.00" in result and "No bid: wholly junior" in result
    assert "no_bid" not in result


def test_a_slice_of_swaps_shows_its_part_of_the_risk_and_the_margin(book, default):
    markets.add_swaps(book)
    set_rules(book, "auctions", formats='{ swap = ["uniform"] }')
    default.open(default.draft("PFI01", **desks.SWAPS | {"format": "uniform", "units": 10}))
    page = Api("ash").get(desk_of("ASH"))
    assert [amount(row["notional"]) for row in page["unit_swaps"]["results"]] == [10_000_000] * 2
    assert page["tenor_ladder"]["results"][0] == {"tenor": "10Y", "eur": -18_000}
    assert amount(page["margin_of_the_unit"]) == amount(page["grading_scale"]) == 800_000
    assert Api("ash").fetch(desk_of("ASH"), "?export=xlsx").content.startswith(b"PK")


def test_a_two_way_fine_is_stated_after_the_close_out_and_on_the_statement(default, staff):
    auction = default.open()
    default.bid("ash", (6, -10_000, 10_000))
    default.award(auction)
    bay = Browser("bay").client
    early = words(bay.get(desk_of("BAY")))
    assert "This round costs a fine" in early and "5,000,000.00" not in early.partition("Terms")[0]
    assert bay.get(f"{desk_of('BAY')}?export=pdf").content.startswith(b"%PDF")
    default.sell_rest()
    staff.post(default.group(), "close/")
    assert amount(Api("bay").get(desk_of("BAY"))["fine"]) == 5_000_000
    default.book_loss()
    statement = default.statement("bay")
    assert amount(statement["fined"]) == 5_000_000
    assert [row["state"] for row in statement["fines_and_claims"]["results"]] == ["To be invoiced"]
    assert "fined" not in default.statement("ash")


def test_a_low_bond_line_is_not_called_valid_and_a_coordinator_sees_a_shortfall(book, default):
    markets.add_bonds(book)
    default.open(default.draft("PBN01", **desks.BONDS))
    url = desk_of("ASH")
    ash, lead, staff = (Browser(name).client for name in ("ash", "ash-lead", "manager"))
    default.bid("ash", (2, 989_000))
    assert "Short of the minimum" in words(lead.get("/books/live/"))
    seen = words(lead.get(url))
    assert "Short of the minimum" in seen and "989" not in seen and "Bid is in" not in seen
    assert "Short of" not in words(staff.get(url))
    default.bid("ash", (2, 989_000), (8, 900_000))
    desk = words(ash.get(url))
    assert "Bid is at risk" in desk and "bids below EUR 987,500.00 do not count" in desk
    assert "Valid" not in desk and "no risk figures for 1 position" in desk
    assert ash.get(f"{url}?export=pdf").content.startswith(b"%PDF")
    assert "at risk" not in words(lead.get(url))
    released = Api("ash").get(url)
    assert released["your_obligation"] == "Bid is in"
    assert {row["check"] for row in released["your_standing_bid"]["results"]} == {"Valid"}


@pytest.mark.parametrize(
    ("format", "line", "label", "said"),
    [
        ("two_way", {"bid": 90, "ask": 100}, "Counts", "Winning depends on others"),
        ("two_way", {"bid": 89, "ask": 100}, "Does not count", "Too wide"),
        ("hedge", {"bid": 90, "ask": 100}, "Counts", "It counts"),
        ("hedge", {"bid": 89, "ask": 100}, "At risk", "Wider than the distance"),
        ("bond", {"bid": 95}, "Depends on others", "within EUR 5.00 of the worst winning bid"),
        ("bond", {"bid": 94}, "At risk", "far below the guide value"),
        ("single_unit", {"bid": 90}, "Grade depends on others", "at most EUR 10.00 below"),
        ("single_unit", {"bid": 70}, "At risk", "part of your contribution"),
        ("uniform", {"bid": 69}, "At risk", "all of your contribution"),
    ],
)
def test_each_format_says_what_is_certain_of_a_line(format, line, label, said):
    announced = dict.fromkeys(("distance", "risk_parameter"), Decimal(10))
    known = Known("EUR", Decimal(100), announced, SECTION.shipped("eurex"), Money(2000, "EUR"))
    widest = Decimal(10) if format == "two_way" else None
    prospect = Outlook(list(format_named(format).prospects(known)), widest, 5).of(Line(**line))
    assert prospect.label == label and said in prospect.text
