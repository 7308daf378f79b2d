"""Copying rows from the live book into a drill's."""

from typing import Any

from django.db.models import ForeignKey, Model, QuerySet

from auctions.models import HedgeInstrument
from collateral.models import Issuer, Security
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.market.models import Instrument
from dmp.members.models import Account, LiquidationGroup, Member

# What other rows point at: the way to its book, and what names it there.
NAMES: dict[type[Model], tuple[str, str]] = {
    LiquidationGroup: ("book", "code"),
    Member: ("book", "code"),
    Account: ("member__book", "label"),
    Instrument: ("book", "code"),
    HedgeInstrument: ("instrument__book", "instrument__code"),
    Issuer: ("book", "name"),
    Security: ("book", "isin"),
}
ROWS_IN_A_TRANSACTION = 500


class Mirror:
    """Rows go in short transactions, so that bids on SQLite go on. One that is there already
    stays, so a copy can start again from half way."""

    def __init__(self, book: Book) -> None:
        self.book, self.live = book, Book.live()
        self._ids: dict[Any, dict[int, int]] = {Book: {self.live.pk: book.pk}}

    def ids(self, model: Any) -> dict[int, int]:
        """Each copy's id, by its original's."""
        if model not in self._ids:
            owner, name = NAMES[model]
            originals, copies = (
                model.objects.filter(**{owner: book}).values_list(name, "pk")
                for book in (self.live, self.book)
            )
            made = dict(copies)
            self._ids[model] = {id: made[key] for key, id in originals.iterator() if key in made}
        return self._ids[model]

    def copy(self, *tables: QuerySet[Any], **changes: object) -> None:
        """Rows that point at something that was not copied are left out."""
        for rows in tables:
            rest = rows.order_by("pk")
            while part := list(rest[:ROWS_IN_A_TRANSACTION]):
                rest = rows.order_by("pk").filter(pk__gt=part[-1].pk)
                self._store(rows.model, part, changes)
                if len(part) < ROWS_IN_A_TRANSACTION:
                    break
            self._ids.pop(rows.model, None)

    def _store(self, model: Any, rows: list[Model], changes: dict[str, object]) -> None:
        keys = {
            f.attname: self.ids(f.related_model)
            for f in model._meta.fields
            if isinstance(f, ForeignKey) and f.related_model in (Book, *NAMES)
        }
        copies = []
        for row in rows:
            targets = {key: ids.get(id) for key, ids in keys.items() if (id := getattr(row, key))}
            if None not in targets.values():
                row.pk = None
                vars(row).update(targets, **changes)
                copies.append(row)
        with writing(self.book):
            model.objects.bulk_create(copies, ignore_conflicts=True)
