"""The sharing rules, further names and caps, as pure rules."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmp.config.calculations import calculate
from dmp.core.calendar import TARGET
from dmp.core.errors import Invalid
from tests.worked import worked_case
from waterfall.calculations import read_waterfall
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import rolling_windows
from waterfall.rules.caps import assessed_under, caps_in_words
from waterfall.rules.member_charge import layer_totals
from waterfall.rules.sources import SHARING_TITLES
from waterfall.rules.workable import waterfall_findings


def one_layer(sharing, loss, holders):
    """`holders` are pairs of a contribution and a distance."""
    return {
        "calc": "waterfall",
        "losses": {"G": loss},
        "defaulter": {"collateral": 0, "contribution": 0, "margin": {}},
        "members": [
            {"id": f"M{at}", "contribution": size, "margin": {"G": 1}, "distance": {"G": str(far)}}
            for at, (size, far) in enumerate(holders)
        ],
        "layers": [{"sources": ["standard"], "sharing": sharing}],
    }


def paid(terms):
    return [Decimal(own["contribution"]) for own in calculate(terms)["members"].values()]


def statements(terms):
    totals = layer_totals(*read_waterfall(terms))
    head = {"calc": "member_charge", "currency": terms.get("currency", "EUR")}
    return [head | {"member": own, "totals": totals[own["id"]]} for own in terms["members"]]


@pytest.mark.parametrize(
    ("sharing", "of_12", "of_16"),
    [
        ("pro_rata", [3, 9], [4, 12]),
        ("distance", [9, 3], [10, 6]),
        ("distance_and_size", [6, 6], [8, 8]),
        ("in_order", [10, 2], [10, 6]),
    ],
)
def test_the_rulebook_s_example(sharing, of_12, of_16):
    assert [paid(one_layer(sharing, loss, [(10, 3), (30, 1)])) for loss in (12, 16)] == [
        of_12,
        of_16,
    ]


@pytest.mark.parametrize("sharing", SHARING_TITLES)
@given(
    holders=st.lists(
        st.tuples(st.integers(1, 60), st.sampled_from([0, 1, 2, 9, Fraction(7, 3)])), max_size=6
    ),
    tenths=st.integers(0, 11),
)
def test_each_rule_shares_by_its_key_and_each_member_can_check_it(sharing, holders, tenths):
    held = sum(size for size, _ in holders)
    loss = held * tenths // 10
    terms = one_layer(sharing, loss, holders) | {"currency": "JPY"}
    parts = list(map(int, paid(terms)))
    assert sum(parts) == min(loss, held)
    assert [int(calculate(each)["contribution"]) for each in statements(terms)] == parts
    for (part, (size, far)), (other, (its_size, its_far)) in permutations(
        zip(parts, holders, strict=True), 2
    ):
        assert 0 <= part <= size
        if part == size:
            continue
        first = far > its_far if sharing == "in_order" else far > 0 == its_far
        if sharing != "pro_rata" and first:
            assert other == 0
        elif (
            sharing == "pro_rata" or far == its_far == 0 or (sharing, far) == ("in_order", its_far)
        ):
            assert (other - 1) * size < (part + 1) * its_size
        elif sharing != "in_order" and far and its_far:
            by_size = sharing == "distance_and_size"
            assert (other - 1) * far * size**by_size < (part + 1) * its_far * its_size**by_size


def test_what_crosses_groups_is_shared_by_size_whatever_the_rule():
    terms = one_layer("in_order", 0, [(10, 3), (30, 1)]) | {"losses": {"OTHER": 12}}
    assert paid(terms) == [3, 9]


@pytest.mark.parametrize("sharing", ["distance", "distance_and_size", "in_order"])
def test_a_statement_explains_the_rule_and_gives_away_no_other_distance(sharing):
    own = statements(one_layer(sharing, 25, [(10, 7919), (30, 1), (5, 0)]))[1]
    [words] = calculate(own)["working"]
    assert "Your bids fell short by EUR 1.00" in words
    assert "_" not in words
    assert "7919" not in str(own)
    del own["totals"][0]["groups"]["G"]["place"]
    with pytest.raises(Invalid, match="needs a place"):
        calculate(own)


def test_a_document_that_would_lose_money_or_contradicts_itself_is_refused():
    terms = worked_case("waterfall-by-distance")["input"]
    first, rest = terms["members"][0], ["junior", "standard", "senior"]
    every = ["no_bid", "insurance", *rest]
    for change, cause in (
        ({"layers": [["no_bid"], rest]}, r"ccp.other.insurance: is in none"),
        ({"layers": [["insurance"], rest]}, r"members\[0\].classes.IRS.no_bid: is in none"),
        ({"layers": [{"sources": every, "sharing": "distance"}]}, r"layers\[0\]: .*one source"),
        ({"layers": [{"sources": ["junior"], "sharing": "luck"}]}, r"layers\[0\].sharing"),
        ({"layers": [{"sources": ["junior"], "share": "distance"}]}, "share: unknown key"),
        ({"layers": [every, ["assessments", "assessments.junior"]]}, "not both"),
        ({"layers": [every, ["assessments.equity"]]}, "meaning of its own"),
        ({"layers": [every, ["uncovered"]]}, "meaning of its own"),
        ({"layers": [every, ["a.b"]]}, "not a name"),
        ({"layers": ["junior"]}, r"layers\[0\]: must be a valid list"),
        ({"ccp": {"other": {"no_bid": 1}}}, "also a resource"),
        ({"ccp": {"other": {"equity": 1}}}, "meaning of its own"),
        ({"members": [first | {"junior": {"IRS": "1/2"}}]}, "more than 1"),
        ({"members": [first | {"distance": {"IRS": -1}}]}, "negative"),
    ):
        with pytest.raises(Invalid, match=cause):
            calculate(terms | change)


def test_a_layer_may_name_a_class_that_nobody_holds():
    terms = one_layer("pro_rata", 4, [(10, 0)]) | {"layers": [["late"], ["standard"]]}
    assert calculate(terms)["used"]["late"] == "0.00"


def refusals(non_bidders="junior", **values):
    rules = SECTION.shipped("eurex", values)
    found = waterfall_findings(rules, {"junior", "senior", non_bidders}, non_bidders)
    return " ".join(each.cause for each in found if each.refuses)


def test_a_rulebook_that_would_spare_non_bidders_is_refused():
    def shared(source):
        return {"sources": [source], "sharing": "in_order"}

    rest = ["standard", "senior"]
    assert "leave out no_bid" in refusals("no_bid")
    assert "would pay last" in refusals(layers=[shared("junior"), rest])
    assert "would pay last" in refusals(layers=[["junior"], shared("assessments.junior"), rest])
    assert "would pay last" in refusals(layers=[shared("standard")], juniorisation=False)
    assert not refusals("no_bid", layers=[["no_bid"], shared("junior"), ["insurance"], rest])
    assert "meaning of its own" in refusals("equity")
    assert "roll or extend" in refusals(period_rolls=True)
    assert "above assessment_multiple" in refusals(assessment_multiple_per_default=3)


def test_a_cap_per_default_and_an_exemption_enter_as_already_assessed():
    values = {"assessment_multiple": 3, "assessment_multiple_per_default": 1}
    rules = SECTION.shipped("eurex", values | {"exempt_members": ["BANK"]})
    rooms = [300 - assessed_under(rules, "A", 100, gone) for gone in (0, 150, 250)]
    assert rooms == [100, 100, 50]
    assert assessed_under(rules, "BANK", 100, 0) == 300
    assert caps_in_words(rules).endswith("3 months at most, and 1 x for any one default.")


def test_a_rolling_cap_binds_in_every_stretch_that_holds_the_day():
    rolling = {"period_rolls": True, "period_extends": False, "period_days": 10}
    rules = SECTION.shipped("bme", rolling)
    days = [date(2026, 3, day) for day in (1, 2, 8, 20)]
    windows = rolling_windows(date(2026, 3, 11), days, TARGET, rules)
    assert [(each.start.day, each.end.day) for each in windows] == [(2, 11), (8, 17), (11, 20)]
    alone = SECTION.shipped("bme", rolling | {"period_days": 0})
    assert not rolling_windows(days[0], days, TARGET, alone)


def test_a_document_that_passes_the_cap_per_default_is_told_so():
    def warned(assessed):
        member = {"id": "A", "contribution": 10, "margin": {"G": 1}, "assessed": assessed}
        document = {
            "calc": "waterfall",
            "rulebook": "uniform-price",
            "losses": {"G": 100},
            "defaulter": {"collateral": 0, "contribution": 0, "margin": {}},
            "members": [member],
        }
        return "more than the EUR 10.00" in calculate(document)["working"][-1]

    assert warned(0)
    assert not warned(20)
