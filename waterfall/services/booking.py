"""Booking a run to the ledger. A second booking reverses the first and replaces it."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from django.db import transaction

from auctions.services import direct_clients
from collateral.services import in_default
from dmp.approvals.proposals import Proposal
from dmp.books.services import writing
from dmp.cases.models import Case, CaseAccount
from dmp.cases.services import porting
from dmp.cases.services.losses import group_loss, loss_account, store_calculation
from dmp.core.calendar import add_months
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.notices.services import Message, notify_all, notify_staff
from dmp.users.models import User
from waterfall import access
from waterfall.calculations import CALCULATIONS
from waterfall.models import Booking, Call, Charge, Gain, Measure, Run
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import stricter_measures_reason
from waterfall.rules.parameters import CONTRIBUTION_PARTS
from waterfall.services import (
    assessments,
    booking_stakes,
    recoveries,
    replenishment,
    resources,
    runs,
    statements,
)


def check_bookable(run: Run) -> None:
    case = run.case
    if run.what_if or run.calculation is None:
        raise Refused("Only a finished run that is not a what-if can be booked.")
    if Booking.objects.filter(run=run).exists():
        raise Refused("This run has been booked.")
    if still_open := [str(each) for each in case.groups.filter(closed_at=None)]:
        raise Refused(
            f"This is an estimate until every group is closed out: {', '.join(still_open)}."
        )
    if case.accounts.filter(status=CaseAccount.Status.AWAITING).exists():
        raise Refused("A client account still awaits porting.")


def needs_rebooking(booking: Booking) -> bool:
    """Later defaults and payments change the balances, but not what this case has to share."""
    case = booking.case
    run = booking.run
    assert run.close_out is not None
    # Unsold collateral is worth something else each day, so it counts once it is all sold.
    all_sold = not in_default.still_to_sell(case)
    # What an earlier default leaves of the contribution is an estimate until that one is booked.
    known = not resources.unbooked_before(case)

    def own_facts(closed: Json, terms: Json) -> list[object]:
        shares = [(each["junior"], each["senior"], each["margin"]) for each in terms["members"]]
        valued = (closed["accounts"], terms["losses"], terms["defaulter"]["collateral"])
        return [shares, known and terms["defaulter"]["contribution"], valued if all_sold else None]

    _, closed, terms = runs.documents(case)
    return (
        own_facts(closed, terms) != own_facts(run.close_out.result, run.input)
        or runs.non_payers(case) != booking.non_payers
        or bool(unallocated(case))
        or booking.outdated
        or _assesses_a_leaver(case)
    )


def _assesses_a_leaver(case: Case) -> bool:
    period = access.period_of(case)
    binding = period.spared() & period.called(Call.Kind.ASSESSMENT)
    beyond = access.outstanding(period.cases, ["assessments"]) - binding
    own = access.outstanding([case], ["assessments"])
    return any(beyond[code] and own[code] for code in period.spared())


def check_no_earlier_claim(case: Case) -> None:
    if earlier := resources.unbooked_before(case):
        raise Refused(f"Its contribution is at risk until the {earlier[0]} is booked.")


def unallocated(case: Case) -> int:
    return -ledger.balances(case.book)[loss_account(case)]


def is_balanced(case: Case) -> bool:
    """The loss that the booking shared out equals the sum of the case's cash flows."""
    if (booking := access.standing_booking(case)) is None:
        return False
    account = loss_account(case)
    moves = ledger.moves_of(booking.posting)
    shared = sum(
        move.minor * ((move.credit == account) - (move.debit == account)) for move in moves
    )
    return shared == sum(
        group_loss(each).total.minor for each in case.groups.all()
    ) and not unallocated(case)


