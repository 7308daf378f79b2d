"""The declared types of event. Each app lists its own in `event_types.py`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from django.db.models import Model

from dmp.core.registry import Registry, Slot


@dataclass(frozen=True)
class Resource:
    """What an event can be about: a `<kind>` of `/api/v2/`'s routes, and the field with its id."""

    kind: str
    model: type[Model]
    key: str = "pk"


class Reader(NamedTuple):
    """The one firm that hears of an event, beside the CCP."""

    firm: int
    # Then only the firm's people for this liquidation group hear of it.
    group: int | None = None
    # And so do the firm's agents for that group.
    agents: bool = False


def _nobody(subject: Any) -> None:
    return None


@dataclass(frozen=True)
class EventType:
    """Its name never changes once released. The functions take the event's subject."""

    name: str
    meaning: str
    resource: Resource
    reader: Callable[[Any], Reader | None]
    details: Callable[[Any], Mapping[str, object]]

    @property
    def for_members(self) -> bool:
        return self.reader is not _nobody


event_types: Registry[EventType] = Registry()
# By type: what else is published with it, such as an event for each invited firm.
companions: Registry[Callable[[Any], None]] = Registry()
# Given a subject's kind and id: its path in the API. `dmp.events.api` fills it.
addresses: Slot[Callable[[str, str], str | None]] = Slot()


def declare(
    resource: Resource,
    meanings: Mapping[str, str],
    *,
    reader: Callable[[Any], Reader | None] = _nobody,
    details: Callable[[Any], Mapping[str, object]] = lambda _: {},
) -> None:
    """Without a reader, only staff and auditors hear of it. Details never hold a price."""
    for name, meaning in meanings.items():
        event_types.add(name, EventType(name, meaning, resource, reader, details))
