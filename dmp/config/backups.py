"""Backup and restore, in a form that either database can load. Each is whole, or leaves nothing."""

import base64
import json
import os
import zipfile
import zlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import django
from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.management.color import no_style
from django.db import DatabaseError, connection, connections, models, transaction
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.loader import MigrationLoader
from django.utils import timezone

from dmp.config.database import connect, migrate, sqlite_file
from dmp.core.errors import Invalid, Refused
from dmp.store import keys
from dmp.store.schema import create_tables

# Rebuilt by migrating, or of no use once the servers have stopped.
NOT_BACKED_UP = (
    "admin",
    "auth",
    "axes",
    "contenttypes",
    "sessions",
    "jobs.WebProcess",
    "files.Export",
    "files.ExportPart",
)
BATCH = 2000
DAMAGE = (OSError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)

Migration = tuple[str, str]


def _kept(registry: Any) -> Iterator[type[models.Model]]:
    for model in registry.get_models(include_auto_created=True):
        if not {model._meta.app_label, model._meta.label} & set(NOT_BACKED_UP):
            yield model


def _text(value: Any) -> str:
    if isinstance(value, bytes | memoryview):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, date) else str(value)


def backup(options: Namespace) -> None:
    """It migrates nothing, so it also holds the data as they were before an upgrade."""
    django.setup()
    if settings.ON_SQLITE and not sqlite_file().exists():
        raise Refused(f"There is no database at {sqlite_file()}. Check DMP_DATA_DIR.")
    connect()
    loader = MigrationLoader(connection)
    stands_at = _last_applied(loader)
    resolve_name("dmp.audit.key_register:check")()
    path = Path(options.file)
    try:
        with _new_file(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            _write_tables(archive, loader.project_state(stands_at).apps)
            # After the tables, so that a rotation meanwhile leaves no bid without its key.
            archive.writestr("keys.json", keys.as_text())
            archive.writestr("migrations.json", json.dumps(stands_at))
    except OSError as error:
        raise Invalid.at(options.file, f"cannot be created: {error.strerror}") from None
    print(f"Wrote {path}. It holds the keys: guard it as you would the sealed bids.")


def _last_applied(loader: MigrationLoader) -> list[Migration]:
    """Each app's latest migration in this database."""
    applied = set(loader.applied_migrations)
    if not applied:
        raise Refused("This database is empty. Check DATABASE_URL and DMP_DATA_DIR.")
    own = {app.rpartition(".")[2] for app in settings.OWN_APPS}
    if any(node[0] in own for node in applied - set(loader.graph.nodes)):
        raise Refused("This database is from a later release. Back it up with that one.")
    known = [loader.graph.node_map[key] for key in sorted(applied & set(loader.graph.nodes))]
    return [
        node.key
        for node in known
        if not any(child.key in applied and child.key[0] == node.key[0] for child in node.children)
    ]


@contextmanager
def _new_file(path: Path) -> Iterator[Path]:
    """The name is given only to a finished file."""
    if path.exists():
        raise Invalid.at(str(path), "exists already")
    draft = path.with_name(f"{path.name}.{os.getpid()}.partial")
    draft.touch(mode=0o600, exist_ok=False)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _snapshot() -> Iterator[None]:
    """Reads one moment's state, and holds up no writer."""
    if settings.ON_SQLITE:
        vars(connections["default"])["transaction_mode"] = "DEFERRED"
    with transaction.atomic():
        if not settings.ON_SQLITE:
            connection.cursor().execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        yield


def _write_tables(archive: zipfile.ZipFile, registry: Any) -> None:
    with _snapshot():
        for model in _kept(registry):
            with archive.open(f"{model._meta.label}.jsonl", "w", force_zip64=True) as out:
                for row in model._base_manager.order_by("pk").values().iterator(BATCH):
                    out.write(json.dumps(row, default=_text).encode() + b"\n")


def restore(options: Namespace) -> None:
    """Migrates to where the backup stood, loads it, and then migrates on."""
    archive, stood_at = _open(options.file)
    connect()
    if connection.introspection.table_names():
        raise Refused("This database is not empty. Restore into a new one.")
    released = MigrationLoader(None).graph.nodes
    if unknown := [node for node in stood_at if node not in released]:
        raise Refused(f"This backup is from a later release: it needs {' '.join(unknown[0])}.")
    try:
        with archive, _beside_the_sqlite_file() if settings.ON_SQLITE else transaction.atomic():
            _load_tables(archive, _tables_as_at(stood_at))
            keys.install(archive.read("keys.json"))
    except (*DAMAGE, DatabaseError, ValidationError) as error:
        raise Refused(f"Nothing was restored: {type(error).__name__}: {error}") from None
    migrate()
    print("Restored.")


def _tables_as_at(stood_at: list[Migration]) -> Any:
    """Creates them, and gives their models."""
    executor = MigrationExecutor(connection)
    if set(stood_at) != set(executor.loader.graph.leaf_nodes()):
        return executor.migrate(stood_at).apps
    create_tables()
    return executor.loader.project_state().apps


def _open(name: str) -> tuple[zipfile.ZipFile, list[Migration]]:
    try:
        archive = zipfile.ZipFile(name)
        if archive.testzip():
            raise zipfile.BadZipFile
        return archive, [(app, last) for app, last in json.loads(archive.read("migrations.json"))]
    except DAMAGE:
        raise Invalid.at(name, "is not a readable backup") from None


@contextmanager
def _beside_the_sqlite_file() -> Iterator[None]:
    """SQLite cannot migrate inside a transaction, so the work is done in another file."""
    path = sqlite_file()
    connection.close()
    path.unlink()
    with _new_file(path) as draft:
        connection.settings_dict["NAME"] = draft
        try:
            yield
        finally:
            connection.close()
            connection.settings_dict["NAME"] = path


def _load_tables(archive: zipfile.ZipFile, registry: Any) -> None:
    kept = list(_kept(registry))
    # Foreign keys are checked once, at the end. SQLite would otherwise read all transfers again
    # for each instrument.
    with connection.constraint_checks_disabled(), transaction.atomic():
        for model in kept:
            _load(model, archive)
        connection.check_constraints()
        for statement in connection.ops.sequence_reset_sql(no_style(), kept):
            connection.cursor().execute(statement)
        # With no web process on record, a deadline that passed meanwhile would count as served.
        now = timezone.now()
        registry.get_model("jobs.WebProcess").objects.create(
            started_at=now, drained_until=now, seen_at=now, stopped=True
        )


def _load(model: type[models.Model], archive: zipfile.ZipFile) -> None:
    fields = {field.attname: field for field in model._meta.concrete_fields}
    for field in fields.values():
        vars(field)["auto_now_add"] = False
    with archive.open(f"{model._meta.label}.jsonl") as lines:
        while rows := [json.loads(line) for line in islice(lines, BATCH)]:
            model._base_manager.bulk_create(
                model(**{k: fields[k].to_python(v) for k, v in row.items()}) for row in rows
            )