def _haircut_documents(run: Run) -> Iterator[tuple[Json, Json]]:
    for group, shortfall in sorted(run.result["uncovered"].items()):
        gains = Gain.objects.filter(portfolio__case=run.case, portfolio__group__code=group)
        if Decimal(shortfall) and gains:
            owed = {
                gain.member.code: run.book.money(gain.amount).text
                for gain in gains.select_related("member")
            }
            terms = run.case.document("gains_haircut") | {"shortfall": shortfall, "gains": owed}
            yield terms, CALCULATIONS["gains_haircut"](terms)


def charges_of(run: Run) -> list[Charge]:
    book, result, found = run.book, run.result, []
    for number, layer in enumerate(result["layers"], start=1):
        for source in layer["sources"]:
            key = "assessment" if source == "assessments" else source
            paid = {id: own[key] for id, own in result["members"].items() if key in own} or {
                "": result["used"][source]
            }
            found += [
                Charge(layer=number, source=source, payer=id, minor=book.money(v).minor)
                for id, v in paid.items()
            ]
    last = len(result["layers"])
    uncovered = sum(book.money(each).minor for each in result["uncovered"].values())
    for _, cut in _haircut_documents(run):
        for id, amount in cut["haircuts"].items():
            found.append(
                Charge(
                    layer=last + 1, source="gains_haircut", payer=id, minor=book.money(amount).minor
                )
            )
            uncovered -= found[-1].minor
    found.append(Charge(layer=last + 2, source="uncovered", minor=uncovered))
    return [charge for charge in found if charge.minor]


def _moves(run: Run, charges: list[Charge]) -> Iterator[Move]:
    assert run.close_out is not None
    case = run.case
    book = run.book
    loss = loss_account(case)
    # Collateral enters the ledger here, so what stays in its account is what goes back.
    for label, own in run.close_out.result["accounts"].items():
        if "shortfall" in own:
            client = Account(accounts.CLIENT_COLLATERAL, label)
            borne = book.money(own["loss"]) - book.money(own["shortfall"])
            yield Move(CASH_ACCOUNT, client, (borne + book.money(own["surplus"])).minor)
            yield Move(client, loss, borne.minor)
    house = Account(accounts.DEFAULTER_COLLATERAL, case.member.code)
    yield Move(CASH_ACCOUNT, house, book.money(run.input["defaulter"]["collateral"]).minor)
    gains = sum(max(-book.money(each).minor, 0) for each in run.input["losses"].values())
    yield Move(loss, house, gains)
    yield from (Move(recoveries.account_of(case, charge), loss, charge.minor) for charge in charges)


def _post(run: Run) -> Booking:
    case, book = run.case, run.book
    if earlier := access.standing_booking(case):
        recoveries.undo(case)
        ledger.reverse(earlier.posting, f"{case}: reversal of the {earlier}")
        earlier.reversed_at = book.now()
        earlier.save()
    else:
        resources.record_first_booking(case, runs.set_aside(case))
    charges = charges_of(run)
    posting = ledger.post(book, f"{case}: {run}", _moves(run, charges))
    booking = case.bookings.create(
        run=run, posting=posting, booked_at=book.now(), non_payers=runs.non_payers(case)
    )
    for charge in charges:
        charge.booking = booking
    Charge.objects.bulk_create(charges)
    for terms, result in _haircut_documents(run):
        store_calculation(case, f"Gains haircut for {run}", terms, result)
    recoveries.redo(booking)
    return booking


def _allocate(by: User | None, run: Run) -> list[Booking]:
    """Books the run, then each later default whose charges that changes. Makes the calls, and
    invoices direct clients."""
    made = [_post(run)]
    later = resources.after(run.case)
    replenishment.return_beyond_cap(run.case, ignoring=later)
    for place, case in enumerate(later, start=1):
        if standing := access.standing_booking(case):
            if again := runs.on_what_is_left(standing.run):
                made.append(_post(again))
            replenishment.return_beyond_cap(case, ignoring=later[place:])
    replenishment.return_needless(run.case)
    for booking in made:
        assessments.call_what_was_used(booking.case)
    for booking in made:
        replenishment.call_after_use(booking.case)
        reached = booking.charges.exclude(payer="").exists()
        direct_clients.settle(by, booking.case, reaches_survivors=reached)
    return made


