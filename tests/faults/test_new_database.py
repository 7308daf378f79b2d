"""A new installation's database equals one that has played every migration."""

import json
import os
import sys
from subprocess import run

import pytest

from tests.processes import Postgres, dmp, environment

DESCRIBE = """
import json
from django.db import connection as db
with db.cursor() as cursor:
    tables = {}
    for name in db.introspection.table_names():
        columns = db.introspection.get_table_description(cursor, name)
        rules = db.introspection.get_constraints(cursor, name).values()
        kept = ("columns", "primary_key", "unique", "foreign_key", "check")
        tables[name] = [
            sorted(str((c.name, c.type_code, c.display_size, c.null_ok)) for c in columns),
            sorted({str([rule[key] for key in kept]) for rule in rules}),
            cursor.execute(f"SELECT count(*) FROM {name}").fetchone()[0],
        ]
    triggers = cursor.execute(
        "SELECT name FROM sqlite_master WHERE type = 'trigger'"
        if db.vendor == "sqlite"
        else "SELECT trigger_name FROM information_schema.triggers"
    )
    print(json.dumps(tables | {"triggers": sorted(name for name, in triggers.fetchall())}))
"""


def manage(env, *arguments):
    command = [sys.executable, "manage.py", *arguments, "-v", "0"]
    done = run(command, env=env, cwd=env["PYTHONPATH"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def empty(tmp_path_factory):
    servers = []

    def make():
        env = environment(tmp_path_factory.mktemp("data"))
        if "DATABASE_URL" in os.environ:
            servers.append(Postgres().start())
            env["DATABASE_URL"] = servers[-1].url
        return env

    yield make
    for each in servers:
        each.kill()


@pytest.mark.long
@pytest.mark.uses_database
def test_a_new_database_equals_a_migrated_one(empty):
    new, migrated = empty(), empty()
    dmp("migrate", env=new)
    manage(migrated, "migrate")
    made, played = (json.loads(manage(env, "shell", "-c", DESCRIBE)) for env in (new, migrated))
    assert "ledger_posting_no_update" in made["triggers"]
    for each in (made, played):
        # Django's own migration gives this table a wider id than its model does.
        del each["auth_group_permissions"][0][1]
    assert made == played
