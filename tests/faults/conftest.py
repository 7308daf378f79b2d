import pytest
from django.core.management import call_command
from django.db import connection


@pytest.fixture
def really_committed(transactional_db):
    """SQLite's append-only triggers would refuse the flush."""
    yield
    if connection.vendor == "sqlite":
        with connection.cursor() as cursor:
            triggers = cursor.execute(
                "SELECT name, sql FROM sqlite_master WHERE type = 'trigger'"
            ).fetchall()
            for name, _ in triggers:
                cursor.execute(f"DROP TRIGGER {name}")
            call_command("flush", interactive=False)
            for _, statement in triggers:
                cursor.execute(statement)
