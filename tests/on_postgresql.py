"""Runs pytest on a PostgreSQL and a Redis of its own: `python -m tests.on_postgresql ARGS`."""

import os
import shutil
import subprocess
import sys
from importlib import import_module

import django

if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    processes = import_module("tests.processes")
    postgres = processes.Postgres()
    redis = processes.Redis()
    try:
        urls = {"DATABASE_URL": postgres.start().url, "REDIS_URL": redis.start().url}
        done = subprocess.run(
            [sys.executable, "-m", "pytest", *sys.argv[1:]], env=os.environ | urls
        )
    finally:
        redis.kill()
        postgres.kill()
        shutil.rmtree(postgres.folder)
    sys.exit(done.returncode)
