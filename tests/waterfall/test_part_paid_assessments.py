"""Only what a member has not paid, or has escaped by leaving, passes to the others."""

import random

import pytest

from dmp.config.calculations import calculate
from dmp.core.errors import Invalid
from tests.waterfall.test_booking import lose, steps, use_bme
from tests.waterfall.test_later_defaults import assert_settled, charged, each, leave, owed
from waterfall.calculations import read_waterfall
from waterfall.models import Call, Statement
from waterfall.rules.member_charge import layer_totals
from waterfall.rules.values import stated

RULEBOOKS = ("eurex", "bme", "uniform-price", "incentive-pools", "ranked")
BY_CLASS = [
    ["junior", "assessments.junior"],
    {"sources": ["assessments.standard"], "sharing": "distance"},
]


def document(losses, members, **more):
    defaulter = {"collateral": 0, "contribution": 0, "margin": {}}
    head = {"calc": "waterfall", "losses": losses, "defaulter": defaulter}
    return head | {"members": members} | more


def member(id, limit=None, **more):
    own = {"id": id, "contribution": 0, "assessment_base": 100, "margin": {"G": 1}}
    return own | {"assessment_limit": limit} | more


def assessed(result):
    return [float(own["assessment"]) for own in result["members"].values()]


def assert_statements_verify():
    for statement in Statement.objects.filter(booking__reversed_at=None):
        booked = statement.booking.run.outcome.by_fund[statement.fund].members
        proved = calculate(statement.document)
        assert proved["assessment"] == booked[statement.member.code].assessment.text
        assert proved["signature_covers"] == "document"


@pytest.mark.parametrize(
    ("loss", "limits", "borne", "uncovered"),
    [
        (300, (40, None, None), [40, 130, 130], "0.00"),
        (90, (40, None, None), [30, 30, 30], "0.00"),
        (300, (40, 110, None), [40, 110, 150], "0.00"),
        (500, (40, None, None), [40, 200, 200], "60.00"),
    ],
)
def test_a_limit_passes_on_only_the_excess(loss, limits, borne, uncovered):
    result = calculate(document({"G": loss}, list(map(member, "ABC", limits))))
    assert (assessed(result), result["uncovered"]) == (borne, {"G": uncovered})


def test_a_limit_holds_in_its_own_fund():
    stake = {"contribution": 0, "assessment_base": 100}
    funds = {
        "one": {"groups": ["G"], "members": {"A": stake | {"assessment_limit": 40}, "B": stake}},
        "two": {"groups": ["H"], "members": {"A": stake, "B": stake}},
    }
    both = {"assessment_base": 200, "margin": {"G": 1, "H": 1}}
    members = [member("A", 40, **both), member("B", **both)]
    terms = document({"G": 200, "H": 200}, members, funds=funds)
    assert list(map(assessed, calculate(terms)["funds"].values())) == [[40, 160], [100, 100]]
    members[0]["assessment_limit"] = 41
    with pytest.raises(Invalid, match="assessment_limit"):
        calculate(terms)


@pytest.mark.parametrize("rulebook", RULEBOOKS)
@pytest.mark.parametrize(
    "layers",
    [None, BY_CLASS],
)
def test_a_debtor_bears_what_it_paid_and_each_member_can_prove_its_charge(rulebook, layers):
    dice = random.Random(rulebook)
    for _ in range(8):
        members = [
            member(
                id,
                contribution=dice.randint(0, 20),
                margin={group: dice.randint(0, 3) for group in "GH"},
                junior={"G": dice.choice(["0", "1/3", "1"])},
                distance={"G": dice.randint(0, 4)},
            )
            for id in "ABCD"
        ]
        losses = {"G": dice.randint(80, 400), "H": dice.randint(0, 200)}
        given = document(losses, members, rulebook=rulebook, layers=layers)
        first = assessed(calculate(given))
        members[0]["assessment_limit"] = paid = int(first[0] * 0.4)
        result = calculate(given)
        assert assessed(result)[0] == paid
        covered = sum(float(layer["used"]) for layer in result["layers"])
        short = sum(map(float, result["uncovered"].values()))
        assert covered + short == pytest.approx(sum(losses.values()))
        assert all(
            now >= then - 0.02 for now, then in zip(assessed(result)[1:], first[1:], strict=True)
        )
        terms, rules = read_waterfall(given)
        totals = layer_totals(terms, rules)
        for own in terms.members:
            proof = {"calc": "member_charge", "rulebook": rulebook, "member": stated(own)}
            proved = calculate(proof | {"totals": totals[own.id]})
            for key in ("contribution", "assessment"):
                assert proved[key] == result["members"][own.id][key]


def test_only_the_unpaid_part_of_a_call_passes_to_the_others(book, default, staff, clock):
    use_bme(staff)
    lose(default, 7_900_000).book_loss()
    assert owed(book, "assessment") == each(100_000, "ASH BAY COB DOG")
    call = f"/calls/{Call.objects.get(member__code='BAY', kind='assessment').pk}/"
    staff.post(call, "payments/", amount=40_000)
    clock.skip(days=5)
    staff.post(call, "unpaid/")
    default.book_loss()
    assert charged(default, ["assessments"]) == each(120_000, "ASH COB DOG") | {"BAY": 40_000}
    assert owed(book, "assessment") == each(120_000, "ASH COB DOG") | {"BAY": 60_000}
    assert_statements_verify()
    assert_settled(book)

    staff.post(call, "payments/", amount=30_000)
    assert any("book it again" in step for step in steps(default))
    default.book_loss()
    staff.post(default.case, "assessments/return/")
    assert owed(book, "assessment") == each(110_000, "ASH COB DOG") | {"BAY": 30_000}
    assert_settled(book)


def test_a_leaver_bears_the_whole_call_that_binds_it(book, default, staff, clock):
    use_bme(staff)
    lose(default, 7_900_000).book_loss()
    clock.skip(days=14)
    leave(staff, book, "DOG")
    staff.post(default.group(), "expenses/", amount=90_000, reason="Late")
    default.book_loss()
    assert charged(default, ["assessments"]) == each(130_000, "ASH BAY COB") | {"DOG": 100_000}
    assert_statements_verify()
    assert_settled(book)
