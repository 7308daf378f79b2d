"""Append-only tables, held by the database itself."""

from django.apps.registry import Apps
from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

REFUSE = """CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger AS $$ BEGIN
RAISE EXCEPTION 'this table is append-only' USING ERRCODE = 'integrity_constraint_violation';
END $$ LANGUAGE plpgsql"""


class AppendOnly(migrations.RunPython):
    """Unlike other code in a migration, it is needed by a database with no rows too."""

    def __init__(self, *tables: str) -> None:
        super().__init__(lambda _, editor: self.create(editor), migrations.RunPython.noop)
        self.tables = tables

    def create(self, editor: BaseDatabaseSchemaEditor) -> None:
        postgresql = editor.connection.vendor == "postgresql"
        if postgresql:
            editor.execute(REFUSE)
        for table in self.tables:
            for change in ("UPDATE", "DELETE"):
                trigger = f"{table}_no_{change.lower()} BEFORE {change} ON {table} FOR EACH ROW"
                editor.execute(
                    f"CREATE OR REPLACE TRIGGER {trigger} EXECUTE FUNCTION refuse_change()"
                    if postgresql
                    else f"CREATE TRIGGER IF NOT EXISTS {trigger} "
                    "BEGIN SELECT RAISE(ABORT, 'this table is append-only'); END"
                )


def append_only(*tables: str) -> migrations.RunPython:
    """SQLite drops triggers when it rebuilds a table: repeat this after altering one."""
    return AppendOnly(*tables)


def lift_append_only(*tables: str) -> migrations.RunPython:
    """For a migration that must rewrite rows. It ends with `append_only`."""

    def drop(_: Apps, editor: BaseDatabaseSchemaEditor) -> None:
        for table in tables:
            on = f" ON {table}" if editor.connection.vendor == "postgresql" else ""
            editor.execute(f"DROP TRIGGER IF EXISTS {table}_no_update{on}")

    return migrations.RunPython(drop)
