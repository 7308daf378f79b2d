"""The one lock helper."""

from hashlib import blake2b

from django.db import connection


def lock(*keys: str) -> None:
    """Holds the keys until the transaction ends. On SQLite a transaction already runs alone.

    PostgreSQL's `lock_timeout`, set for each connection, bounds the wait.
    """
    if not connection.in_atomic_block:
        raise RuntimeError("a lock needs a transaction")
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            for key in sorted(keys):
                number = int.from_bytes(blake2b(key.encode(), digest_size=8).digest(), signed=True)
                cursor.execute("SELECT pg_advisory_xact_lock(%s)", [number])