def check_current(run: Run) -> None:
    accounts_document, closed, terms = runs.documents(run.case)
    # A run from before an upgrade stands if today's rules find the same in the same facts.
    head = {"revision": None}
    if (
        run.close_out is None
        or accounts_document | head != run.close_out.input | head
        or closed["losses"] != run.close_out.result["losses"]
        or terms | head != run.input | head
    ):
        raise Refused(
            "Prices, balances or results have changed since this run. Run the waterfall again."
        )


@dataclass
class BookWaterfall(Proposal):
    kind = "book_waterfall"
    run: Run

    def title(self) -> str:
        return f"Book {self.run}: {self.run.case}"

    def describe(self) -> list[str]:
        """Books the run and rolls that back, so that the approver sees all that will follow."""
        run, book = self.run, self.run.book
        with writing(book):
            check_bookable(run)
            check_current(run)
            doubts = list(booking_stakes.stand_ins(run))
            before = booking_stakes.Balances.of(book)
            made = _allocate(None, Run.objects.get(pk=run.pk))
            lines = [*booking_stakes.changes(before, made), *doubts]
            if reason := _measure_reason(made[0]):
                lines.append(f"{reason} Stricter measures are raised.")
            transaction.set_rollback(True)
        return lines

    def execute(self, by: User) -> Booking:
        made = _allocate(by, self.run)
        for booking in made:
            run, case = booking.run, booking.case
            _raise_measure(booking)
            statements.issue(booking, list(_haircut_documents(run)))
            _tell_clients(run)
            again = ", in place of an earlier booking" if case.bookings.count() > 1 else ""
            why = "" if run == self.run else f", on what the {self.run.case} leaves"
            case.record(by, "waterfall.booked", f"Booked {run}{again}{why}.")
        return made[0]


def _tell_clients(run: Run) -> None:
    assert run.close_out is not None
    for client in run.case.accounts.select_related("account"):
        if "surplus" in (own := run.close_out.result["accounts"].get(client.account.label, {})):
            porting.state_result(client, Decimal(own["loss"]), Decimal(own["surplus"]))


def _measure_reason(booking: Booking) -> str:
    """Empty if the case has raised a measure already. A recovery does not undo a use."""
    case, book = booking.case, booking.book
    if Measure.objects.filter(case=case).exists():
        return ""
    used = {source: book.money(text).minor for source, text in booking.run.result["used"].items()}
    others = access.standing_charges(book.cases.exclude(pk=case.pk))
    uses = book.cases.filter(bookings__charges__in=others.filter(source__in=CONTRIBUTION_PARTS))
    whole = resources.whole_fund(booking.run)
    return stricter_measures_reason(
        case.day,
        sum(used[source] for source in CONTRIBUTION_PARTS),
        whole.total() - whole[case.member.code],
        [each.day for each in uses.distinct()],
        case.rules(SECTION),
        defaulter_used=used["defaulter_contribution"],
        defaulter_held=whole[case.member.code],
    )


def _raise_measure(booking: Booking) -> None:
    case, book = booking.case, booking.book
    rules, today = case.rules(SECTION), book.today()
    if reason := _measure_reason(booking):
        end = add_months(today, rules.stricter_months)
        Measure.objects.create(case=case, start=today, end=end, reason=reason)
        text = (
            f"{reason} Until at least {end}, raise the dedicated resources and set margins at "
            "stress parameters."
        )
        case.record(None, "measure.raised", text)
        notify_staff(book, Message("Stricter measures apply", text))
        warning = f"{reason} Until at least {end}, margins are set at stress parameters."
        survivors = book.members.current().clearing().values_list("pk", flat=True)
        notify_all(book, survivors, Message("Stricter measures apply", warning))
