from importlib import import_module

import pytest
from django.db import connection
from django.db.migrations.loader import MigrationLoader

from dmp.cases.models import Case
from dmp.ledger.services import balances
from dmp.notices.models import Notice
from tests.waterfall.test_booking import expense_only, lose, steps, use_bme
from tests.waterfall.test_last_resort import REASON, fail
from tests.world import FUTURE, Api, amount, set_prices
from waterfall import access
from waterfall.models import Call, Disbursement, Payment, Recovery
from waterfall.services.booking import is_balanced
from waterfall.services.calls import make_calls

WRONG = {"reason": "Keyed twice"}


def ledger(book):
    return {account: minor for account, minor in balances(book).items() if minor}


def call_of(code, kind):
    return Call.objects.filter(member__code=code, kind=kind).first()


def pay(staff, call, **body):
    return staff.post(f"/calls/{call.pk}/payments/", **body)["id"]


def undo(staff, payment=None):
    request = staff.post(f"/payments/{payment or Payment.objects.first().pk}/reverse/", **WRONG)
    staff.second.post(request, "approve/")
    return staff.get(request)["what_this_does"]


def recover(default, sum):
    default.staff.approved(default.case, "recoveries/", amount=sum, reason="From the estate")
    return Payment.objects.first().pk


def invoice(default, loss=None):
    """Half stays unsold, and ASH, BAY and COB each miss some of their minimum."""
    auction = default.open()
    default.bid("ash", (5, -10_000, 10_000))
    default.award(auction)
    default.sell_rest(amount=-(loss or 0))
    if loss:
        default.staff.post(auction, "residual-loss/", amount=loss)
    for step in ("close/", "invoices/"):
        default.staff.post(default.group(), step)
    default.book_loss()
    return default.staff.table(default.case, "invoices", "afterwards/")[0]


def cut_gains(default):
    """ASH's and BAY's gains are cut by 3,506,000 in all."""
    set_prices(default.book, {FUTURE: (1000, 800)})
    fail(default)
    default.staff.approved(default.group(), "cash-settlement/", **REASON)
    default.staff.post(default.group(), "close/")
    default.book_loss()


def leave(staff, book, code):
    firm = book.members.get(code=code)
    for step in ("resign/", "flat/"):
        staff.post(firm, step)
    return firm


@pytest.mark.parametrize(("kind", "sign"), [("contribution", 1), ("refund", -1)])
def test_one_of_two_part_payments_is_reversed_under_four_eyes(book, staff, kind, sign):
    make_calls(book, kind, {"ASH": 300_000_00}, 1)
    call = call_of("ASH", kind)
    first = pay(staff, call, amount=100_000)
    pay(staff, call)
    url = f"/payments/{first}/reverse/"
    assert "reason" in staff.refused(url, status=400)
    Api("ash-lead").post(url, status=403, **WRONG)
    staff.post(staff.post(url, **WRONG), "approve/", 403)
    preview = undo(staff, first)
    assert "Reason: Keyed twice" in preview
    assert "Still to pay on the call: from EUR 0.00 to EUR 100,000.00." in preview
    expected = 1_000_000_00 + sign * 200_000_00
    assert access.paid_in(book)["ASH"] == access.held(book, "fund")["ASH"] == expected
    assert (call_of("ASH", kind).state, call_of("ASH", kind).owed) == ("called", 100_000_00)
    assert "has been reversed" in staff.refused(url, **WRONG)
    own = Api("ash").table(call.member, "payments", "liability/")
    assert [(bool(row["reversed"]), row["action"]) for row in own] == [(False, None), (True, None)]
    assert "Keyed twice" not in str(own)
    assert staff.table("/books/live/fund/", "payments")[1]["reversed_because"] == "Keyed twice"
    assert book.events.filter(action="payment.reversed").count() == 1


def test_a_part_payment_of_a_superseded_call_is_owed_again(book, staff):
    make_calls(book, "contribution", {"ASH": 300_000_00}, 1)
    payment = pay(staff, call_of("ASH", "contribution"), amount=100_000)
    Call.objects.update(state="cancelled")
    undo(staff, payment)
    assert call_of("ASH", "contribution").owed == 100_000_00


def test_an_assessment_in_arrears_is_in_arrears_again(book, default, staff, clock):
    lose(default, 8_200_000).book_loss()
    call = call_of("BAY", "assessment")
    clock.skip(days=5)
    staff.post(f"/calls/{call.pk}/unpaid/")
    default.book_loss()
    before = ledger(book), access.liabilities(book), steps(default)
    undo(staff, pay(staff, call))
    assert (ledger(book), access.liabilities(book), steps(default)) == before
    assert call_of("BAY", "assessment").state == "unpaid"


