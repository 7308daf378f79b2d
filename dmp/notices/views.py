from collections.abc import Iterator

from django.db.models import QuerySet

from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.words import counted
from dmp.members import access
from dmp.notices import services
from dmp.notices.models import Notice
from dmp.users.models import User
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import ANYONE, Done, Operation, Page
from dmp.web.fields import Flag, Moment, Pick
from dmp.web.values import Link

MESSAGE_ROWS = 15


def notices_table(notices: QuerySet[Notice]) -> Table:
    return Table(
        "Notices",
        notices.select_related("member"),
        {
            "Time": "at",
            "To": lambda notice: notice.member.code if notice.member else "Staff",
            "Subject": lambda each: Link(each.subject, each.url) if each.url else each.subject,
            "Text": "text",
        },
        search=["subject", "text"],
        page_rows=MESSAGE_ROWS,
    )


class Notices(Page):
    route = "books/<book>/notices/"
    heading = "Notices"
    tab = ("menu", 75)
    who = ANYONE

    def blocks(self) -> Iterator[Block]:
        own = self.book.notices.filter(member__in=access.firms(self.user))
        yield notices_table(self.book.notices.all() if self.user.is_staff else own)


class Outbox(Page):
    route = "books/<book>/outbox/"
    heading = "Outbox"
    tab = ("data", 80)

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(ResendMail))
        yield Table(
            "Mail",
            self.book.mail.select_related("to"),
            {
                "Time": "at",
                "To": "to.email",
                "Subject": "subject",
                "Text": "text",
                "State": "get_state_display",
                "Cause": "cause",
            },
            search=["to__email", "subject", "cause"],
            page_rows=MESSAGE_ROWS,
        )


class ResendMail(Operation):
    """Sends refused mail again, to each user's present address, and tries delayed mail at once.
    Mail that the server has accepted is never repeated."""

    route = "books/<book>/outbox/resend/"
    heading = "Send mail again"
    username = Pick(
        lambda door: User.objects.filter(is_active=True, is_simulated=False),
        by="username",
        required=False,
        empty_label="Everyone",
        label="To",
    )
    since = Moment(required=False, help_text="Skips older mail, which may be out of date.")
    held = Flag(label="Also mail that was held while no mail server was set")

    def check(self) -> None:
        if not services.unsent_mail(self.book).exists():
            raise Refused("No mail is waiting or was refused.")

    def back(self) -> str:
        return Outbox.url(book=self.book)

    def run(self, data: Json) -> Done:
        count = services.resend(
            self.user, self.book, to=data["username"], since=data["since"], held=data["held"]
        )
        return Done(f"Queued {counted(count, 'mail')} again.", data={"queued": count})
