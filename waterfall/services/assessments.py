"""Assessments: called, left unpaid, and returned where they were not used."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import Case
from dmp.core.errors import Invalid, Refused
from dmp.core.funds import MAIN
from dmp.core.prorata import pro_rata_capped
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import Account, Move
from dmp.members import funds
from dmp.users.models import User
from waterfall import access
from waterfall.calculations import run_waterfall
from waterfall.models import Call
from waterfall.rulebooks import SECTION
from waterfall.rules.sources import ASSESSMENTS, FURTHER_DEDICATED, Purse
from waterfall.services import payouts, resources, runs
from waterfall.services.calls import call_in_case, give_back, give_back_all, tell

Kind = Call.Kind
State = Call.State


def call_what_was_used(case: Case) -> None:
    """A booking calls whatever it used beyond the assessments that were called in advance."""
    for period in access.periods_of(case):
        due = period.lost(Purse.ASSESSMENT) - period.called(Kind.ASSESSMENT)
        for leaver in period.spared():
            del due[leaver]
        call_in_case(case, Kind.ASSESSMENT, due, period.fund)


@dataclass
class CallAssessments(Proposal):
    kind = "call_assessments"
    case: Case
    amount: Decimal
    fund: str = MAIN

    def title(self) -> str:
        return f"{funds.prefix(self.case.book, self.fund)}Call assessments: {self.case}"

    def _would_reach_survivors(self) -> bool:
        terms = runs.prepare(self.case, runs.awaiting_award(self.case)).terms
        return bool(run_waterfall(terms).by_fund[self.fund].from_survivors)

    def _amounts(self) -> dict[str, int]:
        book = self.case.book
        access.check_touches(self.case, self.fund)
        period = access.period_of(self.case, self.fund)
        if not (period.lost(Purse.CONTRIBUTION) or self._would_reach_survivors()):
            raise Refused("Assessments can be called only once survivors' contributions are used.")
        bases = period.bases()
        payers = (
            cases.survivors(self.case)
            .filter(code__in=resources.payers(self.case))
            .exclude(code__in=period.spared())
            .values_list("code", flat=True)
        )
        wanted = book.exact("amount", self.amount).minor
        room = period.uncalled_for(self.case)
        amounts = pro_rata_capped(wanted, {code: bases[code] for code in payers}, room)
        if not wanted or sum(amounts.values()) < wanted:
            raise Invalid.at(
                "amount",
                f"It must be above 0, and the caps leave {book.from_minor(sum(amounts.values()))}.",
            )
        return amounts

    def describe(self) -> list[str]:
        book = self.case.book
        rules = self.case.rules(SECTION)
        amounts = self._amounts()
        period = access.period_of(self.case, self.fund)
        bases, uncalled, money = period.bases(), period.uncalled_for(self.case), book.from_minor
        called = period.called(Kind.ASSESSMENT)
        return [
            f"{self._how_used()}Whatever is not used is returned.",
            f"{book.money(self.amount)} is called, pro rata to the contributions required on "
            f"{period.span.start}, when the capped period began.",
            *(
                f"{code}: {money(minor)}, on a contribution of {money(bases[code])}. It was "
                f"assessed {money(called[code])} before, and {money(uncalled[code] - minor)} of "
                "its cap remains."
                for code, minor in sorted(amounts.items())
                if minor
            ),
            *(f"{code} has left, and is not assessed." for code in sorted(period.spared())),
            *(f"{code} is exempt from assessments." for code in sorted(rules.exempt_members)),
            *resources.stand_ins(self.case, self.fund),
        ]

    def _how_used(self) -> str:
        book, rules = self.case.book, self.case.rules(SECTION)
        if any({ASSESSMENTS, FURTHER_DEDICATED} <= set(tier.sources) for tier in rules.order):
            further = access.own_held(book, self.fund)[FURTHER_DEDICATED]
            return (
                f"The CCP's further amount of {book.from_minor(further)} is used alongside them. "
            )
        if ASSESSMENTS not in rules.sources:
            return "The waterfall uses assessments by class, so a member's final part may differ. "
        return ""

    def execute(self, by: User) -> Case:
        call_in_case(self.case, Kind.ASSESSMENT, self._amounts(), self.fund)
        book = self.case.book
        text = f"{funds.prefix(book, self.fund)}Called assessments of {book.money(self.amount)}."
        self.case.record(by, "assessments.called", text)
        return self.case


def check_overdue(call: Call) -> None:
    if (
        call.state != State.CALLED
        or call.kind != Kind.ASSESSMENT
        or call.book.today() <= call.due_on
    ):
        raise Refused("Only an assessment that is past its value date can be declared unpaid.")


def declare_unpaid(by: User, call: Call) -> None:
    with writing(call.book, call):
        check_overdue(call)
        call.state = State.UNPAID
        call.save()
        text = (
            f"{call} is unpaid and stays a debt. Booking again passes it to the others, within "
            "their caps."
        )
        record(call.book, by, "call.unpaid", text, case=call.case_id, about=call)
        tell(call.book, [call.member], "Your assessment is unpaid, and stays a debt")


def _unused(case: Case) -> list[tuple[access.Period, Counter[str]]]:
    """In each fund whose period is all booked. What was declared unpaid stays a debt, so it is
    not among this."""
    periods = access.periods_of(case)
    booked = [each for each in periods if all(map(access.standing_booking, each.cases))]
    found = []
    for period in booked:
        unused = period.unused_assessments()
        for debtor in resources.non_payers(case, period.fund):
            del unused[debtor]
        if unused:
            found.append((period, unused))
    if not found and len(booked) < len(periods):
        raise Refused("Book every default of this capped period first.")
    if not found:
        raise Refused("No assessment is unused.")
    return found


def returnable(case: Case) -> Counter[str]:
    return sum((unused for _, unused in _unused(case)), Counter())


def return_unused(by: User, case: Case) -> None:
    with writing(case.book):
        for period, unused in _unused(case):
            _return(by, case, period, unused)


def _return(by: User, case: Case, period: access.Period, unused: Counter[str]) -> None:
    book = case.book
    text = f"Returned or waived {book.from_minor(unused.total())} of assessments."
    told = list(book.members.filter(code__in=unused))
    calls = period.calls(Kind.ASSESSMENT).filter(member__in=told)
    moves = [move for each in give_back_all(list(calls), unused) for move in _moves(*each)]
    ledger.post(book, f"{case}: unused assessments returned", moves)
    case.record(by, "assessments.returned", funds.prefix(book, period.fund) + text)
    tell(book, told, "Unused assessments are returned or waived")


def _moves(call: Call, waived: int, repaid: int) -> list[Move]:
    code = call.member.code
    held = accounts.fenced(accounts.ASSESSMENTS, code, call.fund)
    return [
        Move(held, Account(accounts.RECEIVABLE, code), waived),
        Move(held, payouts.destination(call.member), repaid),
    ]


def release(by: User, call: Call) -> None:
    """A member left in time. If a booking used this assessment, the case needs booking again."""
    assert call.case is not None
    if minor := call.owed + call.paid - call.returned:
        moves = _moves(call, *give_back(call, Counter({call.member.code: minor})))
        ledger.post(call.book, f"{call.case}: assessment of a leaver released", moves)
        text = f"{call.member} left in time, and is not assessed the {call.book.from_minor(minor)}."
        call.case.record(by, "leaver.released", text, about=call)
        tell(call.book, [call.member], "Your assessment is returned or waived")
