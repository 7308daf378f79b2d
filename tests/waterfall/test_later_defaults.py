"""Several defaults, leavers and replenishment. Each member starts with EUR 1m in the fund."""

from importlib import import_module

import pytest
from django.apps import apps

from dmp.cases.models import Case
from drills.world.feed import feed
from tests.waterfall.test_booking import expense_only, lose, pay, steps, use_bme
from tests.world import rows
from waterfall import access
from waterfall.models import Call, FundRecord, Leaver, Measure
from waterfall.rules.parameters import CONTRIBUTION_PARTS
from waterfall.services.booking import is_balanced, needs_rebooking
from waterfall.services.calls import make_calls

# DOG has no margin, so under `eurex` its money is used only after theirs.
ACTIVE = "ASH BAY XEN"


def case_of(default):
    return Case.objects.get(member__code=default.member)


def whole(amounts):
    return {code: minor / 100 for code, minor in amounts.items() if minor}


def charged(default, sources=CONTRIBUTION_PARTS):
    return whole(access.outstanding([case_of(default)], sources))


def each(amount, codes="ASH BAY DOG XEN"):
    return dict.fromkeys(codes.split(), amount)


def owed(book, kind):
    return whole(access.owed(book, kind))


def stakes(staff, url, tail, **body):
    return staff.get(staff.post(url, tail, **body))["what_this_does"]


def leave(staff, book, code):
    for step in ("resign/", "flat/"):
        staff.post(book.members.get(code=code), step)


def assert_settled(book):
    assert min(access.held(book, "fund").values()) >= 0
    for case in book.cases.all():
        assert is_balanced(case)
        assert not needs_rebooking(access.standing_booking(case))


def test_a_new_period_assesses_the_required_contribution_of_an_empty_fund(
    book, default, staff, clock
):
    lose(default, 7_500_000).book_loss()
    clock.skip(days=29)
    second = expense_only(default, "COB", 3_500_000)
    second.book_loss()
    members = case_of(second).bookings.get().run.input["members"]
    assert {(m["contribution"], m["assessment_base"]) for m in members} == {("0.00", "1000000.00")}
    assert sum(charged(second, ["assessments"]).values()) > 2_500_000
    assert not charged(second, ["uncovered"])


def test_a_new_period_postpones_only_its_own_replenishment(book, default, staff, clock):
    first = expense_only(default, "COB", 3_500_000)
    first.book_loss()
    used = charged(first)
    clock.skip(days=29)
    second = expense_only(default, "BAY", 900_000)
    second.book_loss()
    assert charged(second)
    assert "after the capped period" in staff.refused(second.case, "replenishment/")
    assert "waits for a capped period" in stakes(staff, first.case, "replenishment/")[1]
    staff.approved(first.case, "replenishment/")
    assert owed(book, "replenishment") == {code: used[code] for code in used if code != "BAY"}


def test_the_base_is_what_was_required_even_if_it_was_not_paid_yet(book, default):
    make_calls(book, Call.Kind.CONTRIBUTION, {"ASH": 700_000_00}, 1)
    make_calls(book, Call.Kind.REFUND, {"BAY": 100_000_00}, 1)
    bases = access.period_of(case_of(expense_only(default, "COB", 1))).bases()
    assert (bases["ASH"], bases["BAY"]) == (1_700_000_00, 900_000_00)


def test_an_upgrade_finds_each_case_s_fund_in_the_ledger(book, default, staff, clock):
    lose(default, 7_500_000).book_loss()
    clock.skip(days=29)
    expense_only(default, "COB", 1)
    columns = ("case", "required", "at_risk")
    recorded = list(FundRecord.objects.order_by("case").values(*columns))
    FundRecord.objects.all().delete()
    import_module("waterfall.migrations.0005_fund_record").record_funds(apps, None)
    assert list(FundRecord.objects.order_by("case").values(*columns)) == recorded


def test_new_money_and_new_members_pay_nothing_toward_an_earlier_default(book, default, staff):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    feed(book, "members", rows("code name type", ("ELM", "Elm Example", "general")))
    feed(book, "contributions", rows("member amount", ("ASH", 3_000_000), ("ELM", 1_000_000)))
    first.book_loss()
    assert charged(first) == each(500_000)


def test_a_wrong_contribution_can_be_corrected_until_the_first_booking(book, default, staff):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    correct = {"tail": "waterfall/contributions/", "member": "ASH", "reason": "Mistyped"}
    assert "already counts" in staff.refused(first.case, **correct)
    feed(book, "contributions", rows("member amount", ("ASH", 2_000_000)))
    assert "ASH has paid in EUR 1,000,000.00 since" in " ".join(stakes(staff, first.run(), "book/"))
    staff.approved(first.case, **correct)
    first.book_loss()
    assert charged(first) == each(400_000) | {"ASH": 800_000}
    assert "first booking" in staff.refused(first.case, **correct)


