"""What holds in every format, and the uniform auction's own rules."""

import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from auctions.calculations import auction, result_of
from auctions.rulebooks import SECTION
from auctions.rules.document import read_terms
from auctions.rules.evidence import share_faults
from auctions.rules.formats import calculated_formats
from auctions.rules.obligations import Standing, must_bid
from auctions.rules.result import cut_at
from auctions.rules.shares import Auctioned, JudgedRound, Shares, case_shares, group_shares
from auctions.rules.stored import StoredAuction
from auctions.rules.terms import Cut
from auctions.rules.workable import auction_findings
from dmp.core.errors import Invalid
from tests.worked import worked_case

NAMES = tuple(calculated_formats())
prices = st.integers(-6, 6)
KEYS = {
    "units": st.integers(1, 20),
    "side": st.sampled_from(["bid", "ask"]),
    "mid": prices,
    "grading": st.sampled_from(["bands", "pools"]),
    "non_bidders": st.sampled_from(["junior", "no_bid", "standard"]),
}


@st.composite
def auctions(draw, names=NAMES):
    format = calculated_formats()[draw(st.sampled_from(names))]
    keys = format.required | format.optional & {"grading", "non_bidders"}
    lines = []
    for _ in range(draw(st.integers(0, 8))):
        line = {"by": draw(st.sampled_from("ABCKV")), "bid": draw(prices)}
        if format.two_sided:
            line["ask"] = line["bid"] + draw(st.integers(-1, 6))
        if format.all_or_nothing and draw(st.integers(0, 4)) == 4:
            line["all_or_nothing"] = True
        elif format.divisible:
            line["units"] = draw(st.integers(1, 9))
        lines.append(line)
    obliged = [{"id": id, "margin": draw(st.integers(0, 9)), "contribution": 1} for id in "ABC"]
    return {
        "calc": "auction",
        "revision": 2,
        "format": format.name,
        "ties": draw(st.sampled_from(["pro_rata", "time"])),
        "parameters": {"scale_floor": 2},
        "participants": [*obliged, {"id": "K", "via": "A"}, {"id": "V"}],
        "bids": lines,
        **{key: draw(KEYS.get(key, st.integers(0, 5))) for key in sorted(keys)},
    }


cuts = st.builds(Cut, st.none() | prices.map(Decimal), st.none() | st.integers(0, 22))


@given(auctions(), cuts)
def test_a_result_adds_up_keeps_within_the_cut_and_reads_back(document, cut):
    terms = cut_at(read_terms(document), cut)
    result = result_of(terms)
    everyone, side = result.participants.values(), terms.traded_side
    assert sum(own.won for own in everyone) == result.sold == terms.size - result.unsold
    assert result.sold <= cut.most(terms.size)
    won = [(line, own) for line, own in zip(terms.bids, result.lines, strict=True) if own.won]
    assert result.proceeds.amount == sum(own.won * own.price for _, own in won)
    for line, own in won:
        assert cut.takes(line, side)
        assert own.price <= line.worth(side)
        assert own.won == terms.size if line.all_or_nothing else own.won <= line.size
    assert all(sum(own.classes.values()) <= 1 for own in everyone)
    assert not any(own.classes or own.fine for own in everyone if not own.min_units)
    assert StoredAuction(terms.as_document(), result.as_json()).result == result


@given(auctions(), cuts)
def test_no_reserve_or_cut_changes_how_anybody_is_judged(document, cut):
    def judged(result):
        figures = {name: v for name, v in result.figures.items() if name != "clearing_price"}
        own = [(e.missed, e.grade, e.distance, e.others) for e in result.participants.values()]
        return figures, own, [line.counts for line in result.lines]

    terms = read_terms(document)
    whole, stopped = result_of(terms), result_of(cut_at(terms, cut))
    assert judged(stopped) == judged(whole)
    for id, own in stopped.participants.items():
        before = whole.participants[id]
        if terms.format != "two_way":
            assert (own.junior, own.fine) == (before.junior, before.fine)
        if terms.format != "hedge":
            assert own.senior == before.senior


@given(auctions(("uniform",)), cuts)
def test_every_winner_of_a_uniform_auction_trades_at_the_worst_winning_bid(document, cut):
    terms = cut_at(read_terms(document), cut)
    result = result_of(terms)
    won = [(line, own) for line, own in zip(terms.bids, result.lines, strict=True) if own.won]
    price = min((line.bid for line, _ in won), default=None)
    assert result.figures["clearing_price"] == price
    assert all(own.price == price for _, own in won)


def uniform(bids, **more):
    obliged = [{"id": id, "min_units": 4} for id in "AB"]
    terms = {"calc": "auction", "format": "uniform", "units": 10, "unit_margin": 1, "revision": 2}
    lines = [
        {"by": by, "bid": bid} | ({"units": units} if units else {"all_or_nothing": True})
        for by, units, bid in bids
    ]
    return terms | {"participants": [*obliged, {"id": "K", "via": "B"}], "bids": lines} | more


@pytest.mark.parametrize(
    ("offer", "limits", "won", "price"),
    [
        (5, {}, [6, 4, 0], "5"),
        (6, {}, [0, 0, 10], "6"),
        (6, {"award_units": 9}, [6, 3, 0], "5"),
        (6, {"award_units": 10, "reserve": 6}, [0, 0, 10], "6"),
        (6, {"reserve": 7}, [6, 0, 0], "9"),
        (5, {"reserve": 10}, [0, 0, 0], None),
    ],
)
def test_all_or_nothing_must_beat_the_clearing_price_and_the_cut(offer, limits, won, price):
    result = auction(uniform([("A", 6, 9), ("B", 6, 5), ("K", None, offer)], **limits))
    assert ([line["won"] for line in result["lines"]], result["clearing_price"]) == (won, price)


