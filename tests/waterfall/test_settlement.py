"""From a reference to the bank and back."""

from collections import Counter
from decimal import Decimal

import pytest

from dmp.books.models import Book
from dmp.cases.models import Case, CaseAccount
from dmp.core.references import Reference, Series
from dmp.members.models import Member
from dmp.notices.models import Notice
from dmp.users.models import User
from tests.bank import CCP, camt, entry, fictional_iban, open_accounts, take_in, transaction
from tests.dmp.test_cases import clients
from tests.v2 import V2
from tests.waterfall.test_booking import expense_only
from tests.waterfall.test_payments import (
    call_of,
    cut_gains,
    invoice,
    leave,
    ledger,
    pay,
    recover,
    undo,
)
from tests.world import Api, work_off
from waterfall.models import Call, Disbursement, Payment, StatementEntry
from waterfall.services import payment_files
from waterfall.services.calls import give_back, make_calls

FILES = "books/live/payment-files/"
DETAILS = "books/live/settlement-details/"


class Desk(V2):
    def approved(self, path, **body):
        return V2("approver").approve(self.post(path, **body))

    def refusal(self, path, **body):
        return self.post(path, 409, **body)["detail"]

    def waiting(self):
        return self.rows("books/live/statement-entries/", state="waiting")

    def void(self, file, **body):
        self.approved(f"payment-files/{file['id']}/void/", reason="Never sent", **body)

    def steps(self):
        path = f"cases/{Case.objects.latest('pk').pk}/next-steps/"
        return [each["code"] for each in self.get(path)["results"]]

    def content(self, file, status=200):
        return self.fetch(f"payment-files/{file['id']}/content/", status).content.decode()


@pytest.fixture
def desk(book):
    open_accounts(book)
    return Desk("manager")


def called(book, kind="contribution", **amounts):
    make_calls(book, kind, {code: whole * 100 for code, whole in amounts.items()}, 1)
    return [call_of(code, kind).reference for code in amounts]


def owed(code, kind="contribution"):
    return call_of(code, kind).owed / 100


def test_settlement_details_change_under_four_eyes_and_stay_private(book, desk, staff):
    ash = book.members.get(code="ASH")
    new = {"member": "ASH", "holder": "Ash", "iban": fictional_iban(101).lower()}
    assert desk.post(DETAILS, 400, **new | {"iban": "DE00"})["problems"][0]["field"] == "iban"
    request = desk.post(DETAILS, **new)
    assert "BAY has the same account." in request["description"]
    desk.post(f"approvals/{request['id']}/approve/", 403)
    assert Api("ash").get(ash, "payments/")["own_iban"] == fictional_iban(100)
    V2("approver").approve(request)
    seen = V2("ash").rows(DETAILS, current="true")
    assert [each["iban"] for each in seen] == [CCP.iban, fictional_iban(101)]
    assert Notice.objects.filter(member=ash, subject__contains="settlement details").count() == 2
    assert "already" in desk.refusal(DETAILS, **new)
    staff.approved(ash, "settlement-details/", iban="", number="12-3", bic="examus33")
    assert staff.get(ash, "payments/")["own_bic"] == "EXAMUS33"


def test_two_hundred_assessments_are_settled_by_one_upload_and_only_once(book):
    firms = Member.objects.bulk_create(Member(book=book, code=f"M{n}") for n in range(200))
    make_calls(book, "assessment", {firm.code: 1000_00 for firm in firms}, 1)
    references = [call.reference for call in Call.objects.select_related("member__book")]
    assert references[0] in Notice.objects.get(member=Call.objects.first().member).text
    batch = [transaction(1000, each) for each in references]
    report = take_in(book, camt(entry(200_000, id="B1", parts=batch), version="054.001.02"))
    assert "200 entries, with EUR 200,000.00 received" in report["remarks"][1]
    assert set(Call.objects.values_list("state", flat=True)) == {"paid"}
    after = ledger(book)
    table = "date,amount,text\n" + "".join(f"2026-03-03,1000,{each}\n" for each in references)
    for again in (
        camt(entry(200_000, id="B1", parts=batch)),
        camt(entry(200_000, id="B1")),
        table.encode(),
    ):
        assert take_in(book, again)["changes"] == []
    assert (ledger(book), StatementEntry.objects.count()) == (after, 200)


