from collections.abc import Iterator

from django.db.models import QuerySet

from dmp.members import access
from dmp.notices.models import Notice
from dmp.web.blocks import Block, Table
from dmp.web.doors import ANYONE, Page
from dmp.web.values import Link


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
        yield Table(
            "Mail",
            self.book.mail.select_related("to"),
            {
                "Time": "at",
                "To": "to.email",
                "Subject": "subject",
                "Text": "text",
                "State": "get_state_display",
            },
            search=["to__email", "subject"],
        )
