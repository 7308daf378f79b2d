"""No step of bidding ends on a page with no way on, and nothing that was typed is lost."""

from decimal import Decimal

import pytest
from django import forms
from django.contrib.sessions.models import Session
from django.test import Client

from auctions import access
from auctions.imports import read_ladder
from auctions.models import PendingBid, Submission
from dmp.core.errors import Invalid
from dmp.web.fields import Number
from tests.desks import desk_of, words
from tests.flows import ladder
from tests.pages import Browser, Form
from tests.world import PASSWORD, Api, add_user

LINE = {"units_1": 6, "bid_1": "-4,321.50", "ask_1": "4,321.50"}


@pytest.fixture
def url(default):
    default.open()
    add_user("ash2", firm="ASH")
    return desk_of("ASH")


def send(name, url, *lines, **more):
    sent = Api(name).post(url, "bids/", lines=ladder(*lines), **more)
    return sent["url"].removeprefix("/api/v1")


def test_a_pending_bid_says_what_it_replaces_and_what_became_of_it(book, default, url):
    ash, colleague = Browser("ash"), Browser("ash2")
    send("ash", url, (6, -111, 111))
    book.members.update(bids_need_approval=True)
    first, second = (send("ash", url, (units, -222, 222)) for units in (3, 4))
    assert PendingBid.objects.waiting().count() == 1
    assert "was replaced by ash" in words(ash.client.get(first))
    assert "was replaced" in Api("ash2").refused(first, "approve/")
    approving = colleague.form(second, "approve/")
    for said in ("minimum 6 units", "2 units short", "Replaces Version 1", "stands Units", "-111"):
        assert said in words(approving.page)
    approving.submit()
    assert "approved by ash2" in words(ash.client.get(second))

    withdrawal = ash.form(url, "withdraw/").submit().url
    page = words(ash.client.get(withdrawal))
    assert "stands until" in page and "the bid is withdrawn" not in page
    assert "A withdrawal awaits approval" in words(ash.client.get(url))
    colleague.form(withdrawal, "discard/").submit()
    assert "withdrawal was discarded by ash2" in words(ash.client.get(withdrawal))

    last = send("ash", url, (6, -333, 333))
    add_user("ash").roles.all().delete()
    assert "ash, who entered it, has left the firm" in words(colleague.client.get(last))
    assert Browser("bay").client.get(last).status_code == 404
    default.close()
    assert not access.pending_bids(add_user("ash2"))
    for each in (last, url):
        assert "Bidding ended before this bid was approved" in words(colleague.client.get(each))


def test_a_telephone_bid_ends_in_words_and_without_its_prices(staff, url):
    manager, approver = Browser("manager"), Browser("approver")

    def key():
        return manager.form(url, "telephone/").submit(approver="approver", **LINE).url

    stale = key()
    send("ash", url, (6, -111, 111))
    for each in (stale, f"{stale}approve/"):
        page = words(approver.client.get(each))
        assert "enter this again" in page and "replacing version" not in page
    keyed = key()
    shown = approver.form(keyed, "approve/")
    assert "Replaces Version 1" in words(shown.page) and "-111" not in words(shown.page)
    shown.submit()
    page = words(manager.client.get(keyed))
    assert "It was received as version 2" in page and "4,321" not in page
    by_v2 = Api("manager").get(f"/api/v2{keyed}")
    assert (by_v2["state"], by_v2["lines"]) == ("approved", None)
    assert Api("manager").get(f"/api/v2{stale}")["state"] == "lapsed"


def test_a_withdrawal_that_a_colleague_overtook_takes_one_more_click(url):
    send("ash", url, (6, -111, 111))
    form = Browser("ash").form(url, "withdraw/")
    send("ash2", url, (7, -222, 222), replaces=1)
    again = form.then(form.submit(200))
    assert "Not withdrawn" in words(again.page) and "-222" in words(again.page)
    again.submit()
    assert Submission.objects.last().withdrawn


def test_a_ladder_outlives_the_sign_in(url):
    client = Client(enforce_csrf_checks=True)

    def sign_in(address="/sign-in/"):
        return (
            Form(client, address, client.get(address)).send(username="ash", password=PASSWORD).url
        )

    def form_at(address):
        return Form(client, address, client.get(address))

    sign_in()
    desk = form_at(url)
    review = desk.then(desk.submit(200, **LINE))
    Session.objects.all().delete()
    to_sign_in = review.submit().url
    assert "4,321" not in str(Session.objects.get().get_decoded())
    resumed = form_at(sign_in(to_sign_in))
    assert "your sign-in had ended" in words(resumed.page)
    assert resumed.filled["bid_1"] == ["-4,321.50"] and not Submission.objects.exists()

    # Signing in again in another tab outdates the form's token.
    review = resumed.then(resumed.submit(200))
    Session.objects.all().delete()
    sign_in()
    resumed = form_at(review.submit().url)
    resumed.then(resumed.submit(200)).submit()
    assert access.unseal(Submission.objects.get()).lines[0].bid == Decimal("-4321.5")


def test_typed_cells_follow_the_decimal_mark_and_an_unknown_column_is_named(url):
    form, typed = Browser("ash").form(url, "enter/"), {"units_1": 1, "bid_1": "-1.121", "ask_1": 0}
    assert "you receive EUR 1,121 and" in words(form.submit(200, **typed, decimal=","))
    assert "you receive EUR 1.121 and" in words(form.submit(200, **typed, decimal="."))
    assert 'name="reading-bid_1" value="-1121"' in form.submit(400, **typed).text
    pasted = "units,bid,ask,limit\n6,-1,1,3"
    assert '"limit" was not read' in words(form.submit(200, text=pasted))
    with pytest.raises(Invalid, match="Preis: is no column of this bid, which has units, bid"):
        read_ladder(b"units,Preis\n5,-100", ["units", "bid"])


@pytest.mark.parametrize(
    ("typed", "picked", "read"),
    [
        ("1.121", "1.1210", Decimal("1.121")),
        ("1.121", "1121", 1121),
        ("1.121", "", None),
        ("2.121", "1121", None),
        ("1.12", "1121", Decimal("1.12")),
    ],
)
def test_any_number_with_two_readings_offers_both(typed, picked, read):
    class Trade(forms.Form):
        price = Number()

    form = Trade({"price": typed, "reading-price": picked})
    assert form.is_valid() == (read is not None)
    assert form.cleaned_data.get("price") == read
    assert str(form["price"]).count('type="radio"') == (0 if read else 2)