def test_only_the_right_reference_amount_currency_and_direction_match(book, desk, staff):
    ash, bay, cob, dog, xen = called(book, ASH=100, BAY=200, COB=300, DOG=400, XEN=500)
    drills = Reference(Series.CALL, call_of("BAY", "contribution").pk, drill=True)
    content = camt(
        entry(100, ash, "1"),
        entry(100, ash, "2"),
        entry(150, bay),
        entry(-200, bay),
        entry(200, bay).replace("EUR", "USD"),
        entry(200, drills),
        entry(200, bay, status="PDNG"),
        entry(700, f"{cob} and {dog}"),
        entry(500, xen),
        entry(-500, xen, reversal=True),
    )
    before = ledger(book)
    preview = take_in(book, content, save=False)
    assert (ledger(book), desk.waiting()) == (before, [])
    assert "Left out 1 entry that the bank has not booked yet." in preview["remarks"]
    assert take_in(book, content)["changes"] == preview["changes"]
    assert [owed(code) for code in ("ASH", "BAY", "COB", "DOG", "XEN")] == [0, 200, 0, 0, 500]
    causes = (
        "paid already",
        "200.00 is owed",
        "paid to the CCP",
        "USD",
        "a drill",
        "its reversal",
        "has reversed",
    )
    for waiting, cause in zip(desk.waiting(), causes, strict=True):
        assert cause in waiting["note"]
    assert take_in(book, camt())["changes"] == []
    other = take_in(book, camt(entry(200, bay), account=fictional_iban(9)))
    assert "not in the CCP's settlement details" in other["remarks"][0]
    for page in ("payments", "statement-entries", "settlement-details", "payment-files"):
        staff.get(f"/books/live/{page}/")


def test_a_person_matches_dismisses_and_undoes(book, desk, staff):
    ash, bay = called(book, ASH=100, BAY=200)
    before = ledger(book)
    take_in(book, camt(entry(260, "For the fund")))
    path = f"statement-entries/{desk.waiting()[0]['id']}/"
    assert desk.post(f"{path}match/", reference=ash)["unmatched"]["amount"] == "160.00"
    desk.post(f"{path}match/", 400, reference=bay, amount=161)
    staff.post(f"/{path}match/", reference=bay, amount=150)
    assert "already" in desk.refusal(f"{path}match/", reference=bay)
    assert desk.post(f"{path}dismiss/", reason="Sent back")["state"] == "dismissed"
    assert (owed("ASH"), owed("BAY")) == (0, 50)
    assert len(staff.table(f"/{path}", "it_settles")) == 2
    assert desk.post(f"{path}restore/")["state"] == "waiting"
    desk.approved(f"{path}unmatch/", reason="Another firm's")
    assert (owed("ASH"), owed("BAY"), ledger(book)) == (100, 200, before)
    assert desk.get(path)["matches"] == []


def test_a_payment_keyed_in_is_not_counted_again_and_a_bank_can_take_one_back(book, desk, staff):
    ash, bay = called(book, ASH=100, BAY=200)
    pay(staff, call_of("ASH", "contribution"))
    pay(staff, call_of("BAY", "contribution"), amount=100)
    take_in(book, camt(entry(100, ash), entry(100, bay)))
    assert (Payment.objects.count(), owed("BAY")) == (2, 100)
    take_in(book, camt(entry(-100, ash, reversal=True, day="2026-03-04")))
    doubtful, reversal = desk.waiting()
    assert "recorded by hand" in doubtful["note"]
    assert owed("ASH") == 0
    staff.approved(f"/statement-entries/{reversal['id']}/reversal/")
    assert (owed("ASH"), desk.waiting()) == (100, [doubtful])
    assert take_in(book, camt(entry(100, ash)))["changes"] == []


def test_a_refund_goes_into_one_file_until_that_is_void(book, desk, staff):
    ash, bay = called(book, "refund", ASH=100, BAY=200)
    first = desk.post(FILES)
    assert desk.content(first) == desk.content(first)
    assert "in a file already" in desk.refusal(FILES)
    request = desk.post(DETAILS, member="BAY", holder="Bay", iban=fictional_iban(7))
    assert "keeps the old account" in request["description"][-1]
    V2("approver").approve(request)
    assert "account of BAY has changed" in desk.content(first, 409)
    assert bay in staff.get("/books/live/payments/")["notes"][0]
    desk.void(first, references=[bay])
    second = staff.post("/books/live/payment-files/issue/")
    assert fictional_iban(7) in desk.content(second)
    assert ash not in desk.content(second)
    take_in(book, camt(entry(-100, ash), entry(-200, bay)))
    lines = staff.table(f"/payment-files/{first['id']}/", "transfers")
    assert [each["state"] for each in lines] == ["Paid by the bank", "Void"]
    assert "owes nothing" in desk.refusal(FILES)

    take_in(book, camt(entry(100, ash, reversal=True)))
    original = StatementEntry.objects.get(minor=-100_00).pk
    desk.approved(
        f"statement-entries/{desk.waiting()[0]['id']}/reversal/", original_id=str(original)
    )
    assert [each["reference"] for each in desk.post(FILES)["instructions"]] == [ash]


