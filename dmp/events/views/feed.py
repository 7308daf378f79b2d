from collections.abc import Iterator

from dmp.events import access
from dmp.events.catalogue import event_types
from dmp.events.models import FeedEvent
from dmp.events.services.publishing import number
from dmp.web.blocks import Block, Note, Table
from dmp.web.doors import ANYONE, Page, Subject, subjects

subjects.add("event", Subject(access.events, by="uid"))


def meaning_of(event: FeedEvent) -> str:
    """A stored event may be of a type that this release no longer writes."""
    return event_types[event.type].meaning if event.type in event_types else ""


class EventFeed(Page):
    route = "books/<book>/events/"
    heading = "Events"
    who = ANYONE
    tab = ("events", 0)
    menu = ("Events", 92)
    in_api = False

    def blocks(self) -> Iterator[Block]:
        number()
        yield Note(
            f"Your own systems can read these from /api/v2/books/{self.book.slug}/events/, "
            "or have them sent as webhooks."
        )
        yield Table(
            "Latest first",
            access.events(self.user).filter(book=self.book).order_by("-place"),
            {
                "Time": "at",
                "What happened": meaning_of,
                "For": lambda event: event.firm.code if event.firm else "CCP",
                "Type": "type",
                "Subject": lambda event: f"{event.subject_kind} {event.subject_id}",
                "Id": lambda event: str(event.uid),
            },
            search=["type", "subject_id", "firm__code", "uid"],
            empty="Nothing has happened yet that concerns you.",
        )


class TypesOfEvent(Page):
    route = "books/<book>/events/types/"
    heading = "Types of event"
    who = ANYONE
    tab = ("events", 20)
    in_api = False

    def blocks(self) -> Iterator[Block]:
        known = (event_types[name] for name in sorted(event_types))
        yield Table(
            "Types",
            [each for each in known if each.for_members or self.user.is_staff],
            {
                "Type": "name",
                "Meaning": "meaning",
                "Subject": "resource.kind",
                "Heard by": lambda each: "The firm and the CCP" if each.for_members else "The CCP",
            },
        )
