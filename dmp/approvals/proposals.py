"""A step that needs four eyes, as a dataclass that can wait in the database."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, get_args, get_type_hints

from django.core.exceptions import ObjectDoesNotExist
from django.db.models import Model
from pydantic import TypeAdapter

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.registry import Registry
from dmp.users.models import User

proposals: "Registry[type[Proposal]]" = Registry()


@dataclass
class Proposal:
    # Stored with each approval, so it never changes once released.
    kind: ClassVar[str]
    # Then a member's user can be the first pair of eyes. Its service checks which user may.
    members_may_ask: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            proposals.add(cls.kind, cls)

    def title(self) -> str:
        raise NotImplementedError

    def describe(self) -> list[str]:
        """Checks the step, and says exactly what it will do. Runs again at approval."""
        raise NotImplementedError

    def background(self) -> list[str]:
        """Estimates and warnings. The approver sees them as they are then, so unlike the
        description they may change while the request waits."""
        return []

    def in_full(self) -> list[str]:
        return [*self.describe(), *self.background()]

    def prepare(self) -> None:
        """Slow reading that `execute` needs. It runs before the first write, since from then on
        bids wait on SQLite."""

    def execute(self, by: User) -> Model | None:
        raise NotImplementedError

    def rejected(self) -> None:
        """Releases whatever was waiting for this approval."""

    def place(self) -> tuple[Book, int | None]:
        """The book and the case, which the first field leads to."""
        first = getattr(self, fields(self)[0].name)
        return (first if isinstance(first, Book) else first.book), getattr(first, "case_id", None)

    def payload(self) -> Json:
        hints = get_type_hints(type(self))
        return {f.name: _dump(getattr(self, f.name), hints[f.name]) for f in fields(self)}

    @classmethod
    def from_payload(cls, payload: Json) -> Self:
        hints = get_type_hints(cls)
        try:
            return cls(**{name: _load(value, hints[name]) for name, value in payload.items()})
        except ObjectDoesNotExist:
            raise Refused("What this request concerns no longer exists.") from None


def _model(hint: Any) -> Any:
    options = (hint, *get_args(hint))
    return next(
        (each for each in options if isinstance(each, type) and issubclass(each, Model)), None
    )


def _dump(value: Any, hint: Any) -> Any:
    if _model(hint):
        return value and str(value.pk)
    return TypeAdapter(hint).dump_python(value, mode="json")


def _load(value: Any, hint: Any) -> Any:
    if model := _model(hint):
        return value and model.objects.get(pk=value)
    return TypeAdapter(hint).validate_python(value)