def test_a_payout_reversed_after_export_and_made_afresh_is_not_paid_twice(book, desk, staff):
    dog = leave(staff, book, "DOG")
    staff.approved(dog, "refund/")
    old = Payment.objects.get().reference
    assert Notice.objects.filter(member=dog, text__contains=old).exists()
    file = desk.post(FILES)
    assert any("Stop it there" in line for line in undo(staff))
    staff.approved(dog, "refund/")
    assert "out of date" in desk.refusal(FILES)
    take_in(book, camt(entry(-1_000_000, old)))
    [debit], [due] = desk.waiting(), V2("dog").get("books/live/dues/")["results"]
    desk.post(f"statement-entries/{debit['id']}/match/", reference=due["reference"])
    assert desk.get(f"payment-files/{file['id']}/")["instructions"][0]["state"] == "paid"
    assert "owes nothing" in desk.refusal(FILES)

    undo(staff)
    staff.approved(dog, "refund/")
    assert "out of date" in desk.refusal(FILES)
    assert (
        V2("ash").rows("books/live/payments/") == V2("ash").rows("books/live/disbursements/") == []
    )
    assert {each["reversal_reason"] for each in V2("dog").rows("books/live/payments/")} == {None}


def test_what_is_returned_of_a_call_is_held_while_it_is_in_doubt(book, desk, staff, clock):
    called(book, "replenishment", ASH=100, BAY=100)
    for code in ("ASH", "BAY"):
        pay(staff, call_of(code, "replenishment"))
        give_back(call_of(code, "replenishment"), Counter({code: 40_00}))
    undo(staff)
    clock.skip(minutes=1)
    book.members.filter(code="ASH").update(suspended_at=clock.now)
    held = [due["held"] for due in desk.get("books/live/dues/")["results"] if due["held"]]
    assert "older than its default" in held[0]
    assert "has been reversed" in held[1]
    desk.approved(DETAILS, member="ASH", holder="Ash Example", iban=fictional_iban(100))
    file = desk.post(FILES)
    assert file["total"]["amount"] == "40.00"
    path = f"disbursements/{Disbursement.objects.first().pk}/settle/"
    assert desk.post(path, reason="By telephone")["settled_at"]
    assert "recorded as paid" in desk.content(file, 409)
    assert "settled" in desk.refusal(path, reason="By telephone")


def test_one_debit_for_a_whole_file_settles_its_transfers(book, desk, client):
    called(book, "refund", ASH=100, BAY=200)
    client.force_login(
        User.objects.get(username="manager"), "django.contrib.auth.backends.ModelBackend"
    )
    for form in ("payment-files/issue", "settlement-details/ccp"):
        assert b"Example Clearing" in client.get(f"/books/live/{form}/").content
    batch = f"<Btch><PmtInfId>{desk.post(FILES)['message_id']}-1</PmtInfId></Btch>"
    take_in(book, camt(entry(-299, parts=[batch]), entry(-300, parts=[batch])))
    assert (owed("ASH", "refund"), owed("BAY", "refund")) == (0, 0)
    assert [each["amount"]["amount"] for each in desk.waiting()] == ["-299.00"]


def test_a_default_stops_the_defaulters_refund(book, desk, staff):
    called(book, "refund", XEN=100, ASH=100)
    file = desk.post(FILES)
    staff.declare()
    causes = [each["outdated"] for each in desk.get(f"payment-files/{file['id']}/")["instructions"]]
    assert "at risk" in causes[0]
    assert causes[1] == "It is no longer owed."
    desk.void(file)
    assert "at risk" in desk.refusal(FILES)


def test_a_debit_without_a_sign_settles_no_call(book):
    [ash] = called(book, ASH=100)
    for heading, cell in (("type", "DEBIT"), ("Soll/Haben", "S"), ("type", "Transfer")):
        table = f"date,amount,reference,{heading}\n2027-03-03,100,{ash},{cell}"
        report = take_in(book, table.encode(), save=False)
        assert ("settles" in report["changes"][0]) == (cell == "Transfer")
    assert "Dated after today" in report["remarks"][0]


