"""The waterfall's arithmetic with several ring-fenced funds."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmp.config.calculations import calculate
from dmp.core.documents import parse
from dmp.core.errors import Invalid
from waterfall.calculations import charge_member, run_waterfall, waterfall_rules
from waterfall.rules.funds import share_recovery, with_funds
from waterfall.rules.member_charge import MemberChargeDocument, totals_of
from waterfall.rules.result import run_funds
from waterfall.rules.segments import FundTerms, WaterfallDocument
from waterfall.rules.sources import Purse
from waterfall.rules.values import stated

GROUPS = {"A": ["A1", "A2"], "B": ["B1"]}
MARGIN = {"A1": 1, "A2": 1, "B1": 2}


def document(losses, collateral=40, rulebook="eurex", stakes=((100, 100), (30, 10))):
    """X and Y are in both funds. Each fund has 10 of the defaulter's, and 5 of the CCP's."""
    whole = {
        "calc": "waterfall",
        "rulebook": rulebook,
        "losses": losses,
        "defaulter": {"collateral": collateral, "contribution": 0, "margin": MARGIN},
        "members": [
            {"id": "X", "contribution": 0, "margin": MARGIN, "junior": {"A1": "1/3"}},
            {"id": "Y", "contribution": 0, "margin": MARGIN},
        ],
    }
    funds = {
        code: FundTerms(
            groups=groups,
            defaulter_contribution=10,
            ccp={"dedicated": 5},
            members={id: {"contribution": v} for id, v in zip("XY", own, strict=True)},
        )
        for (code, groups), own in zip(GROUPS.items(), stakes, strict=True)
    }
    return with_funds(parse(WaterfallDocument, whole), funds)


def test_a_fund_runs_dry_beside_a_full_one_after_all_of_the_defaulters_money():
    result = calculate(stated(document({"A1": -7, "B1": 300})))
    spared, hit = result["funds"]["A"], result["funds"]["B"]
    # 40 + 7 + 20 of the defaulter's, 5 dedicated, 40 of contributions and 80 assessed.
    assert hit["uncovered"] == {"B1": "108.00"}
    assert result["uncovered"] == {"A1": "0.00", "B1": "108.00"}
    assert spared["for_other_funds"] == {
        "defaulter_collateral": "27.00",
        "defaulter_contribution": "10.00",
    }
    assert [spared["used"][s] for s in ("dedicated", "standard", "assessments")] == ["0.00"] * 3
    assert result["members"]["X"]["contribution"] == "30.00"


def test_collateral_stays_with_its_own_fund_while_that_needs_it():
    funds = calculate(stated(document({"A1": 20, "B1": 100})))["funds"]
    assert funds["A"]["for_other_funds"]["defaulter_collateral"] == "0.00"
    assert funds["B"]["members"]["X"]["assessment"] == "11.25"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d: d["losses"].update(C1=1), "in none of the funds"),
        (lambda d: d["funds"]["B"]["groups"].append("A1"), "A1"),
        (lambda d: d["members"].pop(), "not among the members"),
        (lambda d: d["members"][0].update(contribution=1), "sum over the funds"),
        (lambda d: d["ccp"].update(equity=1), "sum over the funds"),
    ],
)
def test_a_document_that_would_mix_funds_is_refused(spoil, words):
    data = stated(document({"B1": 1}))
    spoil(data)
    with pytest.raises(Invalid, match=words):
        calculate(data)


cents = st.integers(0, 30_000).map(lambda minor: Decimal(minor) / 100)
pair = st.tuples(cents, cents)


@settings(max_examples=40, deadline=None)
@given(
    st.fixed_dictionaries(dict.fromkeys(MARGIN, cents.map(lambda v: 2 * v - 100))),
    cents,
    st.sampled_from(["eurex", "bme", "ranked"]),
    st.tuples(pair, pair),
)
def test_each_fund_pays_only_for_its_own_groups_and_every_statement_agrees(
    losses, collateral, rulebook, stakes
):
    terms = document(losses, collateral, rulebook, stakes)
    result, rules = run_waterfall(terms), waterfall_rules(terms)
    others = (Purse.CCP, Purse.CONTRIBUTION, Purse.ASSESSMENT)
    borne = result.borne_by(*others) + result.total_uncovered
    assert (borne - result.surplus).amount == sum(losses.values()) - collateral - 20
    assert not (borne and result.surplus)
    assert sum(own.borne_by(*others).minor for own in result.funds.values()) == (
        result.borne_by(*others).minor
    )
    for fund, run in run_funds(terms, rules).items():
        own = result.funds[fund]
        assert own.borne_by(*others).amount <= sum(max(losses[g], 0) for g in GROUPS[fund])
        totals = totals_of(run.terms, run.allocation)
        for member in run.terms.members:
            charge = charge_member(
                MemberChargeDocument(
                    calc="member_charge", rulebook=rulebook, member=member, totals=totals[member.id]
                )
            )
            paid = own.members[member.id]
            assert (charge.contribution, charge.assessment) == (paid.contribution, paid.assessment)
    # What the other fund's members hold changes nothing in this one.
    richer = run_waterfall(document(losses, collateral, rulebook, ((999, 999), stakes[1])))
    assert richer.funds["B"] == result.funds["B"]


def test_a_recovery_goes_by_what_each_fund_is_out_unless_it_is_owed_to_one():
    lost = {"A": 300, "B": 100}
    assert share_recovery(101, lost) == {"A": 76, "B": 25}
    assert share_recovery(150, lost, "B") == {"A": 50, "B": 100}
    assert share_recovery(999, lost) == lost