def test_replenishment_falls_due_by_itself_on_the_next_business_day(book, default, staff, clock):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    clock.skip(days=3)
    assert "Replenishment called, EUR 2,000,000.00 in all: ASH EUR 500,000.00;" in " ".join(
        stakes(staff, first.run(), "book/")
    )
    assert not Call.objects.exists()
    first.book_loss()
    assert {(str(c.called_on), str(c.due_on)) for c in Call.objects.all()} == {
        ("2026-03-06", "2026-03-09")
    }
    staff.approved(first.case, "replenishment/")
    assert owed(book, "replenishment") == each(500_000)
    for more, due in ((400_000, 600_000), (-1_200_000, 300_000)):
        staff.post(first.group(), "expenses/", amount=more, reason="Late")
        first.book_loss()
        assert owed(book, "replenishment") == each(due)


@pytest.mark.parametrize(("loss", "raised"), [(3_000_000, False), (3_000_001, True)])
def test_half_of_the_fund_includes_the_defaulter_s_part(default, staff, loss, raised):
    use_bme(staff)
    # 1m of its own and 1.5m from the others, of 5m. The CCP bears 0.5m.
    expense_only(default, "COB", loss).book_loss()
    assert Measure.objects.exists() == raised


@pytest.mark.parametrize(("loss", "raised"), [(2_000_000, False), (2_000_001, True)])
def test_half_of_the_fund_is_of_its_full_amount(default, staff, clock, loss, raised):
    use_bme(staff)
    expense_only(default, "COB", 1_900_000).book_loss()
    clock.skip(days=100)
    # Four members have 900,000 left each, of a full 4m.
    expense_only(default, "BAY", loss).book_loss()
    assert Measure.objects.exists() == raised


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_later_defaulter_bears_its_share_of_the_first_loss(book, default, staff, clock, order):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    clock.skip(days=5)
    second = expense_only(default, "BAY", 1_100_000)
    for place in order:
        (first, second)[place].book_loss()
    assert charged(first) == each(500_000)
    assert charged(second, ["defaulter_contribution"]) == {"": 500_000}
    assert charged(second) == each(200_000, "ASH DOG XEN")
    assert owed(book, "replenishment") == each(700_000, "ASH DOG XEN")
    assert_settled(book)


@pytest.mark.parametrize(
    ("more", "share", "second_share"),
    [(1_200_000, 800_000, 200_000), (-1_200_000, 200_000, 100_000)],
)
def test_booking_the_first_default_books_the_second_again_on_what_is_left(
    book, default, staff, clock, more, share, second_share
):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    clock.skip(days=5)
    second = expense_only(default, "BAY", 1_100_000)
    assert "EUR 3,500,000.00 is set aside" in " ".join(stakes(staff, second.run(), "book/"))
    second.book_loss()
    pay(staff, "ASH", "replenishment")
    staff.post(first.group(), "expenses/", amount=more, reason="Late")
    told = stakes(staff, first.run(), "book/")
    assert f"Standard contributions, ASH: EUR {second_share:,}.00" in " ".join(told)
    assert f"Defaulter's contribution: EUR {1_000_000 - share:,}.00 (was EUR 500,000.00)" in told
    first.book_loss()
    assert charged(first) == each(share)
    assert charged(second) == each(second_share, "ASH DOG XEN")
    assert charged(second, ["assessments"]) == (each(100_000, "ASH DOG XEN") if more > 0 else {})
    assert_settled(book)


def test_a_later_defaulter_is_not_assessed_and_its_estate_waits(book, default, staff, clock):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    clock.skip(days=5)
    second = expense_only(default, "BAY", 1_000)
    second.book_loss()
    assert "at risk until" in staff.refused(second.case, "estate/payments/")
    staff.post(first.group(), "expenses/", amount=2_900_000, reason="Late")
    first.book_loss()
    assert charged(first) == each(1_000_000)
    assert charged(first, ["assessments"]) == each(300_000, "ASH DOG XEN")
    assert_settled(book)


def test_a_member_that_left_before_the_call_is_not_assessed(book, default, staff, clock):
    use_bme(staff)
    first = expense_only(default, "COB", 6_700_000)
    clock.skip(days=1)
    leave(staff, book, "DOG")
    assert access.liabilities(book)["DOG"].most == 1_000_000_00
    staff.approved(first.case, "assessments/", amount=300_000)
    first.book_loss()
    assert charged(first) == each(1_000_000)
    assert charged(first, ["assessments"]) == each(400_000, "ASH BAY XEN")
    assert not Call.objects.filter(member__code="DOG").exists()


@pytest.mark.parametrize("paid", [False, True])
def test_a_member_that_leaves_in_time_is_released_and_the_others_pay(
    book, default, staff, clock, paid
):
    use_bme(staff)
    first = expense_only(default, "COB", 6_700_000)
    first.book_loss()
    if paid:
        pay(staff, "DOG", "assessment")
    clock.skip(days=7)
    leave(staff, book, "DOG")
    assert access.liabilities(book)["DOG"].owed == 0
    assert any("book it again" in step for step in steps(first))
    first.book_loss()
    assert (
        charged(first, ["assessments"]) == owed(book, "assessment") == each(400_000, "ASH BAY XEN")
    )
    assert not any(access.held(book, "assessments").values())
    assert_settled(book)


