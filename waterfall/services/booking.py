"""Booking a run to the ledger. A second booking reverses the first and replaces it."""

from collections.abc import Iterator
from dataclasses import dataclass

from django.db import transaction

from auctions.services import direct_clients
from collateral.services import in_default
from dmp.approvals.proposals import Proposal
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.cases.rules.close_out_result import CloseOut
from dmp.cases.services import porting
from dmp.cases.services.losses import group_loss, loss_account
from dmp.cases.services.stored import stored_close_out
from dmp.core.calculations import CalculationDocument
from dmp.core.errors import Refused
from dmp.core.funds import of_fund
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.users.models import User
from waterfall import access
from waterfall.models import Booking, Call, Charge, Gain, Run
from waterfall.rules.funds import by_fund
from waterfall.rules.recovery_tools import GainsHaircutDocument, Haircut, cut_gains
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import WaterfallDocument, assessment_limits
from waterfall.rules.sources import ASSESSMENTS, GAINS_HAIRCUT, UNCOVERED, Purse
from waterfall.services import (
    assessments,
    booking_stakes,
    measures,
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
    if still_open := [str(each) for each in case.groups.still_open()]:
        raise Refused(
            f"This is an estimate until every group is closed out: {', '.join(still_open)}."
        )
    if case.accounts.awaiting_porting().exists():
        raise Refused("A client account still awaits porting.")


def needs_rebooking(booking: Booking) -> bool:
    """Later defaults and payments change the balances, but not what this case has to share."""
    case = booking.case
    run = booking.run
    # Unsold collateral is worth something else each day, so it counts once it is all sold.
    all_sold = not in_default.still_to_sell(case)
    # What an earlier default leaves of the contribution is an estimate until that one is booked.
    known = not resources.unbooked_before(case)

    def own_facts(closed: CloseOut, terms: WaterfallDocument) -> list[object]:
        shares = [(m.junior, m.senior, m.classes, m.distance, m.margin) for m in terms.members]
        valued = (closed.accounts, terms.losses, terms.defaulter.collateral)
        return [shares, terms.defaulter.contribution if known else None, all_sold and valued]

    today = runs.prepare(case)
    return (
        own_facts(today.closed, today.terms) != own_facts(run.closed, run.terms)
        or resources.debtors(case) != booking.non_payers
        or bool(unallocated(case))
        or booking.outdated
        or _debtor_paid_more(booking, today.terms)
        or any(_assesses_a_leaver(case, period) for period in access.periods_of(case))
    )


def _debtor_paid_more(booking: Booking, today: WaterfallDocument) -> bool:
    """The booking took all that a debtor had paid, and the others carry what it has paid since."""
    run = booking.run
    for fund, terms in by_fund(today).items() if booking.non_payers else ():
        for code, paid in assessment_limits(terms).items():
            if of_fund(code, fund) in booking.non_payers and fund in run.terms_by_fund:
                then = assessment_limits(run.terms_by_fund[fund]).get(code, 0)
                result = run.outcome.by_fund[fund]
                own = result.members.get(code)
                if own and result.used[ASSESSMENTS] and paid > then == own.assessment.minor:
                    return True
    return False


def _assesses_a_leaver(case: Case, period: access.Period) -> bool:
    binding = period.spared() & period.called(Call.Kind.ASSESSMENT)
    beyond = period.lost(Purse.ASSESSMENT) - binding
    own = access.lost([case], Purse.ASSESSMENT, period.fund)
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


def _haircuts(run: Run, result: WaterfallResult) -> Iterator[Haircut]:
    """Of the groups in this result, which may be one fund's."""
    for group, shortfall in sorted(result.uncovered.items()):
        gains = Gain.objects.filter(portfolio__case=run.case, portfolio__group__code=group)
        if shortfall and gains:
            owed = {
                gain.member.code: run.book.money(gain.amount).amount
                for gain in gains.select_related("member")
            }
            head = run.case.document("gains_haircut")
            terms = GainsHaircutDocument(**head, shortfall=shortfall.amount, gains=owed)
            yield Haircut(terms, cut_gains(terms))


def charges_of(run: Run) -> list[Charge]:
    found = []
    for fund, result in run.outcome.by_fund.items():
        for charge in _charges(run, result):
            charge.fund = fund
            found.append(charge)
    return found


def _charges(run: Run, result: WaterfallResult) -> list[Charge]:
    last = len(result.layers)
    paid = [
        Charge(layer=each.layer, source=each.source, payer=each.member, minor=each.amount.minor)
        for each in result.payments()
    ]
    cuts = [
        Charge(layer=last + 1, source=GAINS_HAIRCUT, payer=member, minor=amount.minor)
        for each in _haircuts(run, result)
        for member, amount in each.result.haircuts.items()
    ]
    rest = result.total_uncovered.minor - sum(each.minor for each in cuts)
    uncovered = Charge(layer=last + 2, source=UNCOVERED, minor=rest)
    return [charge for charge in (*paid, *cuts, uncovered) if charge.minor]


def _moves(run: Run, charges: list[Charge]) -> Iterator[Move]:
    case = run.case
    book = run.book
    loss = loss_account(case)
    # Collateral enters the ledger here, so what stays in its account is what goes back.
    for label, own in run.closed.accounts.items():
        if own.shortfall is not None and own.surplus is not None:
            client = Account(accounts.CLIENT_COLLATERAL, label)
            borne = own.loss - own.shortfall
            yield Move(CASH_ACCOUNT, client, (borne + own.surplus).minor)
            yield Move(client, loss, borne.minor)
    house = Account(accounts.DEFAULTER_COLLATERAL, case.member.code)
    yield Move(CASH_ACCOUNT, house, book.money(run.terms.defaulter.collateral).minor)
    gains = sum(max(-book.money(each).minor, 0) for each in run.terms.losses.values())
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
        run=run, posting=posting, booked_at=book.now(), non_payers=resources.debtors(case)
    )
    for charge in charges:
        charge.booking = booking
    Charge.objects.bulk_create(charges)
    for terms, result in _haircuts(run, run.outcome):
        runs.store(case, f"Gains haircut for {run}", terms, result)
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
        _settle_direct_clients(by, booking)
    return made


