from contextlib import suppress

from django.db.models import Model

from dmp.approvals.models import Approval
from dmp.approvals.proposals import Proposal, proposals
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Forbidden, Refused
from dmp.users.models import User

REWORDED = "This was requested before an upgrade, and is now described differently."


class FactsChanged(Refused):
    """The request no longer reads as it did."""


def _require_staff(user: User, book: Book) -> None:
    if not (user.manages_defaults and user.is_active) or (user.is_simulated and not book.is_drill):
        raise Forbidden("Only CCP staff can request or approve this.")


def propose(by: User, proposal: Proposal) -> Approval:
    book, case = proposal.place()
    if not proposal.members_may_ask:
        _require_staff(by, book)
    with writing(book):
        payload = proposal.payload()
        fresh = type(proposal).from_payload(payload)
        preview = fresh.describe()
        for waiting in book.approvals.waiting().filter(kind=proposal.kind):
            if (waiting.payload, waiting.preview) == (payload, preview):
                return waiting
        approval = book.approvals.create(
            case_number=case,
            kind=proposal.kind,
            title=fresh.title()[:300],
            payload=payload,
            preview=preview,
            requested_by=by,
            requested_at=book.now(),
        )
        record(
            book,
            by,
            f"{proposal.kind}.requested",
            f"Requested: {approval}.",
            case=case,
            about=approval,
        )
        return approval


def execute_alone(by: User, proposal: Proposal) -> tuple[list[str], Model | None]:
    """For a step that one person could take in a released API. Gives what it did, in words too."""
    book, case = proposal.place()
    _require_staff(by, book)
    with writing(book):
        fresh = type(proposal).from_payload(proposal.payload())
        lines = fresh.in_full()
        fresh.prepare()
        text = f"Without a second person: {fresh.title()}. {' '.join(lines)}"
        record(book, by, f"{proposal.kind}.unapproved", text, case=case)
        return lines, fresh.execute(by)


def as_it_reads(approval: Approval) -> list[str]:
    """While it waits, with today's background. Approving keeps that on record."""
    if approval.state == Approval.State.PENDING:
        with suppress(Refused):
            proposal = proposals[approval.kind].from_payload(approval.payload)
            return [*approval.preview, *proposal.background()]
    return list(approval.preview)


def check_open(approval: Approval) -> None:
    if approval.state != Approval.State.PENDING:
        raise Refused(f"This request was already {approval.state}.")


def check_approver(by: User, approval: Approval) -> None:
    check_open(approval)
    if by.pk == approval.requested_by_id:
        raise Forbidden("You made this request, so a second person must approve it.")
    asker = approval.requested_by
    if approval.kind in proposals and proposals[approval.kind].members_may_ask:
        if not asker.is_active:
            raise Refused(f"{asker} is no longer a user. Reject this.")
    elif not (asker.is_active and asker.manages_defaults):
        raise Refused(f"{asker} is no longer on the staff. Reject this, and request it again.")


def approve(by: User, approval: Approval) -> Approval:
    _require_staff(by, approval.book)
    reword(by, approval)
    with writing(approval.book, approval):
        check_approver(by, approval)
        proposal = proposals[approval.kind].from_payload(approval.payload)
        if proposal.describe() != approval.preview:
            raise FactsChanged(
                "The facts have changed since this was requested, so it would no longer do what "
                "it says. Reject it and request it again."
            )
        background = proposal.background()
        proposal.prepare()
        _decide(by, approval, Approval.State.APPROVED)
        result = proposal.execute(by)
        approval.preview += background
        approval.result_url = getattr(result, "get_absolute_url", str)()
        approval.save()
        return approval


def reword(by: User, approval: Approval) -> bool:
    """Describes afresh a request that waited through an upgrade. True if it now reads otherwise."""
    if not approval.in_earlier_words:
        return False
    with writing(approval.book, approval):
        check_approver(by, approval)
        seen = approval.preview
        proposal = proposals[approval.kind].from_payload(approval.payload)
        approval.preview, approval.in_earlier_words = proposal.describe(), False
        approval.save()
        if reworded := approval.preview != seen:
            text = f"Described afresh after an upgrade: {approval}. It read: {' '.join(seen)}"
            record(
                approval.book,
                by,
                "request.reworded",
                text,
                case=approval.case_number,
                about=approval,
            )
        return reworded


def reject(by: User, approval: Approval, reason: str) -> None:
    _require_staff(by, approval.book)
    withdraw(by, approval, reason)


def withdraw(by: User, approval: Approval, reason: str) -> None:
    """The caller has checked that this user may."""
    with writing(approval.book, approval):
        check_open(approval)
        approval.reason = reason
        _decide(by, approval, Approval.State.REJECTED)
        approval.save()
        with suppress(Refused):
            proposals[approval.kind].from_payload(approval.payload).rejected()


def _decide(by: User, approval: Approval, state: Approval.State) -> None:
    approval.state = state
    approval.decided_by = by
    approval.decided_at = approval.book.now()
    text = f"{state.label}: {approval}. {approval.reason}".strip()
    record(
        approval.book,
        by,
        f"{approval.kind}.{state}",
        text,
        case=approval.case_number,
        about=approval,
    )
