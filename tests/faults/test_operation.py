"""The commands, as an operator runs them."""

import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from http.client import HTTPConnection
from zipfile import ZipFile

import pytest
import yaml
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from dmp.config.calculations import calculate
from dmp.config.cli import parser
from tests.flows import ladder
from tests.processes import ROOT, Site, dmp, environment, wait_for
from tests.worked import FOLDER
from tests.world import Staff

pytestmark = pytest.mark.long


def test_calc_and_read_need_no_database_and_explain_bad_input(tmp_path):
    env = environment(tmp_path / "data")
    lines = tmp_path / "many.jsonl"
    documents = [
        json.loads((FOLDER / f"{name}.json").read_text())["input"]
        for name in ("tear-up", "gains-haircut")
    ]
    lines.write_text("\n".join(map(json.dumps, documents)))
    assert [
        next(iter(json.loads(line))) for line in dmp("calc", lines, env=env).stdout.splitlines()
    ] == ["torn_up", "haircuts"]
    refused = dmp("calc", "-", env=env, status=2, input=json.dumps(documents[0] | {"positoin": 1}))
    assert (refused.stdout, refused.stderr) == ("", "positoin: unknown key\n")
    read = dmp("read", "bids", "-", env=env, input="Units;Bid;Ask\n5;(1.250,50);3")
    assert json.loads(read.stdout) == [{"units": 5, "bid": "-1250.50", "ask": "3"}]
    assert not (tmp_path / "data").exists()


def test_the_readmes_examples_run(tmp_path):
    examples = re.findall(
        r"^\.venv/bin/dmp (.*?)(?: +#.*)?$", (ROOT / "README.md").read_text(), re.M
    )
    assert len(examples) >= 4
    for example in examples:
        dmp(
            *example.replace("examples/", f"{ROOT}/examples/")
            .replace("pack.zip", f"{tmp_path}/pack.zip")
            .split(),
            env=environment(tmp_path),
        )
    assert (
        "unauthenticated" in dmp("verify", tmp_path / "pack.zip", env=environment(tmp_path)).stdout
    )
    key = dmp("keys", env=environment(tmp_path)).stdout.strip()
    assert json.loads(
        dmp(
            "verify", tmp_path / "pack.zip", "--key", key, "--json", env=environment(tmp_path)
        ).stdout
    )["authenticated"]


def test_the_primers_figures_are_those_of_its_examples():
    auction, waterfall = (
        calculate(json.loads((ROOT / f"examples/primer-{name}.json").read_text()))
        for name in ("auction", "waterfall")
    )
    assert [float(each["junior"]) for each in auction["participants"].values()] == [0, 0.5, 1]
    assert [float(each["contribution"]) for each in waterfall["members"].values()] == [
        2e6,
        6e6,
        1e7,
    ]


