"""The database remembers which keys it was used with, so a lost key file is never quietly
replaced by a new one."""

from django.conf import settings
from django.db import connection

from dmp.audit.models import KeyInUse
from dmp.core.errors import Refused
from dmp.store import keys


def _lost() -> list[str]:
    if KeyInUse._meta.db_table not in connection.introspection.table_names():
        return []
    held = keys.public_keys() if settings.KEYS_FILE.exists() else []
    return list(KeyInUse.objects.exclude(public_key__in=held).values_list("public_key", flat=True))


def check() -> None:
    if _lost():
        fault = "lacks keys" if settings.KEYS_FILE.exists() else "is missing. It held the keys"
        raise Refused(
            f"{settings.KEYS_FILE} {fault} that this database was used with.\n"
            "Check DMP_DATA_DIR, or put back keys.json from another server or the latest backup.\n"
            "If it is gone for good, so are the bids that it sealed: run dmp keys --give-up-lost."
        )


def enter() -> None:
    check()
    held = [KeyInUse(public_key=key) for key in keys.public_keys()]
    KeyInUse.objects.bulk_create(held, ignore_conflicts=True)


def give_up_lost() -> list[str]:
    lost = _lost()
    KeyInUse.objects.filter(public_key__in=lost).delete()
    return lost
