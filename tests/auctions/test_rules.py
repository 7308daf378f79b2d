from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from auctions.calculations import auction
from auctions.rules.shares import Auctioned, Shares, group_shares
from auctions.rules.units import cut
from dmp.core.errors import Invalid
from tests.worked import worked_case

FIRMS = "ABCD"
FORMATS = {
    "two_way": {"side": "bid", "max_spread": 6},
    "hedge": {"side": "bid", "distance": 2},
    "bond": {"risk_parameter": 4, "unit_margin": 10},
}
lines = st.builds(
    lambda by, units, bid, spread: {"by": by, "units": units, "bid": bid, "ask": bid + spread},
    st.sampled_from(FIRMS),
    st.integers(1, 9),
    st.integers(-5, 5),
    st.integers(-1, 8),
)


@st.composite
def auctions(draw, formats=tuple(FORMATS)):
    format = draw(st.sampled_from(formats))
    return {
        "calc": "auction",
        "format": format,
        "units": draw(st.integers(1, 25)),
        "ties": draw(st.sampled_from(["pro_rata", "time"])),
        "participants": [{"id": id, "margin": draw(st.integers(0, 9))} for id in FIRMS],
        "bids": draw(st.lists(lines, max_size=10)),
        **FORMATS[format],
    }


@given(auctions())
def test_units_and_money_are_conserved(terms):
    result = auction(terms)
    outcomes = result["participants"].values()
    assert (
        sum(own["won"] for own in outcomes) == result["sold"] == terms["units"] - result["unsold"]
    )
    assert sum(Decimal(own["pays"]) for own in outcomes) == Decimal(result["proceeds"])
    assert all(
        own["won"] <= line["units"]
        for own, line in zip(result["lines"], terms["bids"], strict=True)
    )
    assert all(0 <= Decimal(own["junior"]) + Decimal(own["senior"]) <= 1 for own in outcomes)


@given(auctions().filter(lambda terms: terms["bids"]), st.data())
def test_a_better_price_never_wins_less(terms, data):
    at = data.draw(st.integers(0, len(terms["bids"]) - 1))
    rise = data.draw(st.integers(1, 4))
    before = auction(terms)["lines"][at]["won"]
    line = terms["bids"][at]
    line.update(bid=line["bid"] + rise, ask=line["ask"] + rise)
    assert auction(terms)["lines"][at]["won"] >= before


@given(auctions(("two_way", "hedge")))
def test_the_bid_and_ask_sides_mirror(terms):
    mirrored = [line | {"bid": -line["ask"], "ask": -line["bid"]} for line in terms["bids"]]
    on_bid = auction(terms)
    on_ask = auction(terms | {"side": "ask", "bids": mirrored})
    assert on_bid | {"working": []} == on_ask | {"working": []}


@given(st.dictionaries(st.text(max_size=2), st.integers(-999, 999)), st.integers(1, 40))
def test_cutting_loses_nothing_and_reverses_nothing(held, units):
    unit, rest = cut(held, units)
    assert all(unit.get(key, 0) * units + rest.get(key, 0) == size for key, size in held.items())
    assert all(size * held[key] > 0 for key, size in [*unit.items(), *rest.items()])


def test_taking_units_up_lowers_a_claim():
    terms = worked_case("auction-two-way-residual-claim")["input"]
    terms["participants"][2]["taken_up"] = 4
    outcomes = auction(terms)["participants"]
    assert (outcomes["B"]["claim"], outcomes["C"]["claim"]) == ("920000.00", "0.00")


def test_a_swap_auction_without_bids_fines_and_goes_to_a_last_look():
    result = auction(worked_case("auction-single-unit")["input"] | {"bids": []})
    assert result["last_look"]
    assert result["participants"]["A"]["fine"] == "2500000.00"


def test_shares_are_averaged_by_margin_and_take_the_worst_round():
    half = Shares(Fraction(1, 2))
    whole = Shares(Fraction(1))
    portfolios = [
        Auctioned(False, Fraction(100), [{"A": whole}, {"A": half}]),
        Auctioned(False, Fraction(300), [{}]),
        Auctioned(True, Fraction(50), [{"A": Shares(senior=Fraction(1))}]),
    ]
    assert group_shares("A", portfolios) == Shares(Fraction(1, 4), Fraction(3, 4))


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"units": 0}, "units"),
        ({"unit": 3}, "unit"),
        ({"max_spread": None}, "max_spread"),
        ({"distance": 1}, "distance"),
        ({"bids": [{"by": "Z", "units": 1, "bid": 1, "ask": 2}]}, r"bids\[0\].by"),
        ({"bids": [{"by": "A", "units": 1, "bid": "NaN", "ask": 2}]}, r"bids\[0\].bid"),
        ({"participants": [{"id": "A"}, {"id": "A"}]}, "participants"),
        ({"parameters": {"fine": 1}}, "parameters.fine"),
    ],
)
def test_a_bad_document_names_its_field(change, field):
    with pytest.raises(Invalid, match=f"^{field}: "):
        auction(worked_case("auction-two-way-sold-out")["input"] | change)


def test_a_stored_hedge_auction_keeps_the_result_of_its_revision():
    terms = worked_case("auction-hedge-all-or-nothing-alone")["input"]
    outcomes = auction(terms | {"revision": 1})["participants"]
    assert [(outcomes[id]["missed"], Decimal(outcomes[id]["junior"])) for id in "BC"] == [
        (5, 1)
    ] * 2


def test_a_clients_all_or_nothing_line_meets_its_members_minimum_unless_crossed():
    terms = worked_case("auction-hedge-all-or-nothing-alone")["input"]
    terms["participants"] += [{"id": "K", "via": "D"}, {"id": "E", "min_units": 20}]
    terms["bids"] += [
        {"by": "K", "bid": 90, "ask": 91, "all_or_nothing": True},
        {"by": "E", "bid": 100, "ask": 99, "all_or_nothing": True},
    ]
    outcomes = auction(terms)["participants"]
    assert (outcomes["D"]["missed"], outcomes["E"]["missed"]) == (0, 20)


def test_bond_fines_without_a_margin_are_not_passed_in_silence():
    terms = worked_case("auction-bond")["input"] | {"unit_margin": 0, "bids": []}
    assert any("cannot be worked out" in line for line in auction(terms)["working"])
