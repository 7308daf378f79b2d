"""Schemathesis sends generated requests to every API route. None may end in a server error."""

import os
from contextlib import suppress

import pytest
import schemathesis
from django.core import signals
from django.core.wsgi import get_wsgi_application
from django.db import close_old_connections, transaction
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from tests.dmp.test_every_route import busy, keys_for  # noqa: F401
from tests.world import token_for

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "5"))


@pytest.fixture
def one_connection():
    """The requests must see the test's own transaction."""
    for signal in (signals.request_started, signals.request_finished):
        signal.disconnect(close_old_connections)
    yield
    for signal in (signals.request_started, signals.request_finished):
        signal.connect(close_old_connections)


@pytest.mark.long
@pytest.mark.usefixtures("busy", "one_connection")
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_no_generated_request_is_a_server_error(subtests, version):
    url = f"/api/{version}/schema/?format=json"
    schema = schemathesis.openapi.from_wsgi(url, get_wsgi_application())
    tokens = {}
    operations = [each.ok() for each in schema.get_all_operations()]
    assert len(operations) > {"v1": 150, "v2": 120}[version]
    for operation in operations:
        name = (
            "bay"
            if "For: member." in operation.definition.raw.get("description", "")
            else "manager"
        )
        headers = {"Authorization": f"Bearer {tokens.setdefault(name, token_for(name))}"}
        real = {
            e.name: max(keys_for(e.name.removesuffix("_id"))) for e in operation.path_parameters
        }
        for mode in GenerationMode if operation.method == "post" else [GenerationMode.POSITIVE]:
            with subtests.test(operation.label):
                fuzz(operation.as_strategy(mode, path_parameters=real), headers)


def fuzz(cases, headers):
    @settings(
        max_examples=EXAMPLES, suppress_health_check=list(HealthCheck), phases=[Phase.generate]
    )
    @given(cases)
    def send(case):
        with transaction.atomic():
            response = case.call(headers=headers)
            transaction.set_rollback(True)
        assert response.status_code < 500, (case.method, case.path, case.body)

    with suppress(Unsatisfiable):
        send()
