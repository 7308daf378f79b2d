"""A kind of import file, and what its loader is given."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple, TypeVar

from django.db.models import Model

from dmp.approvals.followers import consequences, save_and_follow
from dmp.books.models import Book
from dmp.core.errors import Invalid, Problem, Refused
from dmp.core.registry import Registry, Slot
from dmp.core.spelling import differs_in_case, spelt_otherwise
from dmp.files.changes import ChangeCode, change_in_words
from dmp.files.rules import Move
from dmp.files.terms import Terms
from dmp.store.staging import AtOnce, Staged
from dmp.store.validation import as_problems
from dmp.tables.layout import Column, Layout, Row, Table
from dmp.users.models import User

SHORT_LIST = 1_000

T = TypeVar("T")
M = TypeVar("M", bound=Model)


class Removal(NamedTuple):
    """A record that goes because a snapshot does not name it."""

    account: str
    item: str
    size: str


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
    # What the reader should know besides the changes, such as what stays as it is.
    remarks: list[str] = field(default_factory=list)
    # Of each record with an amount: what it was, and what it is now.
    amounts: list[tuple[Decimal, Decimal]] = field(default_factory=list)
    _spellings: dict[type[Model], dict[Hashable, str]] = field(default_factory=dict)
    # What is stored only once the whole file is found sound, and never in a preview.
    staged: Staged = field(default_factory=AtOnce)
    # Whether the loader knows each row's currency. If not, figures must be in the book's.
    knows_currencies: bool = False
    kind: str = ""
    terms: Terms = field(default_factory=Terms)
    sent_on: date | None = None
    removals: list[Removal] = field(default_factory=list)
    # Why a person should look at the file before it is saved.
    doubts: list[str] = field(default_factory=list)
    # What is wrong with the file's date, where that does not stop it. See `terms.STRICT`.
    warnings: list[str] = field(default_factory=list)
    # The rows left out on request, by the code that the book does not know.
    skipped: Counter[str] = field(default_factory=Counter)
    # By name, for a kind that a standing approval may cover.
    moves: dict[str, Move] = field(default_factory=dict)

    @property
    def day(self) -> date:
        """The date of the file's figures. If none is stated, that is the day it was sent."""
        return self.terms.as_of or self.sent_on or self.book.today()

    def stores(self, count: int, plural: str) -> None:
        self.changes.append(ChangeCode.STORE.says(f"Store {count:,} {plural}.", count))

    def skips(self, code: str, known: Mapping[str, object]) -> bool:
        if is_skipped := self.terms.skip_unknown and code not in known:
            self.skipped[code] += 1
        return is_skipped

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

    def in_currency(self, row: Row, currency: str, *, subunits: bool = False) -> int:
        """For a file without a currency column of its own. See `Table.in_currency`."""
        self.knows_currencies = True
        if not self.table.names_currencies:
            return 1
        return self.table.in_currency(self.table.place_of(row), currency, subunits=subunits)

    def save(self, row: Row, model: type[M], key: dict[str, Any], **values: Any) -> M:
        """Adds or updates one record, under the same checks as the admin. A column that the
        file leaves out keeps its stored value, and a column's default never replaces one."""
        return self._save(row, model, key, values, later=False)

    def save_later(self, row: Row, model: type[M], key: dict[str, Any], **values: Any) -> M:
        """As `save`, for a long file whose rows do not depend on each other. A new record has no
        id yet, and saving it must not be able to refuse."""
        return self._save(row, model, key, values, later=True)

    def _save(
        self, row: Row, model: type[M], key: dict[str, Any], values: dict[str, Any], later: bool
    ) -> M:
        self.once(row, next(iter(row)), model, *key.values())
        stored = model._default_manager.filter(**key).first()
        if stored is None:
            self._check_spelling(row, model, key)
        changed = {
            name: value
            for name, value in values.items()
            if stored is None
            or (getattr(stored, name) != value and not self.table.leaves_open(row, name))
        }
        unchanged = None if changed else stored
        saved = unchanged or self._store(row, stored, model(**key), changed, later)
        if "amount" in values:
            self.amounts.append((getattr(stored, "amount", Decimal(0)), values["amount"]))
        return saved

    def _store(self, row: Row, stored: M | None, new: M, changed: dict[str, Any], later: bool) -> M:
        instance = copy(stored) or new
        for name, value in changed.items():
            setattr(instance, name, value)
        with as_problems():
            instance.full_clean(exclude=["password"])
        further = consequences(stored, instance)
        if later:
            self.staged.then(partial(save_and_follow, self.by, stored, instance))
        else:
            save_and_follow(self.by, stored, instance)
        code = ChangeCode.UPDATE if stored else ChangeCode.ADD
        text = change_in_words(self.book, stored, instance, changed)
        self.changes.append(code.says(text, row=row.number, fields=changed))
        self.changes += [ChangeCode.CONSEQUENCE.says(each, row=row.number) for each in further]
        return instance

    def _check_spelling(self, row: Row, model: type[Model], key: dict[str, Any]) -> None:
        """A key that differs from another only in case would be a second record of one thing."""
        texts = [name for name, value in key.items() if isinstance(value, str)]
        if not texts:
            return

        def entry(parts: Iterable[Any]) -> tuple[Hashable, str]:
            own = [getattr(part, "pk", part) for part in parts]
            folded = tuple(part.casefold() if isinstance(part, str) else part for part in own)
            return folded, " ".join(part for part in own if isinstance(part, str))

        if model not in self._spellings:
            self._spellings[model] = dict(map(entry, model._default_manager.values_list(*key)))
        folded, spelt = entry(key.values())
        if (known := self._spellings[model].setdefault(folded, spelt)) != spelt:
            raise row.refuse(texts[0], differs_in_case(spelt, known))

    def totals(self) -> list[str]:
        if not self.amounts:
            return []
        before, after = (self.book.money(sum(side)) for side in zip(*self.amounts, strict=True))
        return [f"The file's amounts add up to {after}. The same records held {before}."]


