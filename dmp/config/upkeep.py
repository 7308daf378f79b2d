"""First users, keys, backup and restore."""

import base64
import json
import secrets
import zipfile
from argparse import Namespace
from collections.abc import Iterator
from datetime import date
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import django
from django.conf import settings
from django.contrib.auth import get_user_model
from django.core.exceptions import ValidationError
from django.core.management.color import no_style
from django.db import connection, models, transaction
from django.db.migrations.executor import MigrationExecutor

from dmp.config.commands import migrate
from dmp.core.errors import Invalid, Refused
from dmp.store import keys

# Rebuilt by migrating, or of no use once the servers have stopped.
NOT_BACKED_UP = ("admin", "auth", "axes", "contenttypes", "sessions", "jobs.WebProcess")
BATCH = 2000


def add_staff(options: Namespace) -> None:
    migrate()
    users = get_user_model().objects
    with transaction.atomic():
        if users.filter(kind="staff", is_active=True, is_simulated=False).count() >= 2:
            raise Refused("Two staff users exist. Add further users in the admin, under four eyes.")
        user = get_user_model()(username=options.username, kind="staff")
        password = secrets.token_urlsafe(15)
        user.set_password(password)
        try:
            user.full_clean()
        except ValidationError as error:
            raise Invalid.at("username", " ".join(error.messages)) from None
        user.save()
        book = resolve_name("dmp.books.models:Book").live()
        resolve_name("dmp.audit.services:record")(
            book, None, "user.added", f"Added {user} from the command line."
        )
    print(f"{user.username} {password}")


def show_keys(options: Namespace) -> None:
    django.setup()
    if options.rotate:
        keys.rotate()
    print(*keys.public_keys(), sep="\n")


def _kept(registry: Any) -> Iterator[type[models.Model]]:
    for model in registry.get_models():
        if not {model._meta.app_label, model._meta.label} & set(NOT_BACKED_UP):
            yield model


def _text(value: Any) -> str:
    if isinstance(value, bytes | memoryview):
        return base64.b64encode(value).decode()
    return value.isoformat() if isinstance(value, date) else str(value)


def backup(options: Namespace) -> None:
    """One consistent snapshot, in a form that either database can load."""
    migrate()
    loader = MigrationExecutor(connection).loader
    path = Path(options.file)
    keys.public_keys()
    try:
        path.touch(mode=0o600, exist_ok=False)
    except OSError as error:
        raise Invalid.at(options.file, f"cannot be created: {error.strerror}") from None
    with transaction.atomic(), zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        if connection.vendor == "postgresql":
            connection.cursor().execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        for model in _kept(loader.project_state().apps):
            with archive.open(f"{model._meta.label}.jsonl", "w", force_zip64=True) as out:
                for row in model._base_manager.order_by("pk").values().iterator(BATCH):
                    out.write(json.dumps(row, default=_text).encode() + b"\n")
        archive.write(settings.KEYS_FILE, "keys.json")
        archive.writestr("migrations.json", json.dumps(loader.graph.leaf_nodes()))
    print(f"Wrote {path}. It holds the keys: guard it as you would the sealed bids.")


def restore(options: Namespace) -> None:
    """Migrates to where the backup stood, loads it, and then migrates on."""
    django.setup()
    settings.DATA_DIR.mkdir(parents=True, exist_ok=True, mode=0o700)
    try:
        archive = zipfile.ZipFile(options.file)
        stood_at = [(app, name) for app, name in json.loads(archive.read("migrations.json"))]
        if archive.testzip():
            raise ValueError
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        raise Invalid.at(options.file, "is not a readable backup") from None
    if connection.introspection.table_names():
        raise Refused("This database is not empty. Restore into a new one.")
    executor = MigrationExecutor(connection)
    if unknown := [node for node in stood_at if node not in executor.loader.graph.nodes]:
        raise Refused(f"This backup is from a later release: it needs {' '.join(unknown[0])}.")
    kept = list(_kept(executor.migrate(stood_at).apps))
    with transaction.atomic():
        for model in kept:
            _load(model, archive)
        for statement in connection.ops.sequence_reset_sql(no_style(), kept):
            connection.cursor().execute(statement)
        if settings.KEYS_FILE.exists():
            settings.KEYS_FILE.rename(
                settings.KEYS_FILE.with_suffix(f".replaced-{secrets.token_hex(4)}")
            )
        settings.KEYS_FILE.touch(mode=0o600)
        settings.KEYS_FILE.write_bytes(archive.read("keys.json"))
    migrate()
    print("Restored.")


def _load(model: type[models.Model], archive: zipfile.ZipFile) -> None:
    fields = {field.attname: field for field in model._meta.concrete_fields}
    for field in fields.values():
        vars(field)["auto_now_add"] = False
    with archive.open(f"{model._meta.label}.jsonl") as lines:
        while rows := [json.loads(line) for line in islice(lines, BATCH)]:
            model._base_manager.bulk_create(
                model(**{k: fields[k].to_python(v) for k, v in row.items()}) for row in rows
            )
