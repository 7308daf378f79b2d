"""The site as it is hosted: behind nginx with TLS, on two workers, PgBouncer and Redis with TLS."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import psycopg
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from tests.hosts import HostedSite, PgBouncer
from tests.processes import Process, dmp, free_port, wait_for
from tests.world import Staff

pytestmark = pytest.mark.long
# Only the name in the request: every call goes to loopback.
BY_ADDRESS = {"Host": "192.0.2.7:8000"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with HostedSite(tmp_path_factory.mktemp("hosted")) as site:
        yield site.start("tests.world.build_ccp")


def sql(site, statement):
    with psycopg.connect(site.postgres.url, autocommit=True) as database:
        cursor = database.execute(statement)
        return cursor.fetchall() if cursor.description else None


def test_a_whole_bid_with_sockets(person, site):
    staff = Staff(site.api)
    auction = staff.post(staff.portfolio(staff.declare()), "auctions/", units=10, max_spread=9)
    staff.approved(auction, "open/")
    ash, manager = (person(name, ignore_https_errors=True) for name in ("ash", "manager"))
    heard = []
    manager.page.on(
        "websocket", lambda socket: socket.on("framereceived", lambda m: heard.append(m))
    )
    manager.page.goto(auction["url"].removeprefix("/api/v1"))
    expect(manager.page.locator("body")).to_have_attribute("data-connected", "yes")
    heard.clear()

    ash.follow("Two-way auction", "Enter your bid").fill(Units=7, Bid=-1, Ask=1)
    ash.press("Review").press("Confirm the bid").sees("Received")
    wait_for(lambda: manager.page.wait_for_timeout(50) or any("changed" in each for each in heard))
    site.end_bidding()
    manager.sees("Review the result")
    assert staff.get(auction)["sold"] == 7
    assert all(cookie["secure"] for cookie in ash.page.context.cookies())
    for each in (site.web, site.worker):
        assert '"level": "ERROR"' not in each.output(), each.output()


def test_a_caller_is_known_by_its_own_address(site):
    client = site.client_at("127.0.0.3")
    client.get("/sign-in/")
    guess = {"username": "bay", "password": "x", "csrfmiddlewaretoken": client.cookies["csrftoken"]}
    client.post("/sign-in/", data=guess, headers={"X-Forwarded-For": "127.0.0.9"})
    assert sql(site, "SELECT host(ip_address) FROM axes_accessattempt") == [("127.0.0.3",)]


def probe(url, **headers):
    return httpx.get(url, headers=BY_ADDRESS | headers, timeout=60, trust_env=False)


def test_only_probes_are_answered_by_address(site):
    assert probe(f"{site.direct_url}/health/").status_code == 200
    assert probe(f"{site.direct_url}/ready/").json()["redis"] is True
    metrics = f"{site.direct_url}/api/v1/metrics/"
    assert probe(metrics).status_code == 401
    assert probe(metrics, **site.api("ash").headers).status_code in (403, 404)
    assert "dmp_jobs_overdue" in probe(metrics, **site.api("auditor").headers).text
    for other in ("/sign-in/", "/api/v1/books/live/", "/health/more/"):
        assert probe(site.direct_url + other).status_code == 400


def test_every_process_gives_the_whole_sites_metrics(site):
    def counted(url):
        text = probe(f"{url}/api/v1/metrics/", **site.api("auditor").headers).text
        return sum(
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == "dmp_request_seconds_count" and sample.labels["method"] == "other"
        )

    port = free_port()
    urls = [site.direct_url, f"http://127.0.0.1:{port}"]
    command = [sys.executable, "-m", "dmp", "serve", "--port", port]
    second = Process(command, lambda: probe(f"{urls[1]}/health/"), env=site.env)
    try:
        second.start()
        with ThreadPoolExecutor(8) as callers:
            list(
                callers.map(
                    lambda url: httpx.head(f"{url}/health/", trust_env=False, timeout=60), urls * 20
                )
            )
        wait_for(lambda: counted(urls[0]) == 40)
        assert {counted(url) for url in urls * 4} == {40}
    finally:
        second.kill()
    assert counted(urls[0]) == 40


SESSION = """
import django; django.setup()
from django.db import connection, transaction
from dmp.users.models import User
def lock_timeout():
    return connection.cursor().execute("SHOW lock_timeout").fetchone()[0]
for _ in range(5):
    assert len(list(User.objects.iterator(1))) > 5
    with transaction.atomic():
        assert len(list(User.objects.iterator(1))) > 5
        inside = lock_timeout()
print(inside, lock_timeout())
"""


def run(script, site, url):
    env = site.env | {"DATABASE_URL": url, "DJANGO_SETTINGS_MODULE": "dmp.config.settings"}
    return subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split()


def test_locks_time_out_and_nothing_is_left_in_a_pooled_session(site):
    assert run(SESSION, site, site.pgbouncer.url) == ["1min", "0"]
    assert run(SESSION, site, site.postgres.url) == ["1min", "1min"]
    assert run(SESSION, site, f"{site.postgres.url}?options=-clock_timeout%3D5s") == ["5s", "5s"]
    by_session = PgBouncer(site.postgres, "session")
    try:
        assert run(SESSION, site, by_session.start().url) == ["1min", "0"]
    finally:
        by_session.kill()


DEAD_POOL = """
from django.db import connection
connection.pool.open()
idle = [connection.pool.getconn() for _ in range(12)]
for each in idle:
    connection.cursor().execute("SELECT pg_terminate_backend(%s, 60000)", [each.info.backend_pid])
    connection.pool.putconn(each)
connection.close()
print(*connection.cursor().execute("SELECT 'answered'").fetchone())
"""


def test_a_pool_full_of_dead_connections_fails_no_query(site):
    assert run(DEAD_POOL, site, site.postgres.url) == ["answered"]


def test_migration_backup_and_restore_go_through_pgbouncer(site, tmp_path):
    def on_new_database(name):
        sql(site, f"CREATE DATABASE {name}")
        url = site.pgbouncer.url.removesuffix("postgres") + name
        return site.env | {"DATABASE_URL": url, "DMP_DATA_DIR": str(tmp_path / name)}

    fresh = on_new_database("fresh")
    with ThreadPoolExecutor() as together:
        list(together.map(lambda _: dmp("migrate", env=fresh), range(2)))
    assert sql(site, "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND objid = 1") == []

    copy = on_new_database("copy")
    dmp("backup", tmp_path / "backup.zip", env=site.env)
    dmp("restore", tmp_path / "backup.zip", env=copy)
    log = "SELECT * FROM audit_event ORDER BY id"
    with psycopg.connect(copy["DATABASE_URL"]) as restored:
        assert restored.execute(log).fetchall() == sql(site, log)