def test_a_leaver_that_an_earlier_release_kept_assessed_is_released_by_booking_again(
    book, default, staff
):
    use_bme(staff)
    first = expense_only(default, "COB", 6_700_000)
    first.book_loss()
    today = book.today()
    Leaver.objects.create(member=book.members.get(code="DOG"), resigned_on=today, flat_on=today)
    assert any("book it again" in step for step in steps(first))
    first.book_loss()
    staff.post(first.case, "assessments/return/")
    assert owed(book, "assessment") == each(400_000, "ASH BAY XEN")
    assert_settled(book)


def test_a_later_defaulter_is_not_chased_for_its_replenishment(book, default, staff, clock):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    first.book_loss()
    staff.post(f"/calls/{Call.objects.get(member__code='BAY').pk}/payments/", amount=100_000)
    for code in ("ASH", "DOG", "XEN"):
        pay(staff, code, "replenishment")
    clock.skip(days=5)
    assert "Collect 1 call" in steps(first)
    second = expense_only(default, "BAY", 700_000)
    second.book_loss()
    assert charged(second, ["defaulter_contribution"]) == {"": 600_000}
    assert "Collect 1 call" not in steps(first)
    assert "Replenishment of BAY" not in str(staff.table("/books/live/readiness/", "gaps"))


def test_a_member_that_leaves_too_late_owes_that_call_and_no_more(book, default, staff, clock):
    use_bme(staff)
    first = expense_only(default, "COB", 6_700_000)
    first.book_loss()
    clock.skip(days=8)
    leave(staff, book, "DOG")
    assert_settled(book)
    staff.post(first.group(), "expenses/", amount=1_000_000, reason="Late")
    first.book_loss()
    assert 0 < charged(first, ["assessments"])["DOG"] <= owed(book, "assessment")["DOG"] == 300_000


def test_a_leaver_is_not_refunded_while_a_booking_is_out_of_date(book, default, staff):
    first = expense_only(default, "COB", 1_000)
    first.book_loss()
    leave(staff, book, "DOG")
    staff.post(first.group(), "expenses/", amount=1, reason="Late")
    assert "needs booking again" in staff.refused(book.members.get(code="DOG"), "refund/")


def test_a_booking_s_approver_sees_old_and_new_charges_and_what_stood_in(book, default, staff):
    lose(default, 5_000_000).book_loss()
    staff.post(default.group(), "expenses/", amount=3_000_000, reason="Late")
    told = stakes(staff, default.run(), "book/")
    assert "A loss of EUR 8,000,000.00 (was EUR 5,000,000.00) is shared out." in told
    assert "Standard contributions, ASH: EUR 1,000,000.00 (was EUR 500,000.00)" in told
    assert "CCP's second dedicated amount: none is on record, so 0 stands in." in told
    assert any(line.startswith("No margin on record") and "DOG" in line for line in told)
    assert any(line.startswith("Assessment called") for line in told)
    assert case_of(default).bookings.count() == 1


@pytest.mark.parametrize(("more", "further"), [(0, 0), (350_000, 100_000)])
def test_booking_again_finds_what_the_first_booking_found(
    book, default, staff, clock, more, further
):
    first = expense_only(default, "COB", 7_250_000)
    first.book_loss()
    assert charged(first, ["assessments"]) == each(500_000, ACTIVE)
    clock.skip(days=2)
    second = expense_only(default, "BAY", 9_000_000)
    second.book_loss()
    assert charged(second, ["assessments"]) == each(1_500_000, "ASH XEN") | {"DOG": 2_000_000}
    if more:
        staff.post(first.group(), "expenses/", amount=more, reason="Late")
    first.book_loss()
    assert charged(first, ["assessments"]) == each(500_000 + further, ACTIVE)
    assert charged(second, ["assessments"]) == each(1_500_000 - further, "ASH XEN") | {
        "DOG": 2_000_000
    }
    assert_settled(book)


@pytest.mark.parametrize("bme", [False, True])
def test_a_contribution_lowered_after_the_default_bears_its_share(book, default, staff, bme):
    if bme:
        use_bme(staff)
    first = expense_only(default, "COB", 3_500_000 if bme else 3_000_000)
    feed(book, "contributions", rows("member amount", ("ASH", 200_000)))
    assert "ASH has taken out EUR 800,000.00" in " ".join(stakes(staff, first.run(), "book/"))
    shares = each(500_000) if bme else each(500_000, ACTIVE)
    for _ in range(2):
        first.book_loss()
        assert charged(first) == shares
        assert owed(book, "contribution") == {"ASH": 300_000}
    pay(staff, "ASH", "contribution")
    first.book_loss()
    assert charged(first) == shares
    assert_settled(book)


def test_a_contribution_that_was_too_high_on_the_record_is_corrected(book, default, staff):
    first = expense_only(default, "COB", 2_600_000)
    feed(book, "contributions", rows("member amount", ("ASH", 200_000)))
    staff.approved(first.case, "waterfall/contributions/", member="ASH", reason="Mistyped")
    first.book_loss()
    assert charged(first) == each(500_000, ACTIVE) | {"ASH": 100_000}
