"""What a bidder is shown and given, before and after it bids."""

import re

import pytest

from auctions.imports import read_ladder
from auctions.models import Auction
from dmp.core.errors import Invalid
from tests import markets
from tests.world import Api, add_user, amount


def signed_in(client, name):
    client.force_login(add_user(name), "django.contrib.auth.backends.ModelBackend")
    return client


def test_a_fine_is_given_as_an_amount_where_the_size_is_known(book, default):
    markets.add_swaps(book)
    markets.add_bonds(book)
    default.open(default.draft("PFI01", format="single_unit", cluster="EUR"))
    bonds = {"format": "bond", "units": 10, "risk_parameter": 100, "portfolio_margin": 900_000}
    default.open(default.draft("PBN01", **bonds))
    swaps, bonds = Api("bay").table("/books/live/", "open_auctions")
    assert "You are fined EUR 5,000,000.00" in swaps["if_you_miss_it"]
    assert "fined up to EUR 360,000.00" in bonds["if_you_miss_it"]
    template = Api("bay").fetch(bonds["auction"], "template/?export=csv")
    assert template.content == b"units,bid\r\n"


def test_a_winner_gets_its_lines_and_positions_and_nobody_else_the_direction(default, staff):
    auction = default.open()
    Auction.objects.update(side="ask")
    ash = default.bid("ash", (4, -100, 100), (2, -900, 90_000))
    assert [each[:17] for each in ash["warnings"]] == ["Line 2. Too wide:", "This leaves you 2"]
    bay = default.invitation("bay")
    staff.post(auction, "notices/", text="Mind the holiday.")
    assert "Mind the holiday." in Api("bay").get(bay)["notes"][0]
    assert staff.get(auction)["still_to_bid"] == "BAY, COB"
    default.close()
    assert "your_lines" not in Api("ash").get(ash)
    Api("ash").get(ash, "taken/", 409)
    staff.approved(auction, "award/")
    lines = Api("ash").table(ash, "your_lines")
    assert [(line["counts"], line["won"]) for line in lines] == [(True, 4), (False, 0)]
    assert Api("ash").get(ash, "unit/?export=json")[0]["Net LS Balance"] == -1000
    assert Api("ash").get(ash, "taken/?export=json")[0]["Net LS Balance"] == 4000
    assert amount(staff.table(auction, "trades")[0]["cash"]) == -400
    Api("bay").get(bay, "taken/", 409)
    assert not {"taken", "you_take", "your_lines"} & {*Api("bay").get(bay)}


def test_a_draft_shows_the_odd_rest(default, staff):
    assert staff.table(default.draft(), "odd_rest") == [
        {"instrument": "FUT 20301220", "quantity": 3}
    ]


def test_an_unapproved_bid_is_flagged_on_the_home_page(book, default):
    default.open()
    book.members.update(bids_need_approval=True)
    default.bid("ash", (6, -1, 1))
    [row] = Api("ash").table("/books/live/", "open_auctions")
    assert row["your_obligation"] == "A bid awaits approval"


def test_a_reviewed_bid_can_be_changed_without_typing_it_again(default, client):
    default.open()
    url = default.invitation("ash")["url"].removeprefix("/api/v1") + "enter/"
    pasted = "\n".join(f"1\t-{price}.1250\t{price}" for price in range(1, 8))
    review = signed_in(client, "ash").post(url, {"text": pasted}).content.decode()
    cells = dict(re.findall(r'name="(\w+_\d+)" value="(.*?)"', review))
    form = client.post(url, cells | {"change": ""}).context["form"]
    assert form["bid_7"].value() == "-7.1250"
    assert len(form.rows) == 11
    assert client.post(url, cells).status_code == 200


@pytest.mark.parametrize("pasted", [b"5\t-1\t2\tno\n\t-3\t4\tyes", b"5;-1;2\n;-3;4;TRUE"])
def test_an_all_or_nothing_line_can_be_pasted_without_a_header(pasted):
    lines = read_ladder(pasted, ["units", "bid", "ask", "all_or_nothing"])
    assert [(line.units, line.all_or_nothing) for line in lines] == [(5, False), (None, True)]


def test_a_bad_pasted_cell_is_named_by_its_own_row():
    with pytest.raises(Invalid, match=r"^row 2, bid: 'ten' is not a number"):
        read_ladder("\ufeff5\t-1\n3\tten".encode(), ["units", "bid"])