def find(row: Row, column: str, known: Mapping[str, T]) -> T:
    if (code := row[column]) not in known:
        cause = f"{code!r} is not known; import or add it first"
        # A long list is not searched for a suggestion, since every row of a file could fail.
        if len(known) <= SHORT_LIST and (alike := spelt_otherwise(code, known)):
            cause = f"{code!r} is not known; did you mean {alike!r}?"
        raise row.refuse(column, cause)
    return known[code]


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
    # Which of the options in `terms` apply to it.
    takes: Sequence[str] = ()
    # Whether a standing approval may cover it. Its loader must then fill `Load.moves`.
    may_stand: bool = False


file_kinds: Registry[FileKind] = Registry()
# For `dmp read`, the files that are no import and no one table. Each reader takes the file and
# the options, and gives its rows, and remarks in sentences.
FileReader = Callable[[bytes, Mapping[str, str]], tuple[Sequence[Mapping[str, Any]], Sequence[str]]]
file_readers: Registry[FileReader] = Registry()
# What to know before any file is saved in this book.
import_cautions: Slot[Callable[[Book], list[str]]] = Slot()


def importable_kinds() -> list[FileKind]:
    return [kind for _, kind in sorted(file_kinds.items()) if kind.load]


def file_kind(
    name: str,
    *layouts: Layout | Sequence[Column],
    four_eyes: bool = False,
    live_only: bool = False,
    takes: Sequence[str] = (),
    may_stand: bool = False,
) -> Callable[[Callable[[Load], None]], Callable[[Load], None]]:
    """Registers a loader. Its docstring describes the file to the user."""

    def register(load: Callable[[Load], None]) -> Callable[[Load], None]:
        shapes = [each if isinstance(each, Layout) else Layout(each) for each in layouts]
        about = " ".join((load.__doc__ or "").split())
        file_kinds.add(
            name, FileKind(name, about, shapes, load, four_eyes, live_only, takes, may_stand)
        )
        return load

    return register
