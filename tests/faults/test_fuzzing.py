"""Schemathesis sends generated requests to every API route. None may end in a server error.

`FUZZ_EXAMPLES` is the number of requests of each route, once valid by the schema and once not.
"""

import os
import socket
from collections import Counter
from contextlib import suppress

import pytest
import schemathesis
from django.core import signals
from django.core.wsgi import get_wsgi_application
from django.db import close_old_connections, transaction
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from dmp.events.services import posting
from tests.dmp.test_every_route import busy, keys_for  # noqa: F401
from tests.world import FUTURE, token_for

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "50"))
# A generated code names nothing, so that its request would never get past the lookup.
REAL_CODES = {
    "member": "BAY",
    "firm": "BAY",
    "counterparty": "ASH",
    "group": "PEQ01",
    "fund": "main",
    "instrument": FUTURE,
    "currency": "EUR",
}


@pytest.fixture
def one_connection():
    """The requests must see the test's own transaction."""
    for signal in (signals.request_started, signals.request_finished):
        signal.disconnect(close_old_connections)
    yield
    for signal in (signals.request_started, signals.request_finished):
        signal.connect(close_old_connections)


@pytest.fixture
def no_hosts(busy, monkeypatch):  # noqa: F811
    """A webhook's generated address is never looked up, and so never called."""

    class Offline:
        def __getattr__(self, name):
            return getattr(socket, name)

        def getaddrinfo(self, *address, **options):
            raise socket.gaierror("No host is known to this test.")

        create_connection = getaddrinfo

    monkeypatch.setattr(posting, "socket", Offline())


@pytest.mark.long
@pytest.mark.usefixtures("no_hosts", "one_connection")
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_no_generated_request_is_a_server_error(subtests, version):
    url = f"/api/{version}/schema/?format=json"
    schema = schemathesis.openapi.from_wsgi(url, get_wsgi_application())
    # Else its invalid requests spoil the token, and are turned away for that alone.
    schema.config.generation.update(with_security_parameters=False)
    tokens = {name: token_for(name) for name in ("bay", "manager")}
    operations = [each.ok() for each in schema.get_all_operations()]
    assert len(operations) > {"v1": 150, "v2": 120}[version]
    answers = Counter()
    for operation in operations:
        is_members = "For: member." in operation.definition.raw.get("description", "")
        headers = {"Authorization": f"Bearer {tokens['bay' if is_members else 'manager']}"}
        real = {
            e.name: max(keys_for(e.name.removesuffix("_id"))) for e in operation.path_parameters
        }
        takes_input = operation.method == "post" or len(operation.query)
        with subtests.test(operation.label):
            own = Counter()
            for mode in GenerationMode if takes_input else [GenerationMode.POSITIVE]:
                own += fuzz(operation.as_strategy(mode, path_parameters=real), headers)
            assert own, "no request could be generated"
            answers.update({(operation.method, status): n for status, n in own.items()})
    print(version, answers.total(), "requests:", sorted(answers.items()))
    # Else the requests stop at the door, and try nothing behind it.
    accepted = sum(
        n for (method, status), n in answers.items() if method == "post" and status < 300
    )
    assert accepted > 10 * EXAMPLES
    assert not answers["get", 401] + answers["post", 401]


def fuzz(cases, headers):
    statuses = Counter()

    @settings(
        max_examples=EXAMPLES,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
        deadline=None,
    )
    @given(cases, st.booleans())
    def send(case, as_generated):
        if isinstance(case.body, dict) and not as_generated:
            case.body = {key: REAL_CODES.get(key, value) for key, value in case.body.items()}
        with transaction.atomic():
            response = case.call(headers=headers)
            transaction.set_rollback(True)
        statuses[response.status_code] += 1
        assert response.status_code < 500, (case.method, case.path, case.query, case.body)

    # A route without input has no invalid request.
    with suppress(Unsatisfiable):
        send()
    return statuses