def test_what_was_returned_on_a_reversed_payment_is_owed_too(book, default, staff):
    lose(default, 8_400_000)
    staff.approved(default.case, "assessments/", amount=4_000_000)
    payment = pay(staff, call_of("ASH", "assessment"))
    default.book_loss()
    staff.post(default.case, "assessments/return/")
    assert "EUR 742,857.14 that the CCP returned" in " ".join(undo(staff, payment))
    recover(default, 900_000)
    staff.post(default.case, "assessments/return/")
    assert access.liabilities(book)["ASH"].debts == call_of("ASH", "assessment").owed == 742_857_14


def test_a_call_is_reversed_once_nothing_is_paid_or_used(book, default, staff):
    lose(default, 8_400_000)
    before = ledger(book), access.period_of(Case.objects.get()).uncalled()
    staff.approved(default.case, "assessments/", amount=4_000_000)
    call = call_of("ASH", "assessment")
    payment = pay(staff, call, amount=1)
    assert "Reverse its payments first" in staff.refused(f"/calls/{call.pk}/reverse/", **WRONG)
    undo(staff, payment)
    for row in staff.table(default.case, "calls", "afterwards/"):
        staff.approved(row["action"][-1], **WRONG)
    assert (ledger(book), access.period_of(Case.objects.get()).uncalled()) == before
    assert "cancelled" in staff.refused(f"/calls/{call.pk}/payments/")
    default.book_loss()
    used = call_of("ASH", "assessment")
    assert "uses EUR 257,142.86" in staff.refused(f"/calls/{used.pk}/reverse/", **WRONG)


@pytest.mark.parametrize(("loss", "kind"), [(None, "Fine"), (100_000, "Claim")])
def test_an_invoice_is_unpaid_again_with_its_recovery_taken_back(book, default, staff, loss, kind):
    row = invoice(default, loss)
    firm = book.members.get(code="ASH")
    assert row["invoice"].startswith(f"{kind} of ASH")
    for name in ("manager", "auditor", "ash"):
        assert Api(name).table(firm, "invoices", "liability/")[0]["paid"] is False
    before = ledger(book), default.statement("cob")
    staff.post(row["action"])
    assert len(staff.table(default.case, "recoveries", "afterwards/")) == bool(loss)
    staff.approved(staff.table(default.case, "invoices", "afterwards/")[0]["action"], **WRONG)
    assert (ledger(book), default.statement("cob")) == before
    assert staff.table(default.case, "recoveries", "afterwards/") == []
    assert staff.table(default.case, "invoices", "afterwards/")[0] == row
    staff.post(row["action"])


def test_without_a_wrong_recovery_a_later_one_reaches_other_layers(book, default, staff):
    lose(default, 5_000_000).book_loss()
    wrong = recover(default, 1_500_000)
    recover(default, 300_000)
    assert "repaid goes from EUR 300,000.00 to EUR 0.00" in " ".join(undo(staff, wrong))
    assert access.held(book, "own_resources")["dedicated"] == 0
    assert amount(default.statement("bay")["repaid_from_recoveries"]) == 100_000
    staff.post(default.group(), "expenses/", amount=3, reason="Late")
    default.book_loss()
    assert amount(staff.get(default.case, "estate/")["recovered_since"]) == 300_000
    assert is_balanced(Case.objects.get())


def test_assessments_returned_from_a_wrong_recovery_are_called_again(book, default, staff):
    lose(default, 8_200_000).book_loss()
    pay(staff, call_of("BAY", "assessment"))
    wrong = recover(default, 700_000)
    assert "Return EUR 600,000.00 of unused assessments" in steps(default)
    staff.post(default.case, "assessments/return/")
    undo(staff, wrong)
    assert call_of("BAY", "assessment").owed == 200_000_00
    assert not any(access.held(book, "assessments").values())


def test_a_payment_to_the_estate_is_reversed_and_due_again(book, default, staff):
    small = expense_only(default, "COB", 400_000)
    small.book_loss()
    before = ledger(book)
    staff.approved(small.case, "estate/payments/")
    staff.approved(staff.table(small.case, "payments", "estate/")[0]["action"], **WRONG)
    assert (ledger(book), steps(small)[-1]) == (before, "Pay EUR 600,000.00 to the estate")


def test_a_repaid_gains_haircut_is_paid_out_and_taken_back(book, default, staff):
    cut_gains(default)
    assert "No repayment" in staff.refused(default.case, "payouts/")
    cash = balances(book)["cash", ""]
    recovery = recover(default, 1_000_000)
    assert "Pay out EUR 1,000,000.00 of repayments" in steps(default)
    assert "still to pay you EUR 399,880.04" in default.statement("bay")["notes"][0]
    staff.approved(default.case, "payouts/")
    assert balances(book)["cash", ""] == cash
    assert default.statement("bay")["still_to_be_paid_out"] is None
    assert Notice.objects.filter(subject__startswith="A repayment is settled").exists()
    assert "No repayment" in staff.refused(default.case, "payouts/")
    undo(staff)
    assert "Pay out EUR 399,880.04 of repayments" in steps(default)
    undo(staff, recovery)
    assert "Take back EUR 600,119.96 of repayments" in steps(default)
    staff.approved(default.case, "payouts/")
    assert balances(book)["cash", ""] == cash


