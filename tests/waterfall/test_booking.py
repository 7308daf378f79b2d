import io
import json
import random
from datetime import timedelta

import openpyxl
import pypdf
import pytest

from dmp.cases.models import Case
from dmp.config.calculations import calculate
from dmp.core.errors import Invalid
from dmp.ledger.services import balances
from dmp.store import keys
from drills.world.feed import feed
from tests.dmp.liquidating import steps
from tests.flows import Default
from tests.world import FUTURE, Api, add_user, amount, hold_futures, rows, set_prices, work_off
from waterfall import access
from waterfall.models import Call, Measure
from waterfall.services.booking import is_balanced
from waterfall.services.calls import make_calls


def lose(default, total):
    """Closes the group out at exactly this loss."""
    default.liquidate()
    if more := total - 5_101_500:
        default.staff.post(default.group(), "expenses/", amount=more, reason="Further")
    return default


def expense_only(default, member, loss):
    other = Default(default.book, default.staff, default.clock, member)
    hold_futures(default.book, {f"{member}/HOUSE": 0})
    other.staff.post(other.group(), "expenses/", amount=loss, reason="Loss")
    other.staff.post(other.group(), "close/")
    return other


def lost(default, *names):
    return [amount(default.statement(name)["lost"]) for name in names]


def pay(staff, code, kind):
    staff.post(f"/calls/{Call.objects.get(member__code=code, kind=kind).pk}/payments/")


def use_bme(staff):
    staff.approved("/books/live/rulebooks/choose/", process="bme", collateral="eurex")


def test_an_estimate_a_what_if_and_a_stale_run_cannot_be_booked(default, staff):
    assert "estimate until every group" in staff.refused(default.run(), "book/")
    default.liquidate()
    what_if = staff.post(
        default.case, "waterfall/what-if/", group="PEQ01", further_loss=100_000, collateral=0
    )
    run = default.run()
    assert (
        amount(staff.get(what_if)["from_survivors"]) - amount(staff.get(run)["from_survivors"])
        == 2_100_000
    )
    assert "what-if" in staff.refused(what_if, "book/")
    by_lines = staff.post(default.case, "waterfall/what-if/", other_groups="PEQ01 -1 500\n")
    assert staff.get(by_lines)["what_if"] == ["PEQ01 gains EUR 1,500.00"]
    assert "not a group" in staff.refused(
        default.case, "waterfall/what-if/", 400, other_groups="PFX01 5"
    )
    request = staff.post(run, "book/")
    staff.post(default.group(), "expenses/", amount=1, reason="Late")
    assert "changed" in staff.second.refused(request, "approve/")
    assert not Case.objects.get().bookings.exists()


def test_a_statement_says_what_was_lost_as_page_pdf_excel_and_calculation(default, staff):
    lose(default, 5_000_000).book_loss()
    ash, statement = Api("ash"), default.statement("ash")
    url = ash.table("/books/live/", "your_liability")[0]["statements"][0]
    assert [amount(statement[key]) for key in ("lost", "maximum_remaining_liability_today")] == [
        500_000,
        2_500_000,
    ]
    assert (
        "EUR 500,000.00"
        in pypdf.PdfReader(io.BytesIO(ash.fetch(url, "?export=pdf").content))
        .pages[0]
        .extract_text()
    )
    assert ("Lost", 500_000, "EUR") in openpyxl.load_workbook(
        io.BytesIO(ash.fetch(url, "?export=xlsx").content)
    ).active.values
    borne = [amount(statement[f"borne_by_{who}"]) for who in ("the_defaulter", "the_ccp")]
    assert borne == [3_000_000, 500_000]
    assert amount(statement["segments"]["results"][0]["segment"]) == 1_000_000
    document = ash.get(url, "member-charge/")
    assert calculate(document)["contribution"] == "500000.00"
    assert "BAY" not in json.dumps(document)
    for change in ({"member": document["member"] | {"contribution": "1.00"}}, {"case": "Another"}):
        with pytest.raises(Invalid, match="signature"):
            calculate(document | change)
    earlier = {key: value for key, value in document.items() if key != "case"}
    earlier["signature"] = keys.sign({key: document[key] for key in ("totals", "gains_cuts")})
    assert calculate(earlier)["signature_covers"] == "totals"
    document["totals"][0]["groups"]["PEQ01"]["used"] = "1.00"
    with pytest.raises(Invalid, match="signature"):
        calculate(document)
    assert amount(staff.get(default.case, "estate/")["owed_by_the_estate"]) == 2_000_000


