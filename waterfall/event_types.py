from typing import Any

from dmp.cases.event_types import CASE, PORTFOLIO
from dmp.events.catalogue import Reader, Resource, declare
from dmp.events.resources import BOOK, MEMBER, itself
from waterfall.models import (
    Call,
    Disbursement,
    Payment,
    PaymentFile,
    Run,
    Statement,
    StatementEntry,
    StressRun,
)


def _its_member(subject: Any) -> Reader:
    return Reader(subject.member_id)


declare(
    BOOK,
    {
        "ccp_account.changed": "The CCP's own settlement details changed.",
        "fund.defined": "A default fund was defined or changed.",
        "fund.published": "A fund's size was published.",
        "fund.sized": "The sizing of a fund finished, or was refused.",
        "fund.sizing": "The sizing of a fund was started.",
        "own_resources.refilled": "The CCP refilled its own resources.",
        "stress_results.removed": "Imported stress results were removed.",
    },
)
declare(
    CASE,
    {
        "assessments.called": "Assessments were called.",
        "assessments.returned": "Unused assessments were returned or waived.",
        "contribution.called": "Withdrawn contributions were called back.",
        "contribution.corrected": "The contribution that counts in a case was corrected.",
        "estate.paid": "A surplus was paid to the defaulter's estate.",
        "measure.changed": "The last day of stricter measures was moved.",
        "measure.ended": "Stricter measures have ended.",
        "measure.raised": "Stricter measures apply.",
        "own_resources.released": "The CCP took back what stricter measures had added.",
        "recovery.booked": "A recovery was booked.",
        "replenishment.called": "Replenishment was called.",
        "replenishment.reminded": "Members were reminded to replenish.",
        "replenishment.returned": "Replenishment was returned or waived.",
    },
)
declare(
    PORTFOLIO,
    {
        "allocate_swaps.done": "Swaps were allocated to members.",
        "assign_hedge.done": "A hedge was assigned to members.",
        "group.cash_settled": "A whole group was settled in cash.",
        "tear_up.done": "Positions were torn up.",
    },
)
declare(
    Resource("waterfall_run", Run),
    {
        "waterfall.booked": "A waterfall was booked.",
        "waterfall.requested": "A run of the waterfall was started.",
        "waterfall.run": "A run of the waterfall finished, or was refused.",
    },
)
declare(
    Resource("stress_run", StressRun),
    {
        "stress_run.discarded": "A run of the stress model no longer counts.",
        "stress_run.finished": "A run of the stress model finished, or was refused.",
        "stress_run.started": "A run of the stress model was started.",
    },
)
declare(
    Resource("statement", Statement),
    {"statement.issued": "The firm has a new statement."},
    reader=_its_member,
)
declare(
    Resource("call", Call),
    {
        "call.cancelled": "A call to or from the fund no longer applies.",
        "call.made": "The firm was called to pay, or is due a refund.",
        "call.paid": "A call was paid, in whole or in part.",
        "call.reduced": "A call was waived or repaid, in whole or in part.",
        "call.reversed": "A call was made wrongly, and is cancelled.",
        "call.unpaid": "A call was declared unpaid.",
        "leaver.released": "The firm left in time, and is released from a call.",
    },
    reader=_its_member,
    details=lambda call: {"kind": call.kind, "due_on": call.due_on, "reference": call.reference},
)
declare(
    Resource("payment", Payment),
    {
        "payment.recorded": "A payment by or to the firm was recorded.",
        "payment.reversed": "A payment was recorded wrongly, and is reversed.",
        "repayment.paid": "A repayment to the firm was settled.",
    },
    reader=_its_member,
    details=lambda payment: {"kind": payment.kind},
)
declare(
    MEMBER,
    {
        "leaver.flat": "The CCP confirmed that the resigning firm is flat.",
        "leaver.refunded": "The resigning firm's contribution was refunded.",
        "leaver.resigned": "The firm resigned.",
        "settlement_details.changed": "The firm's settlement details changed.",
    },
    reader=itself,
)
declare(
    Resource("disbursement", Disbursement),
    {
        "disbursement.due": "A payout or a return has to go through the bank.",
        "disbursement.reopened": "A payout or a return was wrongly recorded as transferred.",
        "disbursement.settled": "The bank has moved a payout or a return.",
        "disbursement.withdrawn": "The return of a client's surplus is no longer to be paid.",
    },
    reader=_its_member,
    details=lambda disbursement: {"reference": disbursement.reference},
)
declare(
    Resource("payment_file", PaymentFile),
    {
        "payment_file.issued": "A payment file is ready for the bank.",
        "payment_file.voided": "Transfers in a payment file were voided.",
    },
)
declare(
    Resource("statement_entry", StatementEntry),
    {
        "statement_entry.dismissed": "An entry of a bank statement settles nothing here.",
        "statement_entry.matched": "An entry of a bank statement settled something owed.",
        "statement_entry.restored": "A dismissed entry of a bank statement waits again.",
        "statement_entry.reversed": "An entry of a bank statement was accepted as a reversal.",
        "statement_entry.unmatched": "The match of an entry of a bank statement was undone.",
        "statement_entry.waiting": "A new entry of a bank statement waits for a person.",
    },
)
