"""The commands that need Django. Apps are named by string, because they load only after set-up."""

import json
import os
import socket
import sys
import threading
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from urllib.parse import urlsplit

import django
import uvicorn
from django.conf import settings
from django.contrib.auth import get_user_model
from django.core.management import call_command
from django.db import OperationalError, connection

from dmp.config import address
from dmp.config.celery import app
from dmp.config.cli import read_input
from dmp.config.database import connection_shortage, migrate
from dmp.config.sign_in_settings import LOOPBACK
from dmp.config.workers import supervise
from dmp.core.errors import Invalid, Refused
from dmp.tables.writer import as_json

DEMO_ON_LOOPBACK = "The demo (DMP_DEMO) asks for no second factor, so it serves on loopback only."


def _exposed(host: str) -> bool:
    return host not in LOOPBACK or urlsplit(settings.SITE_URL).hostname not in LOOPBACK


def unsafe_settings(host: str) -> list[str]:
    if settings.DEMO:
        return [DEMO_ON_LOOPBACK] if _exposed(host) else []
    faults = []
    if settings.DEBUG:
        faults.append("DMP_DEBUG is on, and its error pages show request data.")
    if _exposed(host) and not settings.USES_HTTPS:
        faults.append("Serving beyond loopback needs an https:// address in DMP_URL.")
    if settings.KEYS_FILE.exists() and settings.KEYS_FILE.stat().st_mode & 0o077:
        faults.append("The key file can be read by other users: chmod 600 it.")
    if not (settings.WORKER_IN_SERVER or settings.REDIS_URL):
        faults.append("With DMP_WORKER_IN_SERVER off and no REDIS_URL, no auction would close.")
    return faults


def _prepare() -> None:
    migrate()
    resolve_name("dmp.audit.key_register:enter")()
    call_command("clearsessions")


def _listen(options: Namespace) -> socket.socket:
    family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
    try:
        listener = socket.create_server((options.host, options.port), family=family, backlog=4096)
    except (OSError, OverflowError) as error:
        raise Refused(
            f"Cannot listen on port {options.port}: {error}. Choose another with --port."
        ) from None
    os.environ.setdefault("DMP_URL", f"http://127.0.0.1:{listener.getsockname()[1]}")
    return listener


def _run(listener: socket.socket, workers: int = 1) -> None:
    connection.close()
    address.remember()
    print(f"Serving on {settings.SITE_URL}/ (Ctrl-C stops it)", flush=True)
    config = uvicorn.Config(
        "dmp.config.asgi:application",
        log_config=None,
        access_log=False,
        lifespan="on",
        forwarded_allow_ips=settings.TRUSTED_PROXIES,
        backlog=4096,
        ws_max_size=4096,
        ws_per_message_deflate=False,
        timeout_keep_alive=65,
        timeout_graceful_shutdown=20,
        workers=workers,
    )
    if workers > 1:
        supervise(config, listener)
    else:
        uvicorn.Server(config).run([listener])


def _check_workers(workers: int) -> None:
    if workers < 1:
        raise Invalid.at("--workers", "must be a whole number above 0")
    if workers > 1 and settings.ON_SQLITE:
        raise Refused(
            "--workers needs PostgreSQL: set DATABASE_URL. SQLite takes one writer at a time, "
            "so more processes would only wait for each other."
        )
    if workers > 1 and not settings.REDIS_URL:
        print("Without REDIS_URL an open page may show a change only when it next polls.")


def serve(options: Namespace) -> None:
    listener = _listen(options)
    workers = getattr(options, "workers", 1)
    _check_workers(workers)
    if faults := unsafe_settings(options.host):
        raise Refused("\n".join(["These settings are unsafe:", *faults]))
    _prepare()
    if shortage := connection_shortage(workers):
        print(shortage)
    if get_user_model().active_staff().count() < 2:
        print("Approvals need two staff users. Create each with: dmp add-staff NAME")
    _run(listener, workers)


def demo(options: Namespace) -> None:
    os.environ["DMP_DEMO"] = os.environ["DMP_WORKER_IN_SERVER"] = "true"
    if options.host not in LOOPBACK:
        raise Refused(DEMO_ON_LOOPBACK)
    listener = _listen(options)
    _prepare()
    print(resolve_name("drills.demo:prepare")(), flush=True)
    _run(listener)


def _require_redis() -> None:
    if not settings.REDIS_URL:
        raise Refused("Without REDIS_URL the server does this work itself.")
    django.setup()


def worker(options: Namespace) -> None:
    _require_redis()
    # A worker may start before its database does.
    with suppress(OperationalError):
        resolve_name("dmp.audit.key_register:check")()
    connection.close()
    resolve_name("dmp.events.services.delivery:start")(threading.Event())
    quiet = ["--without-mingle", "--without-gossip", "--without-heartbeat"]
    threads = ["--pool=threads", f"--concurrency={options.concurrency}"]
    app.worker_main(["--quiet", "worker", f"--loglevel={settings.LOG_LEVEL}", *threads, *quiet])


def scheduler(_: Namespace) -> None:
    _require_redis()
    resolve_name("dmp.jobs.tasks:sweep_until")(threading.Event())


def _file_or_content(name: str) -> Path | bytes:
    """A pipe can be read only once, and `read_input` says why a file cannot be read."""
    is_file = name != "-" and os.access(name, os.R_OK) and Path(name).is_file()
    return Path(name) if is_file else read_input(name)


def read(options: Namespace) -> None:
    django.setup()
    file_kinds = resolve_name("dmp.files.kinds:file_kinds")
    readers = resolve_name("dmp.files.kinds:file_readers")
    if reader := readers.get(options.kind):
        chosen = {name: getattr(options, name) for name in ("decimal", "dates", "quarter")}
        rows, remarks = reader(read_input(options.file), chosen)
        sys.stderr.writelines(f"{remark}\n" for remark in remarks)
        return print(json.dumps(rows, indent=1))
    if (kind := file_kinds.get(options.kind.replace("-", "_"))) is None:
        raise Invalid.at("kind", f"must be one of {', '.join(sorted([*file_kinds, *readers]))}")
    given = {name: getattr(options, name, "") for name in ("decimal", "dates", "sheet", "party")}
    table = resolve_name("dmp.files.loading:read")(kind.name, _file_or_content(options.file), given)
    if table.ignored:
        print(f"Columns not read: {', '.join(table.ignored)}", file=sys.stderr)
    for remark in (*table.hidden, *table.unread, *table.currencies_to_check()):
        print(remark, file=sys.stderr)
    # Row by row, since the whole text takes many times the table's memory.
    before = "[\n"
    for row in table.checked():
        print(before, json.dumps([row], indent=1, default=as_json)[2:-2], sep="", end="")
        before = ",\n"
    print("\n]" if len(table) else "[]")


def drill(options: Namespace) -> int:
    migrate()
    return resolve_name("drills.terminal:run")(options)
