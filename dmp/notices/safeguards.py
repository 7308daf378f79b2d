"""Confirmations and approvals that `/api/v1/` never had. They bind pages and v2; v1 warns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from django import forms

from dmp.approvals.models import Approval
from dmp.approvals.proposals import Proposal
from dmp.approvals.services import execute_alone, propose
from dmp.audit.services import record
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.signatures import digest
from dmp.notices.services import Message, notify_staff
from dmp.web.doors import Done, Operation

ALONE = "This took effect without a second person, whom the page would have required."


def mark_of(doubts: list[str]) -> str:
    """A tick names its doubts, so it does not carry over to other figures."""
    return digest(doubts)[:16]


class Questioned(Operation):
    """Asks for a tick before it acts on anything doubtful."""

    def doubts(self, data: Json) -> Iterable[str]:
        """Each is a sentence, and names the figures."""
        raise NotImplementedError

    def perform(self) -> Done:
        with writing(self.book):
            if not (doubts := self._found_doubts()):
                return super().perform()
            if not self.api:
                self._require_tick(doubts)
            done = super().perform()
            how = "not asked" if self.api else "confirmed"
            text = f"{self.title()} ({how}): {' '.join(doubts)}"
            record(self.book, self.user, "doubt.accepted", text, case=_case_number(self))
            return _warned(self, done, doubts) if self.api else done

    def _found_doubts(self) -> list[str]:
        try:
            return list(self.doubts(dict(self.cleaned_data)))
        except Refused as refusal:
            if not self.api:
                raise
            # A figure that only the check needs must not stop a call that v1 always took.
            return [f"This could not be checked. {refusal}"]

    def _require_tick(self, doubts: list[str]) -> None:
        mark = mark_of(doubts)
        if self.data.get("accept_doubts") == mark:
            return
        self.fields["accept_doubts"] = forms.BooleanField(
            label="I have checked this, and it is meant",
            widget=forms.CheckboxInput({"value": mark}, check_test=lambda _: False),
        )
        raise Refused(" ".join(["Nothing was done yet.", *doubts, "Correct it, or tick the box."]))


def propose_unless_v1(operation: Operation, proposal: Proposal) -> Approval | Done:
    if not operation.api:
        return propose(operation.user, proposal)
    with writing(operation.book):
        lines, result = execute_alone(operation.user, proposal)
        return _warned(operation, operation.as_done(result), [ALONE], lines)


def _case_number(operation: Operation) -> int | None:
    return getattr(operation.objects().get("case"), "pk", None)


def _warned(
    operation: Operation, done: Done, warnings: Sequence[str], details: Sequence[str] = ()
) -> Done:
    text = " ".join([f"{operation.user} did this through the API.", *warnings, *details])
    notify_staff(operation.book, Message(f"Check: {operation.title()}", text, done.url))
    return replace(done, data=done.data | {"warnings": [*done.data.get("warnings", ()), *warnings]})