def test_unsafe_settings_refuse_to_start_and_the_deploy_check_is_clean(tmp_path):
    unsafe = environment(tmp_path, DMP_DEBUG="1", DMP_URL="http://ccp.example")
    assert len(dmp("serve", "--port", 0, env=unsafe, status=2).stderr.splitlines()) == 3
    for check in (
        ["check", "--deploy", "--fail-level", "WARNING"],
        ["makemigrations", "--check", "--dry-run"],
    ):
        env = environment(tmp_path, DMP_URL="https://ccp.example")
        done = subprocess.run(
            [sys.executable, ROOT / "manage.py", *check], env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_compose_file_runs_known_commands_and_has_no_default_secret():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert set(services) == {"web", "worker", "scheduler", "postgres", "redis"}
    assert all("healthcheck" in each for each in services.values())
    assert services["postgres"]["shm_size"] == "1gb"
    for name in ("web", "worker", "scheduler"):
        assert parser().parse_args(services[name]["command"][1:]).target
        assert all(
            ":?" in services[name]["environment"][key]
            for key in ("DATABASE_URL", "REDIS_URL", "DMP_URL")
        )


def without(backup, name):
    damaged = backup.with_name("damaged.zip")
    with ZipFile(backup) as whole, ZipFile(damaged, "w") as copy:
        for each in whole.namelist():
            copy.writestr(each, b"" if each == name else whole.read(each))
    return damaged


def test_a_backup_moves_sealed_bids_from_sqlite_to_postgresql_and_back(tmp_path):
    with (
        Site(tmp_path / "first") as first,
        Site(tmp_path / "second", separate=True) as second,
        Site(tmp_path / "third") as third,
    ):
        staff = Staff(first.start("tests.world.build_ccp").api)
        case = staff.declare()
        auction = staff.approved(
            staff.post(staff.portfolio(case), "auctions/", units=10, max_spread=9), "open/"
        )
        ash = first.api("ash")
        ash.post(
            ash.table("/books/live/", "open_auctions")[0]["auction"],
            "bids/",
            lines=ladder((7, "-1.25", 1)),
        )
        # It needs no write lock, so it holds up no bid.
        with closing(sqlite3.connect(tmp_path / "first/dmp.sqlite3")) as writer:
            writer.execute("BEGIN IMMEDIATE")
            dmp("backup", tmp_path / "one.zip", env=first.env)
        assert "not empty" in dmp("restore", tmp_path / "one.zip", env=first.env, status=2).stderr

        second.postgres.start()
        dmp("restore", tmp_path / "one.zip", env=second.env)
        second.postgres.kill()
        second.start().tokens = third.tokens = first.tokens
        second.end_bidding(0)
        wait_for(lambda: second.api("manager").get(auction).get("sold") == 7)
        dmp("backup", tmp_path / "two.zip", env=second.env)
        assert "no database" in dmp("backup", tmp_path / "no.zip", env=third.env, status=2).stderr
        damaged = without(tmp_path / "two.zip", "auctions.Invitation.jsonl")
        assert "Nothing was restored" in dmp("restore", damaged, env=third.env, status=2).stderr
        dmp("restore", tmp_path / "two.zip", env=third.env)
        (tmp_path / "pack.zip").write_bytes(
            third.start().api("auditor").fetch(case, "evidence/pack/").content
        )
        dmp(
            "verify",
            tmp_path / "pack.zip",
            "--key",
            dmp("keys", env=first.env).stdout.strip(),
            env=third.env,
        )


def socket_for(site, name, origin=None, path="/ws/"):
    site.client.cookies.clear()
    if name:
        site.sign_in(name)
    cookie = {"Cookie": f"sessionid={site.client.cookies.get('sessionid')}"}
    socket = connect(
        site.url.replace("http", "ws") + path,
        origin=origin or site.url,
        additional_headers=cookie,
        proxy=None,
    )
    return socket.__enter__()


@pytest.fixture(scope="module", params=["one process", "separate"])
def site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with Site(folder, separate=request.param == "separate", DMP_REQUESTS_PER_MINUTE="60") as site:
        yield site.start("tests.world.build_ccp")


def test_sockets_check_origin_and_access_and_carry_no_data(site):
    for refused in ((None,), ("ash", "http://127.0.0.1:1"), ("ash", None, "/ws/other/")):
        with pytest.raises(InvalidStatus):
            socket_for(site, *refused)
    sockets = {name: socket_for(site, name) for name in ("manager", "auditor", "ash", "bay", "xen")}
    staff = Staff(site.api)
    staff.approved(
        staff.post(staff.portfolio(staff.declare()), "auctions/", units=10, max_spread=9),
        "open/",
    )
    with pytest.raises(ConnectionClosed, match="4403"):
        list(sockets.pop("xen"))

    def heard(socket):
        with suppress(TimeoutError):
            while True:
                yield json.loads(socket.recv(0.6))

    assert all(
        {tuple(said) for said in heard(each)} == {("type", "now")} for each in sockets.values()
    )
    ash = site.api("ash")
    ash.post(
        ash.table("/books/live/", "open_auctions")[0]["auction"],
        "bids/",
        lines=ladder((7, -1, 1)),
    )
    assert json.loads(sockets["manager"].recv(30))["type"] == "changed"
    assert list(heard(sockets["bay"])) == []


def test_limits_are_refused_quickly_and_metrics_are_served(site):
    site.client.cookies.clear()
    auditor = site.api("auditor")
    assert b'dmp_jobs{state="pending"}' in auditor.fetch("/metrics/").content
    assert b"dmp_mail_delayed 0.0" in auditor.fetch("/metrics/").content
    with closing(HTTPConnection(site.url.removeprefix("http://"))) as oversized:
        oversized.request("POST", "/api/v1/calc/", headers={"Content-Length": str(10**9)})
        assert oversized.getresponse().status == 413
    large = {"content": b" " * 2**21 + b"{}", "url": "/api/v1/calc/"}
    as_json = {"Content-Type": "application/json"}
    assert site.client.post(**large, headers=as_json | auditor.headers).status_code == 400
    assert "over 1 MB" in site.client.post(**large, headers=as_json).text
    assert 429 in (
        site.client.get("/health/", headers=auditor.headers).status_code for _ in range(130)
    )
    assert site.api("manager").get("/books/live/")
