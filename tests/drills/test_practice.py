from datetime import date
from decimal import Decimal
from random import Random

import pytest
from django.apps import apps
from django.test import Client

from auctions.rules.formats import REGISTERED, TWO_WAY
from auctions.rules.terms import Line
from collateral.rulebooks import SECTION as COLLATERAL
from dmp.core.money import Money
from dmp.members.models import Member
from dmp.users.models import User
from drills.models import Drill, Exercise
from drills.rules.debrief import debrief
from drills.rules.exercises import GROUP, YOU, Lot, draw_lot
from drills.rules.market import EURO_AREA
from drills.rules.trial_pool import ASSETS, try_pool
from drills.services import control, practice
from tests.pages import Browser
from tests.v2 import V2
from tests.world import Api, add_user

RULEBOOKS = {
    "eurex": "EUR",
    "bme": "EUR",
    "uniform-price": "USD",
    "incentive-pools": "GBP",
    "ranked": "JPY",
}


def eur(amount):
    return Money.rounded(amount, "EUR")


def drawn(format, rulebook="eurex", seed=1, **options):
    both = {"rulebook": rulebook, "currency": RULEBOOKS[rulebook]}
    documents = (both | {"calc": name} for name in ("auction", "waterfall"))
    return Lot.model_validate(draw_lot(format, *documents, Random(seed), **options).as_json())


def at_the_guide(lot):
    ask = lot.guide if lot.is_two_sided else None
    return [Line(units=lot.min_units or 1, bid=lot.guide, ask=ask)]


@pytest.mark.parametrize("rulebook", RULEBOOKS)
def test_every_format_can_be_practised_under_every_rulebook(rulebook):
    for seed, format in enumerate(REGISTERED.values()):
        lot = drawn(format, rulebook, seed)
        found = debrief(lot, at_the_guide(lot))
        own, absent = found.with_bid.own, found.without.own
        assert (found.rank, own.won, own.missed) == (1, lot.min_units or 1, 0), format.name
        assert (absent.won, absent.missed) == (0, lot.min_units)
        assert bool(lot.min_units) == bool(lot.cost_of_missing()) != format.is_request
        assert found.with_bid.loss < found.without.loss
        assert found.saved.minor > 0
        assert found.with_bid.waterfall.from_survivors.minor > 0


def small_lot(side):
    """Ten units worth 100 each. The rival prices six, and the default has lost 1,000 so far."""
    auction = {
        "calc": "auction",
        "format": "two_way",
        "units": 10,
        "side": side,
        "max_spread": 40,
        "participants": [{"id": YOU, "min_units": 5}, {"id": "A", "min_units": 5}],
        "bids": [{"by": "A", "units": 6, "bid": 90, "ask": 110}],
        "parameters": {"fine_per_percent": 2},
    }
    waterfall = {
        "calc": "waterfall",
        "losses": {GROUP: 1000},
        "defaulter": {"collateral": 0, "contribution": 0, "margin": {GROUP: 1}},
        "members": [{"id": id, "contribution": 5000, "margin": {GROUP: 1}} for id in (YOU, "A")],
    }
    return Lot(
        format="two_way", unit="", guide=100, unit_margin=200, auction=auction, waterfall=waterfall
    )


@pytest.mark.parametrize(("side", "premium", "rank"), [("bid", 25, 1), ("ask", 80, 2)])
def test_a_debrief_worked_by_hand(side, premium, rank):
    found = debrief(small_lot(side), [Line(units=5, bid=95, ask=120)])
    # Five units at 95 beside the rival's five at 90; or four at 120 behind its six at 110.
    loss = 1000 + premium + (50 if side == "bid" else 60)
    assert (found.rank, found.with_bid.premium) == (rank, eur(premium))
    assert found.with_bid.share_of_loss == eur(Decimal(loss) / 2)
    # Four unsold units cost 50 each, the absent firm bears it all, and missing 50% is fined.
    assert (found.without.share_of_loss, found.without.own.fine) == (eur(1260), eur(100))
    assert found.saved == eur(1360 - Decimal(loss) / 2 + premium)


def test_a_line_that_is_too_wide_saves_nothing_and_overpaying_costs():
    assert not debrief(small_lot("bid"), [Line(units=5, bid=50, ask=150)]).saved
    dear = debrief(small_lot("bid"), [Line(units=5, bid=900, ask=910)])
    assert dear.with_bid.premium == eur(-4000)
    assert dear.saved == eur(1360 - 4000)


def test_a_thin_market_leaves_units_unsold_and_brings_a_fine():
    lot = drawn(TWO_WAY, thin=True)
    absent = debrief(lot, at_the_guide(lot)).without
    assert absent.auction.unsold
    assert absent.own.fine


@pytest.mark.parametrize("rulebook", ["eurex", "ecc", "euroccp"])
def test_the_trial_assets_show_haircuts_and_refusals_under_each_rulebook(rulebook):
    held, rules = dict.fromkeys(ASSETS, 10_000_000), COLLATERAL.shipped(rulebook, None)
    trial = try_pool(held, 50_000_000, EURO_AREA, date(2026, 3, 3), rulebook, rules)
    valued = {code: trial.pool.holdings[each.name] for code, each in ASSETS.items()}
    assert valued["cash"].value == eur(10_000_000)
    assert 0 < valued["treasury_2y"].haircut.share < valued["treasury_10y"].haircut.share
    assert not valued["guarantee"].eligible
    assert valued["bank_5y"].eligible == (rulebook == "eurex")
    assert not (trial.pool.gaps or valued["treasury_2y"].unchecked)
    assert trial.surplus == trial.pool.total - eur(50_000_000)


