"""Real servers, started by the tests on loopback and ended by their own process ids."""

import json
import os
import secrets
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psycopg
import pytest

from tests.world import PASSWORD, Api

ROOT = Path(__file__).parent.parent
OWN_SETTINGS = ("DMP_", "DATABASE_URL", "REDIS_URL", "EMAIL_URL", "DJANGO_", "PYTHONDONTWRITE")
SEEDED = {}


def copy_folder(source, target):
    """With its owners, which PostgreSQL checks."""
    subprocess.run(["cp", "-Rp", f"{source}/.", target], check=True)


def program(*names):
    """A user's run skips what it cannot do. CI must not."""
    postgresql = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, postgresql)]
    for name in names:
        if found := shutil.which(name, path=os.pathsep.join(folders)):
            return found
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")


def free_port():
    """Below those that the system gives to outgoing connections, which could take it first."""
    while True:
        port = 12_000 + secrets.randbelow(20_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def wait_for(probe, seconds=90):
    deadline = time.monotonic() + seconds
    while True:
        try:
            if found := probe():
                return found
        except (httpx.TransportError, OSError, psycopg.OperationalError):
            pass
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.1)


def environment(data_dir, **more):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(OWN_SETTINGS)
    }
    return inherited | {"DMP_DATA_DIR": str(data_dir), "PYTHONPATH": str(ROOT), **more}


def dmp(*arguments, env, status=0, input=None):
    command = [sys.executable, "-m", "dmp", *map(str, arguments)]
    done = subprocess.run(
        command, env=env, input=input, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == status, done.stdout[-2000:] + done.stderr[-2000:]
    return done


class Process:
    def __init__(self, command, ready=lambda: True, **options):
        self.command = list(map(str, command))
        self.ready = ready
        self.options = options
        self.log, self.running = tempfile.TemporaryFile("w+"), None  # noqa: SIM115

    def start(self):
        self.running = subprocess.Popen(
            self.command, stdout=self.log, stderr=self.log, start_new_session=True, **self.options
        )
        wait_for(lambda: self.running.poll() is not None or self.ready(), seconds=300)
        assert self.running.poll() is None, self.output()
        return self

    def kill(self, how=signal.SIGKILL):
        if self.running and self.running.poll() is None:
            self.running.send_signal(how)
            self.running.wait(60)

    def output(self):
        return os.pread(self.log.fileno(), 10**7, 0).decode()


class Postgres(Process):
    def __init__(self):
        # It refuses to run as root.
        owner = {"user": "postgres"} if os.geteuid() == 0 else {}
        initdb = program("initdb")
        self.folder = tempfile.mkdtemp()
        port = free_port()
        if owner:
            shutil.chown(self.folder, "postgres")
        set_up = [initdb, "-D", self.folder, "-U", "dmp", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(set_up, check=True, capture_output=True, cwd=self.folder, **owner)
        self.url = f"postgresql://dmp@127.0.0.1:{port}/postgres"
        command = [
            program("postgres"),
            "-D",
            self.folder,
            "-p",
            port,
            "-h",
            "127.0.0.1",
            "-k",
            self.folder,
        ]
        super().__init__(
            command, lambda: psycopg.connect(self.url).close() or True, cwd=self.folder, **owner
        )

    def kill(self, how=signal.SIGQUIT):
        """An immediate stop, after which it has to recover from its log."""
        super().kill(how)


class Redis(Process):
    def __init__(self):
        port = free_port()
        self.url = f"redis://127.0.0.1:{port}/0"
        command = [program("redis-server"), "--port", port, "--bind", "127.0.0.1", "--save", ""]
        super().__init__(
            command, lambda: socket.create_connection(("127.0.0.1", port)).close() or True
        )


class Site:
    """One process on SQLite; or PostgreSQL, Redis, web, worker and scheduler apart."""

    def __init__(self, folder, *, separate=False, serve=("-m", "dmp", "serve"), **settings):
        port = free_port()
        self.url, self.stores = f"http://127.0.0.1:{port}", []
        self.env = environment(
            folder,
            **{"DMP_DEMO": "true", "DMP_URL": self.url, "DMP_REQUESTS_PER_MINUTE": "100000"}
            | settings,
        )
        if separate:
            self.postgres, self.redis = self.stores = [Postgres(), Redis()]
            self.env |= {"DATABASE_URL": self.postgres.url, "REDIS_URL": self.redis.url}
        self.client = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        self.web = Process(
            [sys.executable, *serve, "--port", port],
            lambda: self.client.get("/ready/").is_success,
            env=self.env,
        )
        self.worker, self.scheduler = (
            Process([sys.executable, "-m", "dmp", name], env=self.env)
            for name in ("worker", "scheduler")
        )
        self.tokens = {}

    def start(self, seed=None, *arguments):
        if seed:
            self.seed(seed, *arguments)
        for each in self.stores:
            each.start()
        for each in [self.worker, self.scheduler, self.web] if self.stores else [self.web]:
            each.start()
        return self

    def seed(self, *seed):
        """An empty site gets a copy of the last one seeded alike, which saves migrating again."""
        folders = [Path(self.env["DMP_DATA_DIR"]), *(Path(s.folder) for s in self.stores[:1])]
        empty = not (folders[0] / "keys.json").exists()
        key = (*seed, len(folders))
        if empty and key in SEEDED:
            self.tokens, kept = SEEDED[key]
            for number, folder in enumerate(folders):
                copy_folder(f"{kept.name}/{number}", folder)
            return
        self.tokens = self.run_seed(*seed)
        if empty:
            kept = tempfile.TemporaryDirectory()
            for number, folder in enumerate(folders):
                copy_folder(folder, f"{kept.name}/{number}")
            SEEDED[key] = self.tokens, kept

    def run_seed(self, *seed):
        for each in self.stores:
            each.start()
        command = [sys.executable, "-m", "tests.seeds", *map(str, seed)]
        done = subprocess.run(command, env=self.env, capture_output=True, text=True)
        for each in self.stores:
            each.kill(signal.SIGINT)
        assert done.returncode == 0, done.stderr[-3000:]
        return json.loads(done.stdout)

    def end_bidding(self, in_seconds=1):
        """Brings open auctions' deadlines forward, which no user can, so that no test races
        them."""
        soon = datetime.now(UTC) + timedelta(seconds=in_seconds)
        if self.stores:
            database = psycopg.connect(self.postgres.url)
            value = soon
            mark = "%s"
        else:
            database = sqlite3.connect(f"{self.env['DMP_DATA_DIR']}/dmp.sqlite3", timeout=30)
            value, mark = f"{soon:%Y-%m-%d %H:%M:%S.%f}", "?"
        with closing(database):
            database.execute(
                f"UPDATE auctions_auction SET closes_at = {mark} WHERE state = 'open'", [value]
            )
            database.execute(
                f"UPDATE jobs_job SET due_at = {mark} WHERE kind = 'close_auction'", [value]
            )
            database.commit()
        return soon

    def sign_in(self, name, password=PASSWORD):
        self.client.get("/sign-in/")
        guard = {"csrfmiddlewaretoken": self.client.cookies["csrftoken"]}
        self.client.post("/sign-in/", data={"username": name, "password": password, **guard})

    def api(self, name):
        api = Api(name, self.client, self.tokens[name])
        api.send = lambda url, body: self.client.post(url, json=body, headers=api.headers)
        return api

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in (self.web, self.worker, self.scheduler, *self.stores):
            each.kill()
        if self.stores:
            shutil.rmtree(self.postgres.folder)
