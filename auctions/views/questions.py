"""A bidder's questions and staff's answers, and notices to all bidders."""

from collections.abc import Iterator

from auctions import access
from auctions.models import Invitation, Question
from auctions.services import rounds
from dmp.core.documents import Json
from dmp.web.blocks import Block, Note, Table
from dmp.web.doors import MEMBERS, Operation, Subject, staff_only, subjects
from dmp.web.fields import Paragraph
from dmp.web.values import moment

subjects.add("question", Subject(staff_only(Question)))


def announcement_notes(invitation: Invitation) -> Iterator[Note]:
    for notice in access.announcements(invitation):
        yield Note(f"From the CCP to all bidders, {moment(notice.at)}: {notice.text}", "next")


def own_questions(invitation: Invitation) -> Iterator[Table]:
    if questions := invitation.questions.all():
        yield Table("Questions", questions, {"Asked": "at", "Question": "text", "Answer": "answer"})


class Ask(Operation):
    """Only CCP staff see your question. Do not put a price in it."""

    route = "invitations/<invitation>/questions/"
    heading = "Ask a question"
    who = MEMBERS
    token_scope = "bid"
    invitation: Invitation
    text = Paragraph(2000)

    def run(self, data: Json) -> None:
        rounds.ask(self.user, self.invitation, data["text"])


class Answer(Operation):
    """Only the firm that asked sees the answer."""

    route = "questions/<question>/answer/"
    heading = "Answer"
    question: Question
    text = Paragraph()

    def blocks(self) -> Iterator[Block]:
        yield Note(self.question.text)

    def back(self) -> str:
        return self.question.invitation.auction.get_absolute_url()

    def run(self, data: Json) -> None:
        rounds.answer(self.user, self.question, data["text"])