def test_what_is_left_goes_back_to_the_estate_once(default, staff):
    small = expense_only(default, "COB", 400_000)
    small.book_loss()
    assert steps(small)[-1] == "Pay EUR 600,000.00 to the estate"
    staff.approved(small.case, "estate/payments/")
    assert "Nothing is due" in staff.refused(small.case, "estate/payments/")
    staff.post(small.group(), "expenses/", amount=-50, reason="Rebate")
    assert "provisional" in staff.get(small.case, "estate/")["notes"][1]
    small.book_loss()
    assert staff.get(small.case, "estate/")["notes"] == ["The CCP owes the estate EUR 50.00."]


def test_the_estimate_counts_bids_once_they_are_unsealed(default, staff):
    default.open()
    default.bid("ash", (10, -10_000, 10_000))
    assert amount(staff.get(default.case)["loss"]) == 5_001_500
    default.close()
    assert amount(staff.get(default.case)["loss"]) == 5_101_500


def test_a_rebooking_reverses_and_replaces_and_shares_recoveries_afresh(book, default, staff):
    lose(default, 5_000_000).book_loss()
    staff.approved(default.case, "recoveries/", amount=1_700_000, reason="From the estate")
    assert access.held(book, "own_resources")["dedicated"] == 200_000_00
    postings = list(book.postings.values())
    staff.post(default.group(), "expenses/", amount=300_000, reason="Late")
    assert "book it again" in staff.table(default.case, "what_to_do_next")[0]["step"]["text"]
    default.book_loss()
    assert list(book.postings.order_by("pk").values())[: len(postings)] == postings
    assert lost(default, "ash", "dog") == [600_000, 0]
    assert (access.held(book, "own_resources")["dedicated"], is_balanced(Case.objects.get())) == (
        0,
        True,
    )


def test_assessments_are_called_paid_and_returned(book, default, staff):
    lose(default, 8_400_000)
    assert "caps leave EUR 8,000,000.00" in staff.refused(
        default.case, "assessments/", 400, amount=8_000_001
    )
    staff.approved(default.case, "assessments/", amount=4_000_000)
    staff.post(f"/calls/{Call.objects.get(member__code='ASH').pk}/payments/")
    default.book_loss()
    assert "Return EUR 3,228,571.43 of unused assessments" in steps(default)
    staff.post(default.case, "assessments/return/")
    calls = {call.member.code: (call.minor, call.returned) for call in Call.objects.all()}
    # 900,000 is left for the layer: the three with margin and the CCP share it, 2 : 2 : 2 : 1.
    assert (calls["ASH"], calls["BAY"], calls["DOG"]) == (
        (1_000_000_00, 742_857_14),
        (257_142_86, 0),
        (0, 0),
    )
    assert not +access.held(book, "assessments")


def test_an_unpaid_assessment_stays_a_debt_and_passes_to_the_others(book, default, staff, clock):
    lose(default, 8_200_000).book_loss()
    unpaid = f"/calls/{Call.objects.get(member__code='BAY').pk}/"
    assert "past its value date" in staff.refused(unpaid, "unpaid/")
    clock.skip(days=40)
    staff.post(unpaid, "unpaid/")
    # The capped period is over, but BAY's part can still fall on ASH. A default today
    # would start a new period, with two assessments of the required contribution.
    assert access.liabilities(book)["ASH"].most == 1_800_000_00 + 2_000_000_00
    default.book_loss()
    assert lost(default, "ash", "bay") == [1_280_000, 1_000_000]
    assert amount(default.statement("bay")["called_or_invoiced_and_not_yet_paid"]) == 200_000


def test_a_later_default_finds_only_what_is_left(book, default, staff, clock):
    lose(default, 12_000_000).book_loss()
    clock.skip(days=3)
    second = expense_only(default, "COB", 20_000_000)
    result = staff.get(second.book_loss())
    assert amount(result["uncovered"]) > 0
    used = access.outstanding(book.cases.all(), ["assessments"])
    assert (used["ASH"], used["DOG"]) == (2_000_000_00, 2_000_000_00)
    assert amount(default.statement("ash")["maximum_remaining_liability_today"]) == 0


def test_replenishment_waits_for_the_period_under_eurex(book, default, staff, clock):
    lose(default, 5_000_000).book_loss()
    assert "ends on 2026-03-31" in staff.refused(default.case, "replenishment/")
    clock.skip(days=29)
    assert "Replenish the fund by EUR 1,500,000.00" in steps(default)
    staff.approved(default.case, "replenishment/")
    for call in staff.table(default.case, "calls", "afterwards/"):
        staff.post(call["action"][0])
    assert access.held(book, "fund")["ASH"] == 1_000_000_00