def row_counts():
    return {model._meta.label: model._default_manager.count() for model in apps.get_models()}


def test_an_exercise_is_private_judged_once_and_leaves_only_its_own_rows(book):
    add_user("bay2", firm="BAY")
    bay, others = V2("bay"), [V2("bay2"), V2("ash"), V2("manager")]
    firm = book.members.get(code="BAY")
    before = row_counts()
    others[1].post(f"members/{firm.pk}/exercises/", 404, format="two_way")
    bay.post(f"members/{firm.pk}/exercises/", 400, format="dutch")
    started = bay.post(f"members/{firm.pk}/exercises/", format="two_way")
    lot, url = started["lot"], f"exercises/{started['id']}/"
    assert (lot["units"], started["result"]) == (None, None)
    line = {"units": lot["min_units"], "bid": lot["guide"]}
    assert "two-way prices" in str(bay.post(f"{url}bid/", 400, lines=[line]))
    line["ask"] = lot["guide"]
    judged = bay.post(f"{url}bid/", lines=[line])
    assert judged["result"]["with_bid"]["missed"] == 0
    assert judged["result"]["without"]["missed"] == lot["min_units"]
    assert judged == bay.post(f"{url}bid/", lines=[line]) == bay.get(url)
    bay.post(f"{url}bid/", 409, lines=[line | {"units": 99}])
    for other, status in zip(others, (404, 404, 403), strict=True):
        other.fetch(url, status)
    grown = {name: n - before[name] for name, n in row_counts().items() if n != before[name]}
    assert grown.pop("drills.Exercise") == 1
    assert {name.partition(".")[0] for name in grown} == {"audit", "events"}
    actions = book.events.filter(action__startswith="practice.").values_list("action", flat=True)
    assert sorted(actions) == ["practice.judged", "practice.started"]


def test_the_pages_take_a_bid_in_each_format_and_a_pool(book):
    browser, firm = Client(), book.members.get(code="BAY")
    browser.force_login(
        User.objects.get(username="bay"), "django.contrib.auth.backends.ModelBackend"
    )
    bay, home = Api("bay"), f"/practice/{firm.pk}/"
    assert home in browser.get("/books/live/").text
    for format in REGISTERED.values():
        started = bay.post(home, "start/", format=format.name)
        exercise = Exercise.objects.get(pk=started["id"])
        desk = browser.get(f"{exercise.get_absolute_url()}bid/").text
        assert f"Practice for {firm.name}: {format.label}" in desk
        [line] = at_the_guide(exercise.lot)
        cells = {f"{name}_1": getattr(line, name) for name in format.columns}
        judged = browser.post(f"{exercise.get_absolute_url()}bid/", cells, follow=True)
        assert "How your price compared" in judged.text
    assert [row["tried"] for row in bay.table(home, "auction_formats")] == [1] * len(REGISTERED)

    pool = {"margin": 100, "cash": 70, "guarantee": 50}
    shown = browser.post(f"{home}collateral/", pool, follow=True).text
    assert all(each in shown for each in ("Short by", "EUR 30.00", "Not eligible"))
    assert browser.get(f"{home}collateral/?margin=²&cash=-1").status_code == 200
    url = f"members/{firm.pk}/practice-collateral/"
    tried = V2("bay").post(url, margin=100, holdings={"cash": 70, "guarantee": 50})
    assert (tried["surplus"]["amount"], tried["holdings"]["guarantee"]["eligible"]) == (
        "-30.00",
        False,
    )
    V2("bay").post(url, 400, margin=100, holdings={"gold": 1})


def test_a_firm_cannot_fill_the_database(book, clock, monkeypatch):
    monkeypatch.setattr(practice, "MOST_EXERCISES", 2)
    monkeypatch.setattr(control, "PRACTICE_DRILLS", 1)
    add_user("bay2", firm="BAY")
    url = f"/practice/{book.members.get(code='BAY').pk}/start/"
    _, second = (Api(name).post(url, format="bond")["id"] for name in ("bay", "bay2"))
    assert "2 exercises in 24 hours" in Api("bay").refused(url, format="bond")
    clock.skip(hours=25)
    third = Api("bay").post(url, format="bond")["id"]
    assert [str(each.pk) for each in Exercise.objects.all()] == [third, second]

    Member.objects.filter(code="BAY").update(code="BAY 1")
    assert Api("bay").post("/drills/practice/") == Api("bay").post("/drills/practice/")
    assert Drill.objects.get().scenario.participants.people == ["BAY-1"]
    assert "which is the limit" in Browser("bay2").form("/drills/practice/").send(409).text
    V2("bay2").post("drills/practice/", 409)
    # 0.1.0 had no limit.
    assert "which is the limit" in Api("bay2").post("/drills/practice/")["warnings"][0]
    assert Drill.objects.count() == 2