def _settle_direct_clients(by: User | None, booking: Booking) -> None:
    """A client answers only if the loss reached the survivors of its group's fund."""
    reached = set(booking.charges.exclude(payer="").values_list("fund", flat=True))
    fenced = booking.run.terms.funds.items()
    spared = [group for fund, own in fenced if fund not in reached for group in own.groups]
    direct_clients.settle(by, booking.case, reaches_survivors=bool(reached), spared=spared)


def _same_facts(one: CalculationDocument, other: CalculationDocument) -> bool:
    """A run from before an upgrade stands if today's rules find the same in the same facts."""
    return one.model_dump(exclude={"revision"}) == other.model_dump(exclude={"revision"})


def check_current(run: Run) -> None:
    today = runs.prepare(run.case)
    if (
        run.close_out is None
        or not _same_facts(today.accounts, stored_close_out(run.close_out)[0])
        or today.closed.losses != run.closed.losses
        or not _same_facts(today.terms, run.terms)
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
            lines += measures.foreseen(made[0])
            transaction.set_rollback(True)
        return lines

    def execute(self, by: User) -> Booking:
        made = _allocate(by, self.run)
        for booking in made:
            run, case = booking.run, booking.case
            measures.raise_after(booking)
            results = run.outcome.by_fund.items()
            statements.send(booking, {fund: list(_haircuts(run, own)) for fund, own in results})
            _tell_clients(run)
            again = ", in place of an earlier booking" if case.bookings.count() > 1 else ""
            why = "" if run == self.run else f", on what the {self.run.case} leaves"
            case.record(by, "waterfall.booked", f"Booked {run}{again}{why}.", about=run)
        return made[0]


def _tell_clients(run: Run) -> None:
    for client in run.case.accounts.select_related("account"):
        own = run.closed.accounts.get(client.account.label)
        if own and own.surplus is not None:
            porting.state_result(client, own.loss.amount, own.surplus.amount)