def test_money_called_after_the_period_covers_only_later_defaults(book, default, staff, clock):
    expense_only(default, "BAY", 2_400_000).book_loss()
    slow = expense_only(default, "COB", 20_000_000)
    clock.skip(days=29)
    staff.approved(Case.objects.first(), "replenishment/")
    pay(staff, "ASH", "replenishment")
    slow.book_loss()
    in_all = access.outstanding(book.cases.all(), ["standard", "assessments"])
    assert in_all["ASH"] == in_all["XEN"] == 3_000_000_00
    assert access.held(book, "fund")["ASH"] == 300_000_00


def test_under_bme_replenishment_and_assessments_fill_one_cap(book, default, staff):
    use_bme(staff)
    first = expense_only(default, "COB", 3_500_000)
    first.book_loss()
    staff.approved(first.case, "replenishment/")
    pay(staff, "ASH", "replenishment")
    for code, owed in (("ASH", 0), ("BAY", 500_000_00)):
        liability = access.liabilities(book)[code]
        assert (liability.most, liability.owed) == (2_500_000_00, owed)
    staff.post(first.group(), "expenses/", amount=20_000_000, reason="Late")
    first.book_loss()
    assert lost(first, "ash", "bay") == [3_000_000, 3_000_000]
    assert access.period_of(Case.objects.get()).used()["ASH"] == 2_000_000_00
    assert access.held(book, "fund")["ASH"] == 0


def test_a_resized_contribution_neither_leaves_nor_joins_an_earlier_default(
    book, default, staff, clock
):
    case = expense_only(default, "COB", 3_500_000)
    clock.skip(days=1)
    make_calls(book, Call.Kind.CONTRIBUTION, {"ASH": 700_000_00}, 1)
    make_calls(book, Call.Kind.REFUND, {"BAY": 100_000_00}, 1)
    pay(staff, "ASH", "contribution")
    refund = f"/calls/{Call.objects.get(kind='refund').pk}/payments/"
    assert "at risk until" in staff.refused(refund)
    case.book_loss()
    assert lost(case, "ash") == lost(case, "bay")
    assert "once it is replenished" in staff.refused(refund)


def test_every_open_call_is_waived_before_replenishment_is_repaid(book, default, staff):
    use_bme(staff)
    case = expense_only(default, "COB", 3_500_000)
    case.book_loss()
    first = Call.objects.get(member__code="ASH")
    staff.post(f"/calls/{first.pk}/payments/", amount=200_000)
    staff.post(case.group(), "expenses/", amount=400_000, reason="Late")
    case.book_loss()
    staff.approved(case.case, "recoveries/", amount=1_600_000, reason="Dividend")
    liability = access.liabilities(book)["ASH"]
    assert (liability.in_fund, liability.owed) == (1_000_000_00, 0)


def test_a_recovery_gives_replenishment_back(book, default, staff):
    use_bme(staff)
    lose(default, 5_500_000).book_loss()
    staff.approved(default.case, "replenishment/")
    staff.post(f"/calls/{Call.objects.get(member__code='ASH').pk}/payments/")
    staff.approved(default.case, "recoveries/", amount=2_000_000, reason="From the estate")
    assert {access.held(book, "fund")[code] for code in ("ASH", "BAY")} == {1_000_000_00}
    assert not any(call.owed for call in Call.objects.all())


def test_a_leaver_still_sees_what_an_earlier_default_can_cost_it(book, default, staff, clock):
    lose(default, 20_000_000)
    dog = book.members.get(code="DOG")
    for step in ("resign/", "flat/"):
        staff.post(dog, step)
    clock.skip(days=1)
    most = access.liabilities(book)["DOG"].most
    default.book_loss()
    assert lost(default, "dog") == [most / 100] == [3_000_000]


def test_a_second_estate_shows_its_debts_and_is_rebooked_if_its_money_is_taken(default, staff):
    lose(default, 5_000_000).book_loss()
    second = expense_only(default, "COB", 1000)
    second.book_loss()
    staff.post(default.group(), "expenses/", amount=5_000_000, reason="Late")
    default.book_loss()
    assert "book it again" in staff.table(second.case, "what_to_do_next")[-1]["step"]["text"]
    assert amount(staff.get(second.case, "estate/")["unpaid_calls_and_invoices_owed_besides"]) > 0


