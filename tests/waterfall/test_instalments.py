"""Invoices paid in parts, payouts recorded wrongly, and amounts with three decimals."""

from collections import Counter
from decimal import Decimal

import pytest

from auctions.models import Penalty
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.ledger import accounts
from tests.bank import camt, entry, fictional_iban, open_accounts, take_in
from tests.v2 import V2
from tests.waterfall.test_booking import expense_only
from tests.waterfall.test_payments import call_of, invoice, ledger, pay, undo
from tests.waterfall.test_settlement import DETAILS, FILES, Desk, called
from tests.world import Api
from waterfall import access
from waterfall.models import Disbursement, Payment
from waterfall.services.calls import give_back, make_calls


@pytest.fixture
def desk(book):
    open_accounts(book)
    return Desk("manager")


def ash_invoices():
    return Penalty.objects.filter(firm__code="ASH")


def in_dinars(*entries):
    return camt(*entries).replace(b"EUR", b"KWD")


def test_a_fine_is_matched_in_instalments_and_one_is_reversed(book, default, desk, staff):
    reference = invoice(default)["reference"]
    fine, before = ash_invoices().get(), ledger(book)
    take_in(book, camt(entry(100, reference, "1")))
    desk.post(f"statement-entries/{desk.waiting()[0]['id']}/match/", reference=reference)
    seen = V2("ash").get(f"invoices/{fine.pk}/")
    assert (Decimal(seen["owed"]["amount"]), seen["paid_at"]) == (fine.amount - 100, None)
    assert "Partly paid" in str(default.statement("ash")["fines_and_claims"])
    desk.post(f"invoices/{fine.pk}/payments/", 400, amount=str(fine.amount))
    take_in(book, camt(entry(fine.amount - 100, reference, "2")))
    assert (desk.waiting(), ash_invoices().get().owed.minor) == ([], 0)
    assert staff.table(default.case, "invoices", "afterwards/")[0]["paid"]

    last, first = Payment.objects.values_list("pk", flat=True)
    assert "ASH owes EUR 100.00." in str(undo(staff, first))
    assert ash_invoices().get().owed.amount == 100
    undo(staff, last)
    assert (ash_invoices().get().owed.amount, ledger(book)) == (fine.amount, before)


def test_a_partly_paid_claim_is_recovered_and_counts_toward_its_correction(book, default, staff):
    row = invoice(default, 100_000)
    claim = ash_invoices().get()
    staff.post(row["action"], amount=100)
    assert [each.amount for each in Case.objects.get().recoveries.all()] == [100]
    # As if it had been invoiced for too much.
    ash_invoices().update(amount=claim.amount + 50)
    owed_before = access.held(book, accounts.RECEIVABLE)["ASH"]
    staff.post(default.group(), "invoices/")
    found = [(each.amount, each.owed.amount) for each in ash_invoices()]
    assert found == [(100, 0), (claim.amount - 100, claim.amount - 100)]
    assert access.held(book, accounts.RECEIVABLE)["ASH"] == owed_before + 50_00


def test_a_return_wrongly_recorded_as_transferred_is_opened_again(book, desk, staff):
    called(book, "replenishment", ASH=100)
    pay(staff, call_of("ASH", "replenishment"))
    give_back(call_of("ASH", "replenishment"), Counter(ASH=40_00))
    owed = Disbursement.objects.get()
    path = f"disbursements/{owed.pk}/"
    assert "is open" in desk.refusal(f"{path}reopen/", reason="Wrong line")
    staff.post(f"/{path}settle/", reason="By telephone")
    assert "owes nothing" in desk.refusal(FILES)
    [row] = staff.table("/books/live/payments/", "by_hand")
    Api("ash-lead").post(row["action"], status=403, reason="Not received")
    staff.approved(row["action"], reason="Wrong line")
    assert desk.post(FILES)["total"]["amount"] == "40.00"
    take_in(book, camt(entry(-40, owed.reference)))
    assert "Undo that match" in desk.refusal(f"{path}reopen/", reason="Wrong line")


def test_three_decimals_go_to_the_bank_and_back(book, desk):
    Book.objects.update(currency="KWD")
    book = Book.live()
    make_calls(book, "assessment", {"ASH": 1_234, "BAY": 2_500, "COB": 1_000_125}, 1)
    ash, bay, cob = (call_of(code, "assessment") for code in ("ASH", "BAY", "COB"))
    take_in(book, in_dinars(entry(Decimal("1.234"), ash.reference)))
    table = f"date,amount,text\n2026-03-03,2.500,{bay.reference}\n"
    assert "ambiguous" in take_in(book, table.encode())["problems"][0]["cause"]
    take_in(book, in_dinars(entry(Decimal("2.500"), bay.reference)))
    take_in(book, f"date;amount;text\n2026-03-03;1.000,125;{cob.reference}\n".encode())
    assert (desk.waiting(), access.owed(book, "assessment").total()) == ([], 0)
    give_back(call_of("ASH", "assessment"), Counter(ASH=1_001))
    file = desk.post(FILES)
    assert '<InstdAmt Ccy="KWD">1.001<' in desk.content(file)
    take_in(book, in_dinars(entry(Decimal("-1.001"), file["message_id"])))
    assert Disbursement.objects.get().settled_at


def test_two_defaults_pay_out_in_one_file(book, default, desk, staff, clock):
    clock.skip(minutes=1)
    for number, (code, loss) in enumerate({"COB": 400_000, "BAY": 250_000}.items()):
        small = expense_only(default, code, loss)
        small.book_loss()
        staff.approved(small.case, "estate/payments/")
        desk.approved(DETAILS, member=code, holder="Its estate", iban=fictional_iban(5 + number))
    file = desk.post(FILES)
    assert [each["amount"]["amount"] for each in file["instructions"]] == ["600000.00", "750000.00"]
    take_in(book, camt(entry(-1_350_000, file["message_id"])))
    assert (desk.waiting(), Disbursement.objects.filter(settled_at=None).count()) == ([], 0)