def test_a_second_payment_that_reads_alike_is_pointed_out(book):
    [ash] = called(book, ASH=200)
    header, half = b"date,amount,text\n", f"2026-03-03,100,Fund {ash[:9]} {ash[9:]}\n".encode()
    take_in(book, header + half)
    assert "alone: 1 entry, such as EUR 100.00 on" in str(take_in(book, header + half)["remarks"])
    take_in(book, header + half * 2)
    assert StatementEntry.objects.count() == 2


def test_the_estate_is_not_paid_what_a_later_booking_has_taken(book, default, desk, staff, clock):
    clock.skip(minutes=1)
    small = expense_only(default, "COB", 400_000)
    small.book_loss()
    [row] = staff.table("/books/live/payments/", "owed_in_a_case_and_not_yet_released")
    assert row["amount"]["amount"] == "600000.00"
    staff.approved(small.case, "estate/payments/")
    assert "issue_payment_file" in desk.steps()
    desk.approved(DETAILS, member="COB", holder="Its estate", iban=fictional_iban(5))
    file = desk.post(FILES)
    assert "confirm_transfers" in desk.steps()
    staff.post(small.group(), "expenses/", amount=50, reason="Late")
    assert "Book the waterfall again" in desk.content(file, 409)
    small.book_loss()
    assert "now leaves less" in desk.content(file, 409)
    desk.void(file)
    assert "now leaves less" in desk.refusal(FILES)
    undo(staff)
    staff.approved(small.case, "estate/payments/")
    [line] = desk.post(FILES)["instructions"]
    take_in(book, camt(entry(-599_950, line["reference"])))
    assert not {"issue_payment_file", "confirm_transfers"} & {*desk.steps()}


def test_a_repaid_haircut_is_stopped_once_its_recovery_is_reversed(book, default, desk, staff):
    cut_gains(default)
    recovery = recover(default, 1_000_000)
    staff.approved(default.case, "payouts/")
    file = desk.post(FILES)
    undo(staff, recovery)
    assert "now leaves less" in desk.content(file, 409)


def test_a_clients_surplus_goes_through_the_bank_once(book, default, desk, staff, clock):
    _, omnibus = clients(default)
    clock.skip(days=2)
    work_off(book)
    default.liquidate()
    default.book_loss()
    rows = staff.table("/books/live/payments/", "owed_in_a_case_and_not_yet_released")
    assert [each["for"]["text"] for each in rows] == ["Surplus of XEN/K", "Surplus of XEN/O"]
    staff.post(omnibus, "surplus/")
    path = f"client-accounts/{CaseAccount.objects.get(account__code='K').pk}/"
    desk.post(f"{path}return-surplus/", by_bank=True)
    [due] = V2("kit").get("books/live/dues/")["results"]
    desk.approved(DETAILS, member=due["member"], holder="Kit", iban=fictional_iban(5))
    file = desk.post(FILES)
    assert file["total"] == due["amount"] == desk.get(path)["surplus"]
    take_in(book, camt(entry(-Decimal(due["amount"]["amount"]), due["reference"])))
    assert "owes nothing" in desk.refusal(FILES)
    desk.approved(f"{path}reverse-surplus/", reason="Wrong")
    desk.post(f"{path}return-surplus/", by_bank=True)
    assert "out of date" in desk.refusal(FILES)
    assert len(desk.waiting()) == len(V2("kit").get("books/live/dues/")["results"]) == 1


def test_a_fine_has_its_reference_on_notice_and_statement_and_is_matched(book, default):
    fine = invoice(default)
    assert Notice.objects.filter(text__contains=fine["reference"]).count() == 1
    shown = default.statement("ash")["payment_references"]["results"]
    assert fine["reference"] in [each["reference"] for each in shown]
    take_in(
        book, f"date,amount,ref\n2026-03-03,{fine['amount']['amount']},{fine['reference']}".encode()
    )
    assert Payment.objects.get(kind="invoice").reference == fine["reference"]


def test_a_drills_file_and_references_say_so(book):
    drill = Book.objects.create(slug="drill-1", title="Drill")
    drill.members.create(code="ASH", name="Ash").contributions.create(amount=500)
    open_accounts(drill)
    make_calls(drill, "refund", {"ASH": 100}, 1)
    file = payment_files.issue(User.objects.get(username="manager"), drill)
    answer = V2("manager").fetch(f"payment-files/{file.pk}/content/")
    assert 'filename="DRILL-' in answer["Content-Disposition"]
    assert all(mark in answer.content for mark in (b"<MsgId>DRILL-", b"DRILLCALL"))
    assert b"IBAN" not in answer.content
