"""Drills in other currencies, and under the three modelled rulebooks."""

from decimal import Decimal

import pytest

from auctions.models import Auction
from auctions.services import hedging
from dmp.cases.evidence import pack
from dmp.config.calculations import calculate
from dmp.config.verify import Checker, pack_faults
from dmp.core.errors import Invalid
from dmp.market import quotes
from dmp.rulebooks import catalogue
from dmp.rulebooks.registries import rulebook_sections
from drills import results, terminal
from drills.rules import market
from drills.rules.scenario import read_scenario, shipped_text
from drills.services import building
from tests.worked import worked_case
from waterfall import access
from waterfall.services.another_rulebook import compare

PLACES = {
    "uniform-price": ("USD", "America/New_York", "XNYS"),
    "incentive-pools": ("GBP", "Europe/London", "XLON"),
    "ranked": ("JPY", "Asia/Tokyo", "XJPX"),
}


def created(**ccp):
    return building.create(None, read_scenario(shipped_text("basic"), {"ccp": ccp})).book


def place_of(book):
    return book.currency, book.zone.key, book.calendar.name


def test_a_drill_is_where_its_scenario_or_the_live_ccp_or_its_rulebook_is(book, staff):
    assert place_of(created()) == ("EUR", "Europe/Berlin", "TARGET")
    assert place_of(created(rulebook="ranked")) == PLACES["ranked"]
    assert place_of(created(currency="GBP")) == PLACES["incentive-pools"]
    chicago = {"currency": "USD", "time_zone": "America/Chicago", "calendar": "XCME+2026-03-03"}
    assert place_of(own := created(**chicago)) == tuple(chicago.values())
    assert own.local(own.now()).hour == 9

    book.currency, book.time_zone, book.calendar_name = chicago.values()
    book.save()
    assert place_of(created()) == place_of(created(source="live")) == tuple(chicago.values())
    staff.approved("/books/live/rulebook/ranked/copy/", name="Our draft")
    assert catalogue.chosen_edition(created(rulebook="own-1")).label == "Our draft, version 1"
    for ccp, cause in (
        ({"rulebook": "ecc"}, "ccp.rulebook: must be one of own-1"),
        ({"time_zone": "Tokyo"}, "ccp.time_zone"),
        ({"calendar": "TOKYO"}, "ccp.calendar"),
        ({"source": "live", "currency": "JPY"}, "keeps its currency"),
    ):
        with pytest.raises(Invalid, match=cause):
            created(**ccp)
    with pytest.raises(Invalid, match="'FX USD' is not a factor, such as EQUITY, FX EUR"):
        building.create(None, read_scenario('based_on = "basic"\nmarket.shock = {"FX USD" = 1}'))


def test_a_historical_shock_is_seen_from_the_ccps_own_currency():
    shock = {"EQUITY": -5, "EUR 10Y": 7, "FX USD": 25, "FX GBP": 50}
    assert market.seen_from("EUR", shock) == shock
    seen = market.seen_from("USD", shock)
    assert seen == {"EQUITY": -5, "EUR 10Y": 7, "FX EUR": -20, "FX GBP": 20}
    assert market.move_of("USD 5Y", {"JPY 10Y": 3}, "JPY") == 3


@pytest.mark.parametrize("name", PLACES)
def test_a_modelled_rulebook_claims_nothing_as_published_and_runs_offline(name):
    for section in (each for each in rulebook_sections.values() if each.family == "process"):
        stated = section.shipped_parameters(name).parameters.values()
        assert "published" not in {each.basis for each in stated}
    auction = calculate(worked_case("auction-single-unit")["input"] | {"rulebook": name})
    absent = [each for each in auction["participants"].values() if each.get("grade") == "no_bid"]
    assert {(*each["classes"], each["fine"]) for each in absent} == {("no_bid", "0.00")}
    members = [
        {"id": "A", "contribution": 10, "margin": {"G": 1}, "classes": {"G": {"no_bid": 1}}},
        {"id": "B", "contribution": 10, "margin": {"G": 1}, "junior": {"G": 1}},
    ]
    defaulter = {"collateral": 0, "contribution": 0, "margin": {"G": 1}}
    terms = {"losses": {"G": 14}, "defaulter": defaulter, "members": members}
    used = calculate({"calc": "waterfall", "rulebook": name, "currency": "JPY", **terms})["used"]
    assert (used["no_bid"], used["assessments" if name == "ranked" else "junior"]) == ("10", "4")


