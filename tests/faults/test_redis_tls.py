"""`rediss://` against a real Redis, whose certificate comes from a private CA."""

import json
import subprocess
import sys

import pytest

from dmp.config.redis_url import verifying
from dmp.core.errors import Invalid
from tests.hosts import Certificate, TlsRedis
from tests.processes import environment

CLIENTS = """
import asyncio, json, django; django.setup()
from channels.layers import get_channel_layer
from django.test import Client
from dmp.config.celery import app
def outcome(connect):
    try:
        connect()
    except Exception as error:
        return str(error)
    return "connected"
print(json.dumps([
    outcome(lambda: app.connection_for_write().ensure_connection(max_retries=0)),
    outcome(lambda: asyncio.run(get_channel_layer().group_send("staff", {"type": "changed"}))),
    Client().get("/ready/", headers={"Host": "localhost"}).json()["redis"],
]))
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("host", "trusted", "outcome"),
    [
        ("localhost", True, "connected"),
        ("localhost", False, "unable to get local issuer"),
        ("127.0.0.1", True, "mismatch"),
    ],
)
def test_celery_channels_and_readiness_verify_the_server(tmp_path, host, trusted, outcome):
    certificate = Certificate(tmp_path)
    redis = TlsRedis(certificate)
    env = environment(
        tmp_path,
        DJANGO_SETTINGS_MODULE="dmp.config.settings",
        REDIS_URL=redis.url.replace("localhost", host),
        DMP_REDIS_CA_FILE=str(certificate.ca) if trusted else "",
    )
    try:
        redis.start()
        said = subprocess.check_output([sys.executable, "-c", CLIENTS], env=env)
    finally:
        redis.kill()
    celery, channels, ready = json.loads(said)
    assert outcome in celery
    assert outcome in channels
    assert ready is (outcome == "connected")


@pytest.mark.parametrize(
    ("url", "ca_file", "cause"),
    [
        ("rediss://localhost?ssl_cert_reqs=none", "", "must not turn ssl_cert_reqs off"),
        ("rediss://localhost?ssl_check_hostname=False", "", "must not turn ssl_check_hostname"),
        ("rediss://localhost", "missing.pem", "not a readable PEM file"),
        ("rediss://localhost", __file__, "not a readable PEM file"),
        ("redis://localhost", "ca.pem", "starts with rediss://"),
    ],
    ids=["no check", "no name check", "no file", "no certificate", "no TLS"],
)
def test_a_url_that_would_not_verify_is_refused(url, ca_file, cause):
    with pytest.raises(Invalid, match=cause):
        verifying(url, ca_file)


def test_the_rest_of_a_url_is_kept():
    url = verifying("rediss://:p%40ss@localhost:6380/2?ssl_cert_reqs=CERT_REQUIRED")
    assert url == "rediss://:p%40ss@localhost:6380/2?ssl_cert_reqs=required&ssl_check_hostname=true"
