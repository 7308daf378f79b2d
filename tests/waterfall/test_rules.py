import json
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dmp.config.calculations import calculate
from dmp.core.calendar import TARGET
from dmp.core.errors import Invalid
from tests.worked import worked_case
from waterfall.calculations import read_waterfall
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import capped_periods, repay, stricter_measures_reason
from waterfall.rules.member_charge import layer_totals
from waterfall.rules.parameters import CCP_SOURCES, SOURCES
from waterfall.rules.recovery_tools import allocate_whole_trades
from waterfall.rules.result import WaterfallResult, share_loss
from waterfall.rules.sources import SHARING_TITLES, Purse

groups = st.sampled_from(["EQ", "FX", "IRS"])
money = st.integers(0, 5000).map(lambda cents: Decimal(cents) / 100)
margins = st.dictionaries(groups, st.integers(0, 7))


CLASSES = ("junior", "senior", "no_bid")
PARTS = [f"assessments.{name}" for name in (*CLASSES, "standard")]
distances = st.dictionaries(groups, st.sampled_from([0, 1, 1, "2.5", "7/3", 1000]))


@st.composite
def members(draw, id, further):
    own = {"junior": {}, "senior": {}, "no_bid": {}}
    for group in draw(st.sets(groups)):
        thirds = draw(st.lists(st.sampled_from(CLASSES[: 2 + further]), max_size=3))
        for name in set(thirds):
            own[name][group] = f"{thirds.count(name)}/3"
    return {
        "id": id,
        "contribution": draw(money),
        "margin": draw(margins),
        "assessed": draw(money),
        "junior": own["junior"],
        "senior": own["senior"],
        "classes": {group: {"no_bid": share} for group, share in own["no_bid"].items()},
        "distance": draw(distances),
    }


@st.composite
def layers(draw):
    assessments = draw(st.sampled_from([["assessments"], PARTS]))
    usual = [source for source in SOURCES if source != "assessments"]
    order = draw(st.permutations([*usual, *assessments, "no_bid", "insurance"]))
    if (width := draw(st.sampled_from([1, 1, 1, 2, 3]))) > 1:
        return [order[at : at + width] for at in range(0, len(order), width)]
    sharing = st.sampled_from(list(SHARING_TITLES))
    return [{"sources": [source], "sharing": draw(sharing)} for source in order]


@st.composite
def waterfalls(draw):
    further = draw(st.sampled_from([True, True, False]))
    other = {"other": {"insurance": draw(money)}} if further else {}
    return {
        "calc": "waterfall",
        "rulebook": draw(st.sampled_from(["eurex", "eurex", "bme"])),
        "losses": draw(
            st.dictionaries(groups, st.integers(-5000, 40_000).map(lambda c: Decimal(c) / 100))
        ),
        "defaulter": {
            "collateral": draw(money),
            "contribution": draw(money),
            "margin": draw(margins),
        },
        "ccp": {source: draw(money) for source in CCP_SOURCES} | other,
        "members": [draw(members(id, further)) for id in "ABCD"[: draw(st.integers(0, 4))]],
    } | ({"layers": draw(layers())} if further else {})


def total(amounts):
    return sum(map(Decimal, amounts.values()))


@given(waterfalls())
def test_money_is_conserved(terms):
    result = calculate(terms)
    losses = terms["losses"].values()
    defaulter = terms["defaulter"]
    used = {source: Decimal(amount) for source, amount in result["used"].items()}
    parts = [used.pop(source) for source in PARTS if source in used]
    assert not parts or sum(parts) == used["assessments"]
    assert total(used) + total(result["uncovered"]) == sum(loss for loss in losses if loss > 0)
    estate = (
        defaulter["collateral"]
        + defaulter["contribution"]
        - sum(loss for loss in losses if loss < 0)
    )
    assert (
        Decimal(result["surplus"])
        == estate - used["defaulter_collateral"] - used["defaulter_contribution"]
    )
    paid = sum(
        Decimal(own["contribution"]) + Decimal(own["assessment"])
        for own in result["members"].values()
    )
    assert paid == used["junior"] + used["standard"] + used["senior"] + used[
        "assessments"
    ] + used.get("no_bid", 0)