def test_a_later_defaulters_repayments_are_a_recovery_in_its_own_default(book, default, staff):
    cut_gains(default)
    pay(staff, call_of("BAY", "assessment"))
    second = expense_only(default, "BAY", 5_000_000)
    recover(default, 3_506_000 + 900_000)
    staff.approved(default.case, "payouts/")
    assert "Book the Default of BAY" in staff.refused(default.case, "payouts/")
    second.book_loss()
    staff.approved(default.case, "payouts/")
    assert amount(staff.get(second.case, "estate/")["recovered_since"]) * 100 == 1_401_979_41


def test_a_recovery_does_not_raise_refilled_own_resources(book, default, staff):
    lose(default, 5_000_000).book_loss()
    staff.post("/books/live/fund/refill/")
    recover(default, 1_700_000)
    assert access.held(book, "own_resources")["dedicated"] == 500_000_00


def upgrade_payments():
    Disbursement.objects.all().delete()
    Payment.objects.all().delete()
    name = "0004_earlier_payments"
    then = MigrationLoader(connection).project_state(("waterfall", name)).apps
    import_module(f"waterfall.migrations.{name}").record_payments(then, None)


def test_reversing_an_earlier_releases_payment_leaves_the_booking_before_it(book, default, staff):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    first.book_loss()
    pay(staff, call_of("ASH", "replenishment"), amount=100_000)
    upgrade_payments()
    undo(staff)
    assert "book it again" not in " ".join(steps(first))


def test_payments_from_before_they_had_records_can_be_reversed(book, default, staff):
    make_calls(book, "contribution", {"ASH": 300_000_00}, 1)
    row = invoice(default, 100_000)
    dog = leave(staff, book, "DOG")
    before = ledger(book), access.paid_in(book)
    for part in (100_000, 50_000):
        pay(staff, call_of("ASH", "contribution"), amount=part)
    staff.post(row["action"])
    recover(default, 9_000_000)
    staff.approved(default.case, "estate/payments/")
    staff.approved(dog, "refund/")
    Recovery.objects.filter(payment__kind="invoice").update(
        reason="A residual claim was collected."
    )
    upgrade_payments()
    kinds = [each.kind for each in Payment.objects.all()]
    assert kinds == ["leaver", "estate", "recovery", "invoice", "call"]
    for each in Payment.objects.all():
        undo(staff, each.pk)
    assert (ledger(book), access.paid_in(book)) == before


def test_a_booking_that_used_a_reversed_payment_is_made_again(book, default, staff, clock):
    make_calls(book, "contribution", {"ASH": 500_000_00}, 1)
    payment = pay(staff, call_of("ASH", "contribution"))
    lose(default, 20_000_000).book_loss()
    assert "must be booked again" in undo(staff, payment)[-1]
    assert "book it again" in " ".join(steps(default))
    default.book_loss()
    used = access.outstanding(book.cases.all(), ["junior", "standard", "senior"])
    assert (used["ASH"], access.held(book, "fund")["ASH"]) == (1_000_000_00, 0)
    assert "book it again" not in " ".join(steps(default))


def test_a_later_defaulters_unused_assessments_are_set_off(book, default, staff):
    lose(default, 8_200_000).book_loss()
    pay(staff, call_of("COB", "assessment"))
    second = expense_only(default, "COB", 100_000)
    second.book_loss()
    recover(default, 700_000)
    staff.post(default.case, "assessments/return/")
    assert "Pay out EUR 200,000.00 of repayments" in steps(second)
    staff.approved(second.case, "payouts/")
    assert "Pay EUR 100,000.00 to the estate" in steps(second)


def test_a_leaver_is_refunded_what_a_recovery_repays_it(book, default, staff):
    lose(default, 5_000_000).book_loss()
    cob = leave(staff, book, "COB")
    staff.approved(cob, "refund/")
    wrong = recover(default, 300_000)
    assert "Refund COB, which has left, what recoveries repaid it" in steps(default)
    before = ledger(book), access.paid_in(book)
    staff.approved(cob, "refund/")
    assert "Reverse that refund first" in staff.refused(f"/payments/{wrong}/reverse/", **WRONG)
    undo(staff)
    assert (ledger(book), access.paid_in(book)) == before


def test_under_bme_a_reversed_recovery_calls_the_replenishment_again(book, default, staff):
    use_bme(staff)
    lose(default, 5_500_000).book_loss()
    before = access.liabilities(book)
    undo(staff, recover(default, 2_000_000))
    assert before["ASH"].due_to_fund == 500_000_00
    assert access.liabilities(book) == before


def test_a_reversed_replenishment_is_owed_again(book, default, staff):
    use_bme(staff)
    lose(default, 5_500_000).book_loss()
    before = ledger(book), access.liabilities(book), steps(default)
    undo(staff, pay(staff, call_of("ASH", "replenishment")))
    assert (ledger(book), access.liabilities(book), steps(default)) == before