def test_bme_replenishes_at_once_within_the_cap_and_raises_a_measure(book, default, staff):
    use_bme(staff)
    lose(default, 13_500_000).book_loss()
    assert "more than 50%" in Measure.objects.get().reason
    staff.approved(default.case, "replenishment/")
    assert {call.minor for call in Call.objects.filter(kind="replenishment")} == {500_000_00}
    assert "caps are reached" in staff.refused(default.case, "replenishment/")


def test_a_leaver_is_released_in_time_and_refunded_less_its_debts(book, default, staff, clock):
    use_bme(staff)
    lose(default, 5_500_000).book_loss()
    staff.approved(default.case, "replenishment/")
    dog = book.members.get(code="DOG")
    bay = book.members.get(code="BAY")
    add_user("dog-desk", firm="DOG", role="business_manager")
    Api("dog-desk").post(dog, "resign/", 403)
    for firm in (dog, bay):
        Api(f"{firm.code.lower()}-lead").post(firm, "resign/")
    assert "still has 1 position" in staff.refused(bay, "flat/")
    assert "is flat" in staff.refused(bay, "refund/")
    clock.skip(days=14)
    assert "between 2026-03-03" in staff.refused(dog, "flat/", 400, flat_on="2026-03-02")
    staff.post(dog, "flat/", flat_on="2026-03-10")
    assert dog.calls.get().state == "cancelled"
    assert (
        staff.get(staff.post(dog, "refund/"))["what_this_does"][0] == "EUR 500,000.00 is refunded."
    )
    staff.approved(dog, "refund/")
    assert access.held(book, "fund")["DOG"] == 0


def test_the_fund_is_sized_published_called_and_paid(book, staff, clock):
    day = book.today() - timedelta(days=80)
    results = (("ASH", 50e6), ("BAY", 30e6), ("COB", 11e6))
    feed(
        book,
        "stress",
        rows(
            "date scenario member account kind loss margin",
            *((day, "down", m, "H", "proprietary", v, 10e6) for m, v in results),
        ),
    )
    sizing = staff.post("/books/live/fund/sizings/")
    work_off(book)
    page = staff.get(sizing)
    assert (amount(page["size"]), page["driving_pair"], page["driving_day"]) == (
        66e6,
        ["ASH", "BAY"],
        day.isoformat(),
    )
    staff.approved(sizing, "publish/")
    clock.skip(days=2)
    call = next(row for row in staff.table("/books/live/fund/", "calls") if row["member"] == "ASH")
    assert (amount(call["amount"]), call["state"]) == (31_350_000, "Overdue")
    staff.post(call["action"][0])
    assert access.held(book, "fund")["ASH"] == 32_350_000_00
    clock.skip(days=30)
    work_off(book)
    assert book.sizings.count() == 2


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_random_sequences_keep_the_ledger_balanced_and_every_cap(book, default, staff, clock, seed):
    dice = random.Random(seed)
    cases = []
    standing = ["XEN", "COB", "BAY"]
    if seed % 2:
        use_bme(staff)
    set_prices(book, {FUTURE: (1000, 1000)})

    def attempt(url, tail, **body):
        response = staff.send(staff.path(url) + tail, body)
        assert response.status_code in (200, 400, 409)
        if "/approvals/" in response.json().get("url", ""):
            staff.second.post(response.json(), "approve/")

    for _ in range(22):
        clock.skip(days=dice.choice([0, 1, 2, 9]))
        size = dice.randint(1, 700_000_000) / 100
        step = dice.randrange(8)
        if standing and (not cases or step == 0):
            cases.append(expense_only(default, standing.pop(0), size))
            cases[-1].book_loss()
        elif step == 1:
            staff.post(
                (case := dice.choice(cases)).group(), "expenses/", amount=size, reason="Late"
            )
            case.book_loss()
        elif step in (2, 3) and (calls := list(Call.objects.filter(state__in=Call.OWED))):
            attempt(f"/calls/{dice.choice(calls).pk}/", "payments/" if step == 2 else "unpaid/")
        else:
            tail, body = dice.choice(
                [
                    ("assessments/", {"amount": size}),
                    ("recoveries/", {"amount": size, "reason": "Estate"}),
                    ("replenishment/", {}),
                    ("assessments/return/", {}),
                ]
            )
            attempt(dice.choice(cases).case, tail, **body)
        held = balances(book)
        assert sum(held.values()) == 0
        assert all(map(is_balanced, book.cases.all()))
        assert all(
            minor >= 0
            for account, minor in held.items()
            if account.name in ("fund", "own_resources", "assessments")
        )
        for period in access.periods(book):
            assert all(used <= 2 * period.bases()[code] for code, used in period.used().items())
