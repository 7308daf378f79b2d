"""A kind of import file, and what its loader is given."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, TypeVar

from django.db.models import Model

from dmp import registry
from dmp.approvals.followers import consequences, save_and_follow
from dmp.books.models import Book
from dmp.core.errors import Invalid, Problem, Refused
from dmp.store.validation import as_problems
from dmp.tables.layout import Column, Layout, Row, Table
from dmp.users.models import User

T = TypeVar("T")
M = TypeVar("M", bound=Model)


@dataclass
class Load:
    """One file on its way in. Problems are gathered, so that the user sees them all at once."""

    book: Book
    table: Table
    options: Mapping[str, str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    _seen: dict[Hashable, int] = field(default_factory=dict)
    by: User | None = None

    def each(self, work: Callable[[Row], object]) -> None:
        for row in self.table:
            try:
                work(row)
            except Invalid as error:
                self.problems += [row.problem(each.field, each.cause) for each in error.problems]
            except Refused as refusal:
                self.problems.append(row.problem("", str(refusal)))

    def once(self, row: Row, column: str, *key: Hashable) -> None:
        earlier = self._seen.setdefault(key or row[column], row.number)
        if earlier != row.number:
            raise row.refuse(column, f"repeats row {earlier}")

    def save(self, row: Row, model: type[M], key: dict[str, Any], **values: Any) -> M:
        """Adds or updates one record, under the same checks as the admin. A column that the
        file leaves out keeps its stored value."""
        self.once(row, next(iter(row)), model, *key.values())
        stored = model._default_manager.filter(**key).first()
        changed = {
            name: value
            for name, value in values.items()
            if stored is None or (getattr(stored, name) != value and not self.table.lacks(name))
        }
        if stored and not changed:
            return stored
        instance = copy(stored) or model(**key)
        for name, value in changed.items():
            setattr(instance, name, value)
        with as_problems():
            instance.full_clean(exclude=["password"])
        further = consequences(stored, instance)
        save_and_follow(self.by, stored, instance)
        shown = ", ".join(_in_words(changed, was_stored=stored is not None))
        self.changes.append(f"{'Change' if stored else 'Add'} {instance}: {shown}".rstrip(": "))
        self.changes += further
        return instance


def _in_words(changed: dict[str, Any], *, was_stored: bool) -> Iterator[str]:
    for name, value in changed.items():
        if value not in (None, ""):
            yield f"{name} {value}"
        elif was_stored:
            yield f"{name} emptied"


def find(row: Row, column: str, known: Mapping[str, T]) -> T:
    if row[column] not in known:
        raise row.refuse(column, f"{row[column]!r} is not known; import or add it first")
    return known[row[column]]


def find_if_given(row: Row, column: str, known: Mapping[str, T]) -> T | None:
    return find(row, column, known) if row[column] else None


@dataclass(frozen=True)
class FileKind:
    name: str
    about: str
    layouts: Sequence[Layout]
    # None for a file that is read elsewhere, such as a bid.
    load: Callable[[Load], None] | None
    four_eyes: bool = False
    live_only: bool = False


def file_kind(
    name: str, *layouts: Layout | Sequence[Column], four_eyes: bool = False, live_only: bool = False
) -> Callable[[Callable[[Load], None]], Callable[[Load], None]]:
    """Registers a loader. Its docstring describes the file to the user."""

    def register(load: Callable[[Load], None]) -> Callable[[Load], None]:
        shapes = [each if isinstance(each, Layout) else Layout(each) for each in layouts]
        about = " ".join((load.__doc__ or "").split())
        registry.file_kinds.add(name, FileKind(name, about, shapes, load, four_eyes, live_only))
        return load

    return register
