"""The limits that stand in front of Django."""

import asyncio
import json

import pytest

from dmp.config.callers import Caller
from dmp.config.intake import Intake
from dmp.core.limits import MEGABYTE
from dmp.users.tokens import PROVED


async def application(scope, receive, send):
    """Knows the tokens that start with "good", and answers with the size of the body."""
    secret = Caller.of(scope, dict(scope["headers"])).credential
    scope[PROVED] = secret if secret.startswith("good") else None
    messages = [await receive()]
    while messages[-1]["more_body"]:
        messages.append(await receive())
    size = sum(len(each["body"]) for each in messages)
    await send({"type": "http.response.start", "status": 200, "headers": []})
    await send({"type": "http.response.body", "body": json.dumps({"size": size})})


def request(intake, token="", megabytes=0, kind="application/json", path="/"):
    """The body comes in pieces, with no length announced."""
    headers = [(b"content-type", kind.encode())]
    headers += [(b"authorization", f"Bearer {token}".encode())] if token else []
    scope = {"method": "POST", "path": path, "headers": headers, "client": ("127.0.0.1", 1)}
    left = iter(range(megabytes))
    answer = []

    async def receive():
        more = next(left, None) is not None
        return {"type": "http.request", "body": b"x" * MEGABYTE * more, "more_body": more}

    async def send(message):
        answer.append(message)

    asyncio.run(intake(scope, receive, send))
    return answer[0]["status"], json.loads(answer[1]["body"])


@pytest.fixture
def intake(settings, monkeypatch):
    settings.REQUESTS_PER_MINUTE = 3
    monkeypatch.setattr("dmp.config.callers.time", type("Stopped", (), {"monotonic": lambda: 0}))
    return Intake(application)


def test_invented_tokens_share_one_allowance_and_valid_ones_keep_their_own(intake):
    assert {request(intake, f"good-{number}")[0] for number in range(6)} == {200}
    assert [request(intake, f"made-up-{n}")[0] for n in range(4)] == [200, 200, 200, 429]
    assert [request(intake)[0] for _ in range(4)] == [200, 200, 200, 429]
    assert [request(intake, "good-1")[0] for _ in range(3)] == [200, 200, 429]


def test_under_v2_a_refusal_has_its_code(intake):
    answers = [request(intake, "", path="/api/v2/books/")[1] for _ in range(4)]
    assert (answers[-1]["code"], answers[-1]["problems"]) == ("rate_limited", [])


def test_only_a_caller_who_is_signed_in_may_send_a_large_body(intake, monkeypatch):
    async def is_signed_in(caller):
        return caller.credential == "good"

    monkeypatch.setattr(Caller, "is_signed_in", is_signed_in)
    assert request(intake, "made-up", 2)[0] == 401
    assert request(intake, "good", 21) == (413, {"detail": "The request is over 20 MB."})
    assert request(intake, "good", 21, "multipart/form-data") == (200, {"size": 21 * MEGABYTE})
