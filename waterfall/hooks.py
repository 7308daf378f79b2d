from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

from django.db.models import QuerySet
from django.urls import reverse

from auctions.models import Penalty
from auctions.registries import layers_in_words
from auctions.services.cut_offs import waterfall_outlook
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.registries import (
    Step,
    StepCode,
    case_steps,
    duties,
    reopenings,
    surplus_by_bank,
    surplus_reversals,
    trade_reversals,
    waterfall_cover,
    waterfall_estimate,
)
from dmp.console.registries import (
    FirstFile,
    amounts_in_currency,
    first_files,
    member_home,
    readiness,
)
from dmp.core.errors import Refused
from dmp.core.funds import titled
from dmp.core.gaps import Gap
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.members import access as members
from dmp.members import funds
from dmp.members.requirements import margin_add_ons
from dmp.reports.registries import loss_duties, recovery_tools
from dmp.rulebooks.registries import rulebook_sections
from dmp.rulebooks.services import in_force
from dmp.users.models import User
from dmp.web.blocks import Block, Table
from dmp.web.layout import Headlines
from dmp.web.values import Link
from waterfall import access
from waterfall.access import dues, settlement
from waterfall.models import Call, StressResult
from waterfall.rulebooks import FUND, SECTION
from waterfall.rules.for_bidders import layers_for_bidders
from waterfall.rules.sources import Purse, source_title
from waterfall.services import (
    assessments,
    booking,
    case_payouts,
    cover,
    estate,
    failed_auctions,
    fund_set_up,
    leavers,
    measures,
    outlook,
    payment_files,
    payouts,
    regulator,
    replenishment,
    runs,
    stress_margins,
    undoing,
)
from waterfall.views.headlines import liability_headlines


def allocation_steps(case: Case) -> Iterator[Step]:
    url = reverse("Waterfall", args=[case.pk])
    booked = access.standing_booking(case)
    if not case.is_closed_out():
        return
    if booked is None:
        yield Step("Run the waterfall, and book it", url, code=StepCode.BOOK_WATERFALL)
        return
    up_to_date = False
    try:
        up_to_date = not booking.needs_rebooking(booked)
        if not up_to_date:
            yield Step(
                "The facts have changed since booking: run the waterfall and book it again",
                url,
                code=StepCode.BOOK_WATERFALL,
            )
    except Refused as refusal:
        yield Step(f"Check the booking: {refusal}", url, code=StepCode.CHECK_BOOKING)
    for client in (each for each in case.accounts.all() if each.still_to_return):
        yield Step(
            f"Return the surplus of {client}",
            client.get_absolute_url(),
            code=StepCode.RETURN_SURPLUS,
        )
    if up_to_date:
        with suppress(Refused):
            payable = estate.payable(case, up_to_date=True)
            yield Step(
                f"Pay {payable} to the estate",
                reverse("Estate", args=[case.pk]),
                code=StepCode.PAY_ESTATE,
            )


def _repaid(case: Case, purse: Purse) -> set[str]:
    charges = access.standing_charges([case]).out_of(purse).filter(repaid__gt=0)
    return set(charges.values_list("payer", flat=True))


def repayment_steps(case: Case) -> Iterator[Step]:
    with suppress(Refused):
        amounts = [each.amount.minor for each in payouts.due(case)]
        url = reverse("PayOut", args=[case.pk])
        if owed := sum(minor for minor in amounts if minor > 0):
            yield Step(
                f"Pay out {case.book.from_minor(owed)} of repayments",
                url,
                code=StepCode.PAY_REPAYMENTS,
            )
        if overpaid := sum(minor for minor in amounts if minor < 0):
            yield Step(
                f"Take back {case.book.from_minor(-overpaid)} of repayments",
                url,
                code=StepCode.TAKE_BACK_REPAYMENTS,
            )
    repaid = case.book.members.filter(code__in=_repaid(case, Purse.CONTRIBUTION))
    for leaver in repaid.exclude(left_on=None):
        with suppress(Refused):
            leavers.Refund(leaver).describe()
            url = reverse("RefundLeaver", args=[leaver.pk])
            yield Step(
                f"Refund {leaver.code}, which has left, what recoveries repaid it",
                url,
                code=StepCode.REFUND_LEAVER,
            )


def call_steps(case: Case) -> Iterator[Step]:
    url = reverse("Afterwards", args=[case.pk])
    if count := access.to_collect(case.book).filter(case=case, state=Call.State.CALLED).count():
        yield Step(f"Collect {counted(count, 'call')}", url, code=StepCode.COLLECT_CALLS)
    if count := Penalty.objects.filter(portfolio__case=case, paid_at=None).count():
        yield Step(f"Collect {counted(count, 'invoice')}", url, code=StepCode.COLLECT_INVOICES)
    if case.calls.filter(kind=Call.Kind.ASSESSMENT).exists() or _repaid(case, Purse.ASSESSMENT):
        with suppress(Refused):
            unused = case.book.from_minor(assessments.returnable(case).total())
            yield Step(
                f"Return {unused} of unused assessments", url, code=StepCode.RETURN_ASSESSMENTS
            )
    if access.lost([case], Purse.CONTRIBUTION).total():
        with suppress(Refused):
            short = case.book.from_minor(sum(replenishment.callable_now(case).values()))
            yield Step(f"Replenish the fund by {short}", url, code=StepCode.REPLENISH_FUND)


