"""Booking a run to the ledger. A second booking reverses the first and replaces it."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from collateral.services import in_default
from dmp.approvals.proposals import Proposal
from dmp.cases import access as cases
from dmp.cases.models import Case, CaseAccount
from dmp.cases.services import porting
from dmp.cases.services.losses import group_loss, loss_account, store_calculation
from dmp.core.calendar import add_months
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.notices.services import Message, notify_all, notify_staff
from dmp.users.models import User
from waterfall import access
from waterfall.calculations import CALCULATIONS
from waterfall.models import Booking, Charge, Gain, Measure, Run
from waterfall.rulebooks import SECTION
from waterfall.rules.afterwards import stricter_measures_reason
from waterfall.rules.parameters import CONTRIBUTION_PARTS
from waterfall.services import assessments, recoveries, replenishment, runs, statements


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

    def own_facts(closed: Json, terms: Json) -> list[object]:
        shares = [(each["junior"], each["senior"], each["margin"]) for each in terms["members"]]
        valued = (closed["accounts"], terms["losses"], terms["defaulter"]["collateral"])
        return [shares, terms["defaulter"]["contribution"], valued if all_sold else None]

    _, closed, terms = runs.documents(case)
    return (
        own_facts(closed, terms) != own_facts(run.close_out.result, run.input)
        or runs.non_payers(case) != booking.non_payers
        or bool(unallocated(case))
    )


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


@dataclass
class BookWaterfall(Proposal):
    kind = "book_waterfall"
    run: Run

    def title(self) -> str:
        return f"Book {self.run}: {self.run.case}"

    def describe(self) -> list[str]:
        run, book = self.run, self.run.book
        check_bookable(run)
        accounts_document, _, terms = runs.documents(run.case)
        if run.close_out is None or (accounts_document, terms) != (run.close_out.input, run.input):
            raise Refused(
                "Prices, balances or results have changed since this run. Run the waterfall again."
            )
        earlier = access.standing_booking(run.case)
        return [
            *(
                [f"The {earlier} is reversed first, and recoveries are shared out afresh."]
                if earlier
                else []
            ),
            f"A loss of {runs.summary(book, terms, run.result).loss} is shared out.",
            *(
                f"{recoveries.title_of(each.source)}{f', {each.payer}' if each.payer else ''}: "
                f"{book.from_minor(each.minor)}"
                for each in charges_of(run)
            ),
            f"{book.money(run.result['surplus'])} is left for the estate. Every member gets a "
            "statement.",
        ]

    def execute(self, by: User) -> Booking:
        run, case, book = self.run, self.run.case, self.run.book
        if earlier := access.standing_booking(case):
            recoveries.undo(case)
            ledger.reverse(earlier.posting, f"{case}: reversal of the {earlier}")
            earlier.reversed_at = book.now()
            earlier.save()
        charges = charges_of(run)
        posting = ledger.post(book, f"{case}: {run}", _moves(run, charges))
        booking = case.bookings.create(
            run=run, posting=posting, booked_at=book.now(), non_payers=runs.non_payers(case)
        )
        booking.charges.add(*charges, bulk=False)
        haircuts = list(_haircut_documents(run))
        for terms, result in haircuts:
            store_calculation(case, f"Gains haircut for {run}", terms, result)
        recoveries.redo(booking)
        replenishment.return_beyond_cap(case)
        replenishment.return_needless(case)
        assessments.call_what_was_used(case)
        _raise_measure(booking)
        statements.issue(booking, haircuts)
        _tell_clients(run)
        case.record(
            by,
            "waterfall.booked",
            f"Booked {run}{', in place of an earlier booking' if earlier else ''}.",
        )
        return booking


def _tell_clients(run: Run) -> None:
    assert run.close_out is not None
    for client in run.case.accounts.select_related("account"):
        if "surplus" in (own := run.close_out.result["accounts"].get(client.account.label, {})):
            porting.state_result(client, Decimal(own["loss"]), Decimal(own["surplus"]))


def _raise_measure(booking: Booking) -> None:
    case = booking.case
    book = booking.book
    rules = booking.case.rules(SECTION)
    fund = Money.total(
        (book.money(each["contribution"]) for each in booking.run.input["members"]), book.currency
    )
    others = [
        each
        for each in book.cases.exclude(pk=case.pk)
        if access.outstanding([each], CONTRIBUTION_PARTS)
    ]
    used = access.outstanding([case], CONTRIBUTION_PARTS).total()
    today = book.today()
    reason = stricter_measures_reason(
        case.day, used, fund.minor, [each.day for each in others], rules
    )
    if reason and not Measure.objects.filter(case=case).exists():
        end = add_months(today, rules.stricter_months)
        Measure.objects.create(case=case, start=today, end=end, reason=reason)
        text = (
            f"{reason} Until at least {end}, raise the dedicated resources and set margins at "
            "stress parameters."
        )
        case.record(None, "measure.raised", text)
        notify_staff(book, Message("Stricter measures apply", text))
        warning = f"{reason} Until at least {end}, margins are set at stress parameters."
        survivors = cases.survivors(case).values_list("pk", flat=True)
        notify_all(book, survivors, Message("Stricter measures apply", warning))
