"""A quarter's stress results are too many for one statement that bids would wait for.

On SQLite the new ones are stored ahead in short transactions, above a mark that hides them. The
import's own transaction takes the mark away.
"""

from django.db import connection
from django.db.models import Max

from dmp.store.bulk import Target, quoted, run_on_sqlite
from dmp.store.locks import committed_ahead
from dmp.store.staging import Staged
from waterfall.models import StressResult, UnfinishedStressImport

STEP_ROWS = 50_000


def store_ahead(staged: Staged) -> None:
    _clear_unfinished()
    if connection.vendor != "sqlite":
        return
    with committed_ahead():
        last = StressResult._base_manager.aggregate(id=Max("pk", default=0))["id"]
        mark = UnfinishedStressImport.objects.create(first_id=last + 1)
    for target, name in staged.tables.items():
        _move_new_rows(target, name)
    staged.then(mark.delete)


def _clear_unfinished() -> None:
    for mark in UnfinishedStressImport.objects.all():
        hidden = StressResult._base_manager.filter(pk__gte=mark.first_id)
        while hidden.exists():
            with committed_ahead():
                hidden.filter(pk__in=hidden.order_by("pk")[:STEP_ROWS]).delete()
        with committed_ahead():
            mark.delete()


def _move_new_rows(target: Target, name: str) -> None:
    """Leaves only the rows that replace a stored result with another."""
    with connection.cursor() as cursor:
        [count] = cursor.execute(f"SELECT count(*) FROM {name}").fetchone()
    same = " AND ".join(f"stored.{quoted([c])} = {name}.{quoted([c])}" for c in target.columns)
    for start in range(0, count, STEP_ROWS):
        step = f"{name}.rowid BETWEEN {start + 1} AND {start + STEP_ROWS}"
        with committed_ahead():
            added = run_on_sqlite(
                f"INSERT INTO {target.table} ({quoted(target.columns)}) "
                f"SELECT * FROM {name} WHERE {step} ON CONFLICT DO NOTHING"
            )
        if added < min(STEP_ROWS, count - start):
            step += f" AND EXISTS (SELECT 1 FROM {target.table} AS stored WHERE {same})"
        run_on_sqlite(f"DELETE FROM {name} WHERE {step}")