def test_a_clients_lines_count_toward_its_members_price():
    bids = [("A", 10, 9), ("B", 1, 8), ("K", 2, 5), ("K", 9, 2)]
    own = auction(uniform(bids, grading="pools"))["participants"]
    assert (own["B"]["grade"], own["B"]["distance"]) == ("insufficient", "4")
    assert "grade" not in own["K"]


def test_pools_have_no_mid_market_safeguard():
    terms = worked_case("auction-single-unit")["input"] | {"mid": -(10**12)}
    best = max(Decimal(line["bid"]) for line in terms["bids"])
    assert auction(terms)["reference_price"] == "-1000000000000"
    assert Decimal(auction(terms | {"grading": "pools"})["reference_price"]) == best


def test_a_cut_never_loosens_the_reserve():
    document = uniform([("A", 6, 9), ("B", 6, 5)], reserve=7)
    stored = StoredAuction(document, auction(document))
    assert stored.after_cut(Cut(Decimal(1), 5)) == document | {"reserve": "7", "award_units": 5}


def test_classes_are_averaged_and_distances_add_up_in_the_funds_currency():
    def round(lot, margin, bids, **more):
        document = uniform([("A", 10, 9), *bids], grading="pools", non_bidders="no_bid", **more)
        stored = StoredAuction(document, auction(document))
        return JudgedRound("G", lot, Fraction(margin), "awarded", False, stored)

    rounds = [
        round("1", 1, [("B", 4, 3)], currency="USD", fund_rate=2),
        round("2", 1, [("B", 4, 8)]),
        round("3", 2, [("B", 4, 0)]),
        round("3", 2, []),
    ]
    half = Fraction(1, 2)
    assert case_shares(rounds)["B"]["G"] == Shares(half, others={"no_bid": half}, distance=4)


def test_the_classes_of_a_hedge_and_a_liquidation_never_pass_the_whole():
    half = Fraction(1, 2)
    portfolios = [
        Auctioned(True, Fraction(1), [{"A": Shares(junior=Fraction(1))}]),
        Auctioned(False, Fraction(1), [{"A": Shares(senior=half, others={"no_bid": half})}]),
    ]
    assert group_shares("A", portfolios).classes == {"no_bid": half, "junior": half}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"format": "sale"}, "format"),
        ({"format": ["uniform"]}, "format"),
        ({"unit_margin": None}, "unit_margin"),
        ({"side": "ask"}, "side"),
        ({"grading": "curve"}, "grading"),
        ({"non_bidders": "assessments.junior"}, "non_bidders"),
        ({"award_units": -1}, "award_units"),
        ({"reserve": "low"}, "reserve"),
    ],
)
def test_a_bad_uniform_document_names_its_field(change, field):
    with pytest.raises(Invalid, match=f"^{field}: "):
        auction(uniform([]) | change)


@pytest.mark.parametrize("names", [[], ["two_way"], ["uniform", "dutch"]])
def test_a_rulebook_must_give_each_product_a_format_that_can_sell_it(names):
    [finding] = auction_findings(SECTION.shipped("eurex", {"formats": {"swap": names}}))
    assert finding.cause == "swap needs one or more of single_unit, uniform"


def test_a_release_names_its_threshold_in_the_currency_of_the_rules():
    rules = SECTION.shipped("eurex", {"amounts_currency": "JPY"})
    standing = Standing(True, True, 50, Decimal(99_999))
    assert "below JPY 100,000" in must_bid(standing, "swap", rules)[1]
    assert must_bid(standing, "ndf", rules)[0]


def test_no_other_code_tests_a_formats_name():
    root = Path(__file__).parents[2]
    naming = re.compile(r"""Format\.[A-Z]|["'](two_way|single_unit|uniform)["']|\.format [=!]=""")
    files = (
        path for app in ("auctions", "waterfall", "drills") for path in root.glob(f"{app}/**/*.py")
    )
    own = {"formats", "migrations"}
    found = {
        "/".join(path.parts[-2:])
        for path in files
        if not own & set(path.parts[-2:]) and naming.search(path.read_text())
    }
    # The rulebook's defaults, and the released list of requests.
    assert found == {"rules/parameters.py", "models/rounds.py"}


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({}, None),
        ({"classes": {}}, "A's no_bid share in G"),
        ({"classes": {}, "senior": {"G": "1"}}, "A's senior share in G"),
        ({"distance": {"G": "1"}}, "A's distance in G"),
    ],
)
def test_evidence_holds_the_waterfalls_classes_and_distances_against_the_bids(change, fault):
    document = uniform([("B", 10, 9)], non_bidders="no_bid")
    weight = {"group": "G", "lot": "1", "margin": "1"}
    held = {"weight": weight, "state": "awarded", "had_outage": False}
    member = {"id": "A", "classes": {"G": {"no_bid": "1"}}} | change
    calculation = {"input": document, "result": auction(document)}
    found = list(share_faults([(held, calculation)], {"members": [member]}))
    assert f"{fault} does not follow from the bids" in found if fault else not found
