"""Writes that are held back until all the reading and checking is done.

Rows wait in temporary tables, which need no lock and die with their process. Publishing them is a
few statements, so on SQLite bids wait only for those.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

from django.db import connection, models, transaction

from dmp.store.bulk import Rows, Target, create_temporary, fill_temporary, insert, run_on_sqlite

_numbers = count(1)


class Staged:
    def __init__(self, keep: bool = True) -> None:
        # Whether to publish. The caller may still change it.
        self.keep = keep
        self.tables: dict[Target, str] = {}
        self._preparations: list[Callable[[], object]] = []
        self._steps: list[Callable[[], object]] = []
        self._last_ids: dict[type[models.Model], int] = {}

    def insert(
        self,
        model: type[models.Model],
        columns: Sequence[str],
        rows: Rows,
        *,
        unique: Sequence[str] = (),
        shared: Mapping[str, Any] | None = None,
    ) -> None:
        """As `bulk.insert`. No two staged rows may clash with each other."""
        target = Target(model, (*columns,), (*unique,), shared=(*(shared or {}).items(),))
        if target not in self.tables:
            self.tables[target] = f"staged_{next(_numbers)}"
            create_temporary(self.tables[target], target)
        fill_temporary(self.tables[target], target, rows)

    def first(self, step: Callable[[], object]) -> None:
        """Runs just before the rows are published, and so not if they are refused."""
        self._preparations.append(step)

    def then(self, step: Callable[[], object]) -> None:
        """Runs once the rows are published, in the same transaction."""
        self._steps.append(step)

    def new_ids(self, model: type[models.Model], how_many: int) -> Sequence[int]:
        """So that staged rows can point to each other. Not for a table that bidders add to."""
        table = model._meta.db_table
        with connection.cursor() as cursor:
            if connection.vendor == "postgresql":
                ids = "SELECT nextval(pg_get_serial_sequence(%s, 'id')) FROM generate_series(1, %s)"
                return [id for (id,) in cursor.execute(ids, [table, how_many]).fetchall()]
            cursor.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = %s", [table])
            last = max(cursor.fetchone()[0] or 0, self._last_ids.get(model, 0))
        self._last_ids[model] = last + how_many
        return range(last + 1, last + how_many + 1)

    def publish(self) -> None:
        for step in self._preparations:
            step()
        with connection.cursor() as cursor:
            for target, name in self.tables.items():
                cursor.execute(target.statement(name), target.shared_values)
                if connection.vendor == "postgresql":
                    cursor.execute(f"DROP TABLE {name}")
        for step in self._steps:
            step()


class AtOnce(Staged):
    """Writes at once, for a caller that never calls `publish`."""

    def insert(self, *arguments: Any, **options: Any) -> None:
        insert(*arguments, **options)

    def then(self, step: Callable[[], object]) -> None:
        step()

    first = then


@contextmanager
def staging(*, keep: bool) -> Iterator[Staged]:
    """Publishes at the end. Unless it is to be kept, nothing that the block wrote remains."""
    staged = Staged(keep)
    try:
        with transaction.atomic():
            yield staged
            if staged.keep:
                staged.publish()
            transaction.set_rollback(not staged.keep)
    finally:
        if connection.vendor == "sqlite":
            for name in staged.tables.values():
                run_on_sqlite(f"DROP TABLE IF EXISTS temp.{name}")