@given(waterfalls())
def test_no_payer_passes_its_cap(terms):
    result = calculate(terms)
    for source, amount in read_waterfall(terms)[0].ccp.amounts.items():
        assert Decimal(result["used"][source]) <= amount
    for member in terms["members"]:
        own = result["members"][member["id"]]
        assert 0 <= Decimal(own["contribution"]) <= member["contribution"]
        assert (
            0
            <= Decimal(own["assessment"])
            <= max(2 * member["contribution"] - member["assessed"], 0)
        )


@given(waterfalls())
def test_no_layer_is_touched_while_an_earlier_one_has_money(terms):
    result, money_left = calculate(terms), False
    for layer in result["layers"]:
        assert not (money_left and Decimal(layer["used"]))
        money_left |= Decimal(layer["used"]) < Decimal(layer["available"])
    assert not (money_left and total(result["uncovered"]))


@given(waterfalls(), st.randoms())
def test_the_order_of_input_changes_nothing(terms, dice):
    def shuffled(value):
        if isinstance(value, dict):
            return {key: shuffled(value[key]) for key in dice.sample(list(value), len(value))}
        return value

    mixed = shuffled(terms) | {
        "members": [shuffled(each) for each in dice.sample(terms["members"], len(terms["members"]))]
    }
    assert calculate(mixed) == calculate(terms)


@given(waterfalls())
def test_each_member_can_reproduce_its_charge_alone(terms):
    result = calculate(terms)
    totals = layer_totals(*read_waterfall(terms))
    for member in terms["members"]:
        alone = calculate(
            {
                "calc": "member_charge",
                "rulebook": terms["rulebook"],
                "member": member,
                "totals": totals[member["id"]],
            }
        )
        assert all(
            alone[key] == result["members"][member["id"]][key]
            for key in ("contribution", "assessment")
        )


@given(waterfalls())
def test_a_stored_result_reads_back_as_it_was_worked_out(terms):
    result = share_loss(*read_waterfall(terms))
    stored = json.loads(json.dumps(result.as_json()))
    again = WaterfallResult.read(stored, "EUR")
    assert (again, again.as_json()) == (result, stored)
    assert again.borne_by(*Purse).minor == sum(layer.used.minor for layer in result.layers)


def test_the_bme_fund_is_used_pro_rata_whatever_the_bidding():
    result = calculate(
        worked_case("waterfall-segments-and-juniorisation")["input"] | {"rulebook": "bme"}
    )
    assert {own["contribution"] for own in result["members"].values()} == {"50.00"}


def test_a_fraction_of_a_minor_unit_is_refused():
    with pytest.raises(Invalid, match=r"losses\.POWER.*0 decimal places of JPY"):
        calculate(
            worked_case("waterfall-nasdaq-2018")["input"]
            | {"currency": "JPY", "losses": {"POWER": "1.5"}}
        )


def test_capped_periods_extend_only_so_far():
    days = [
        date(2026, 3, 2),
        date(2026, 3, 27),
        date(2026, 4, 24),
        date(2026, 5, 20),
        date(2026, 6, 3),
    ]
    eurex, bme = (capped_periods(days, TARGET, SECTION.shipped(name)) for name in ("eurex", "bme"))
    assert [(each.start, each.end) for each in eurex] == [
        (days[0], date(2026, 6, 2)),
        (days[4], date(2026, 7, 1)),
    ]
    assert [each.end for each in bme] == [date(2026, 5, 30), date(2026, 8, 31)]


def test_two_uses_raise_a_measure_only_within_three_months_of_each_other():
    rules = SECTION.shipped("bme")
    others = [date(2025, 11, 30), date(2025, 12, 2), date(2026, 6, 2), date(2026, 6, 3)]
    raised = [bool(stricter_measures_reason(date(2026, 3, 2), 1, 9, [d], rules)) for d in others]
    assert raised == [False, True, True, False]


def test_a_recovery_repays_the_last_layer_first():
    assert repay(70, [{"CCP": 50}, {"A": 30, "B": 10}]) == ({"A": 30, "B": 10, "CCP": 30}, 0)


def test_whole_trades_follow_the_key():
    assert allocate_whole_trades({"1": 60, "2": 30, "3": 10}, {"A": 6, "B": 4, "C": 0}) == {
        "1": "A",
        "2": "B",
        "3": "B",
    }


def test_a_corporate_group_defaults_as_one():
    terms = worked_case("fund-cover-two")["input"]
    for member in terms["members"][:2]:
        member["group"] = "C"
    assert calculate(terms)["size"] == "66550000.00"
