"""A database of its own for a benchmark."""

import os
import resource
import tempfile
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name


@contextmanager
def scratch_ccp():
    with tempfile.TemporaryDirectory() as folder:
        for name in ("DATABASE_URL", "REDIS_URL"):
            os.environ.pop(name, None)
        os.environ |= {"DMP_DATA_DIR": folder, "DJANGO_SETTINGS_MODULE": "dmp.config.settings"}
        resolve_name("dmp.config.commands:migrate")()
        yield resolve_name("tests.world:build_ccp")(), Path(folder)


def import_in_background(book, kind, path):
    """As an upload is: stored, then read, checked and saved by its job."""
    manager = resolve_name("dmp.users.models:User").objects.get(username="manager")
    upload = resolve_name("dmp.files.services:upload")(
        manager, book, kind, (path.name, path.read_bytes()), {}, save=True
    )
    resolve_name("tests.world:work_off")(book)
    upload.refresh_from_db()
    assert upload.state == "saved", upload.report


def peak_megabytes():
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
