"""`dmp serve --workers`, on real processes."""

import os
import re
import signal
import socket
import time
from pathlib import Path

import psycopg
import pytest

from tests.hosts import TWO_WORKERS
from tests.processes import Site, dmp, environment, wait_for


@pytest.mark.parametrize(("count", "cause"), [(2, "one writer at a time"), (0, "above 0")])
def test_workers_are_refused_with_the_reason(tmp_path, count, cause):
    refused = dmp("serve", "--port", 0, "--workers", count, env=environment(tmp_path), status=2)
    assert cause in refused.stderr
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), separate=True, serve=TWO_WORKERS) as site:
        site.seed("tests.world.build_ccp")
        site.postgres.command += ["-c", "max_connections=50"]
        for each in (*site.stores, site.web):
            each.start()
        yield site


def workers(site):
    parent = site.web.running.pid
    children = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
    return [
        int(pid) for pid in children if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()
    ]


def heartbeats(site, condition="NOT stopped AND seen_at > now() - interval '2 s'"):
    with psycopg.connect(site.postgres.url) as database:
        rows = database.execute(f"SELECT id FROM jobs_webprocess WHERE {condition}")
        return {id for (id,) in rows}


def two_beating(site, but=frozenset()):
    return wait_for(lambda: len(found := heartbeats(site)) == 2 and not found & but and found)


@pytest.mark.long
def test_too_few_connections_are_warned_of(site):
    assert "PostgreSQL allows 50. Raise max_connections" in site.web.output()


@pytest.mark.long
def test_workers_are_replaced_and_stop_cleanly(site):
    first = two_beating(site)
    killed, survivor = workers(site)
    os.kill(killed, signal.SIGKILL)
    wait_for(lambda: len(heartbeats(site) - first) == 1)
    assert survivor in workers(site)

    # A replacement cannot start without the database, which must not stop the other worker.
    site.postgres.kill()
    outage_ends = time.monotonic() + 40
    os.kill(next(pid for pid in workers(site) if pid != survivor), signal.SIGKILL)
    wait_for(lambda: re.search(r"ended with [1-9]", site.web.output()), seconds=240)
    assert site.client.get("/health/").is_success
    time.sleep(max(outage_ends - time.monotonic(), 0))
    site.postgres.start()
    # The very first request finds the pool back.
    assert site.api("manager").get("/books/live/")
    last = two_beating(site, but=first)
    assert survivor in workers(site)

    running = workers(site)
    site.web.kill(signal.SIGTERM)
    assert site.web.running.returncode == 0
    assert last <= heartbeats(site, "stopped")
    assert not any(Path(f"/proc/{pid}").exists() for pid in running)

    site.web.start()
    orphans = two_beating(site)
    site.web.kill()
    wait_for(lambda: orphans <= heartbeats(site, "stopped"))
    wait_for(lambda: socket.create_server(("127.0.0.1", site.client.base_url.port)).close() or True)