@pytest.mark.long
@pytest.mark.parametrize("name", PLACES)
def test_its_drill_shows_the_scheme_at_work(db, name):
    drill = terminal.play(read_scenario(shipped_text(name)))
    outcome, case = results.summary(drill), drill.book.cases.get()
    assert (outcome["open_positions"], outcome["ledger_balanced"]) == (0, True)
    assert place_of(drill.book) == PLACES[name]
    assert case.rulebook() == f"{name} (modelled), version 0"
    assert not pack_faults(pack([case]), Checker())

    run = access.standing_booking(case).run
    layers = {layer.sources[0]: layer for layer in run.outcome.layers}
    assert layers["no_bid"].used == layers["no_bid"].available > case.book.money(0)
    assert layers["junior"].used
    assert not run.outcome.total_uncovered
    if name == "uniform-price":
        auctions = [each for each in outcome["calculations"] if "clearing_price" in each["result"]]
        prices = [{line.get("price") for line in each["result"]["lines"]} for each in auctions]
        assert prices == [{None, each["result"]["clearing_price"]} for each in auctions] != []
    else:
        juniors = [each for each in run.terms.members if each.junior.get("PFI01") == 1]
        juniors.sort(key=lambda each: each.distance["PFI01"])
        nearest, furthest = (run.outcome.members[juniors[at].id].parts["junior"] for at in (0, -1))
        assert nearest < furthest
    if name == "ranked":
        assert layers["insurance"].used and layers["assessments.no_bid"].used
    same = compare(case, catalogue.edition(drill.book, name))
    assert same.other.result == same.own.result


@pytest.mark.long
@pytest.mark.parametrize("currency", ["USD", "JPY"])
def test_every_kind_of_portfolio_plays_in_another_currency(db, currency):
    [default] = read_scenario(shipped_text("full")).as_json()["defaults"]
    kinds = ["swaps", "swaps EUR", "equity", "fx", "bonds", "repo", "cash market"]
    changes = {
        "ccp": {"members": 6, "currency": currency},
        "defaults": [default | {"swaps": 20, "portfolios": kinds}],
    }
    outcome = results.summary(terminal.play(read_scenario(shipped_text("full"), changes)))
    assert (outcome["open_positions"], outcome["ledger_balanced"]) == (0, True)
    booked = outcome["calculations"][-1]["input"]
    assert booked["currency"] == currency
    # Every group loses an amount of the size that it has in euros.
    losses = [Decimal(loss) / market.scale_of(currency) for loss in booked["losses"].values()]
    assert all(10**4 < abs(loss) < 10**9 for loss in losses), booked["losses"]


def test_simulated_staff_announce_a_lots_amounts_in_its_own_currency(db):
    [default] = read_scenario(shipped_text("full")).as_json()["defaults"]
    changes = {
        "ccp": {"members": 6, "currency": "JPY"},
        "defaults": [default | {"swaps": 20, "portfolios": ["swaps EUR"]}],
    }
    drill = terminal.play(read_scenario(shipped_text("full"), changes))
    auction = Auction.objects.exclude(hedge=None).get()
    cost = quotes.rates(drill.book).convert(hedging.expected_cost(auction.hedge), "EUR")
    assert auction.currency == "EUR"
    # The yen has moved a little since.
    assert float(auction.distance) == pytest.approx(3 * float(cost.amount) / auction.units, rel=0.1)