def bank_steps(case: Case, *_: object) -> Iterator[Step]:
    if not (owed := dues.to_pay_out(case)):
        return
    book = case.book
    issued = set(settlement.issued(book).values_list("reference", flat=True))
    for in_a_file, text, code in (
        (False, "Put {} into a payment file", StepCode.ISSUE_PAYMENT_FILE),
        (True, "Confirm {} on the bank's statement", StepCode.CONFIRM_TRANSFERS),
    ):
        if own := [each.open for each in owed if (each.reference in issued) == in_a_file]:
            what = f"{counted(len(own), 'payout')} of {Money.total(own, book.currency)}"
            yield Step(text.format(what), reverse("Payments", args=[book.slug]), code=code)


def liability_and_statements(user: User, book: Book) -> Iterator[Block]:
    firms = members.firms(user).filter(book=book).clearing()  # type: ignore[attr-defined]
    liabilities = access.liabilities(book)
    statements = defaultdict(list)
    for statement in access.statements(user).filter(member__book=book, booking__reversed_at=None):
        statements[statement.member_id].append(
            Link(
                titled(f"Statement: {statement.booking.case}", statement.fund),
                statement.get_absolute_url(),
            )
        )
    for firm in firms:
        whose = f", {firm.code}" if len(firms) > 1 else ""
        yield Headlines(*liability_headlines(firm, liabilities[firm.code], whose))
    if firms:
        yield Table(
            "Your liability",
            firms,
            {
                "Firm": "code",
                "Maximum remaining liability today": lambda firm: book.from_minor(
                    liabilities[firm.code].most
                ),
                "Statements": lambda firm: statements[firm.pk],
                "Working": lambda firm: Link(
                    "Details and calls", reverse("FirmLiability", args=[firm.pk])
                ),
            },
        )


def stress_results(book: Book) -> QuerySet[StressResult]:
    return StressResult.objects.filter(member__book=book)


def overdue_calls(book: Book) -> Iterator[Gap]:
    late = access.to_collect(book).filter(due_on__lt=book.today())
    for call in late.select_related("member"):
        yield Gap("Overdue call", call.member.code, f"{call} was due on {call.due_on}.")


def unsettled_at_the_bank(book: Book) -> Iterator[Gap]:
    for line, why in payment_files.to_stop(book):
        yield Gap("Transfer out of date", line.member.code, f"{line.reference}: {why}")
    if count := settlement.waiting(book).count():
        detail = f"Match or dismiss {counted(count, 'entry', 'entries')}, under Payments."
        yield Gap("Unmatched money", "Bank statements", detail)


def raised_but_not_paid_in(book: Book) -> Iterator[Gap]:
    for fund, measure in {each.fund: each for each in access.measures(book)}.items():
        if (own := measures.dedicated_now(measure)).to_pay_in:
            text = (
                f"Stricter measures require {own.required}, of which {own.to_pay_in} is still to "
                "be paid in. Refill it on the fund's page."
            )
            yield Gap("Dedicated amount short", titled("CCP", fund), text, is_urgent=True)


def named_but_missing(book: Book) -> Iterator[Gap]:
    on_record = set(book.own_resources.values_list("source", "fund"))
    for fund, name in product(funds.with_groups(book), access.further_resources(book)):
        if (name, fund) not in on_record:
            text = f"A layer names it. Import its amount as an own resource, with source {name}."
            yield Gap("Resource without an amount", titled(source_title(name), fund), text)
    exempt = set(in_force(book, SECTION).exempt_members)
    for code in sorted(exempt - set(book.members.values_list("code", flat=True))):
        yield Gap("Unknown exempt member", code, "The rulebook exempts it, but no member has it.")


rulebook_sections.add(SECTION.name, SECTION)
rulebook_sections.add(FUND.name, FUND)
layers_in_words.fill(lambda case: layers_for_bidders(case.rules(SECTION)))
waterfall_estimate.fill(runs.estimate)
waterfall_cover.fill(cover.of_case)
waterfall_outlook.fill(outlook.Outlook)
loss_duties.fill(regulator.duties)
for kind, occasion in regulator.RECOVERY_TOOLS.items():
    recovery_tools.add(kind, occasion)
case_steps.add("last resort", failed_auctions.steps)
case_steps.add("waterfall", allocation_steps)
case_steps.add("calls", call_steps)
case_steps.add("repayments", repayment_steps)
duties.add("payouts", bank_steps)
surplus_by_bank.fill(case_payouts.pay_surplus)
surplus_reversals.add("bank", case_payouts.SurplusReversal())
trade_reversals.add("last resort", undoing.LastResortReversal())
reopenings.add("waterfall", undoing.Reopening())
member_home.add("40 liability", liability_and_statements)
readiness.add("calls", overdue_calls)
readiness.add("payments", unsettled_at_the_bank)
first_files.add(
    "own_resources",
    FirstFile(80, "The CCP's own money in the waterfall.", lambda book: book.own_resources.all()),
)
first_files.add("stress", FirstFile(130, "For sizing the fund.", stress_results, required=False))
amounts_in_currency.add("stress results", stress_results)
readiness.add("waterfall", named_but_missing)
readiness.add("funds", fund_set_up.gaps)
readiness.add("stricter measures", raised_but_not_paid_in)
margin_add_ons.fill(stress_margins.add_ons)
amounts_in_currency.add("stress runs", lambda book: book.stress_runs.counting())
