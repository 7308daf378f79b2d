import re
import socket
from ipaddress import ip_network

import pytest

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.events.models import Endpoint
from dmp.events.readiness import failing_endpoints
from dmp.events.services import delivery, posting
from dmp.store import keys
from tests.hosts import Certificate
from tests.pages import Browser
from tests.receivers import Receiver
from tests.v2 import V2

HOOKS = "books/live/webhooks/"


@pytest.fixture
def receiver(tmp_path, settings):
    certificate = Certificate(tmp_path)
    settings.WEBHOOK_CA_FILE = str(certificate.ca)
    settings.WEBHOOK_NETWORKS = [ip_network("127.0.0.1/32")]
    with Receiver(certificate) as own:
        yield own


def deliver():
    delivery.queue_new()
    for key in delivery.ready():
        delivery.serve(key)


def waiting_approval():
    return V2("manager").rows("books/live/approvals/", state="pending")[0]


def approved(name, url, **more):
    hook = V2(name).post(HOOKS, name="Back office", url=url, **more)
    V2("approver").approve(waiting_approval())
    return f"webhooks/{hook['id']}/", hook["secret"]


def test_a_firm_gets_its_own_events_signed_once_staff_approve(book, default, receiver):
    lead = V2("ash-lead")
    V2("ash").post(HOOKS, 403, name="Mine", url=receiver.url)
    V2("auditor").post(HOOKS, 403, name="Mine", url=receiver.url)
    lead.post(HOOKS, 400, name="Mine", url=receiver.url, member="BAY")
    lead.post(HOOKS, 400, name="Mine", url=receiver.url, types=["bids"])
    hook = lead.post(HOOKS, name="Mine", url=f"{receiver.url}in?a=1")
    path, secret = f"webhooks/{hook['id']}/", hook["secret"]
    lead.post(HOOKS, 400, name="Again", url=hook["url"])
    assert secret not in f"{lead.get(path)} {list(Endpoint.objects.values())}"
    for name in ("bay-lead", "ash"):
        V2(name).get(path, 404)
    lead.post(f"{path}test/", 409)
    deliver()
    assert receiver.connections == 0

    V2("manager").approve(waiting_approval())
    default.open()
    for name in ("ash", "bay"):
        default.bid(name, (10, -21337, 27182))
    Book.objects.create(slug="drill-1", title="Drill 1")
    record(Book.objects.get(slug="drill-1"), None, "drill.created", "Created.")
    keys.rotate()
    deliver()
    deliver()
    assert receiver.events() == lead.rows("books/live/events/")[1:]
    assert [each["type"] for each in receiver.events()].count("bid.received") == 1
    assert {path for path, _, _ in receiver.got} == {"/in?a=1"}
    assert all(receiver.is_signed_with(secret, at) for at in range(len(receiver.got)))

    def signed_with(*secrets):
        lead.post(f"{path}test/")
        deliver()
        return [receiver.is_signed_with(each) for each in secrets]

    V2("manager").post(f"{path}rotate/", 403)
    second = lead.post(f"{path}rotate/")["secret"]
    assert signed_with(secret, second) == [True, True]
    third = lead.post(f"{path}rotate/", keep_old=False)["secret"]
    assert signed_with(secret, second, third) == [False, False, True]

    # What was queued for a firm before its own default stays unsent.
    lead.post(f"{path}test/")
    delivery.queue_new()
    sent = len(receiver.got)
    default.staff.declare("ASH")
    deliver()
    assert len(receiver.got) == sent
    assert len(V2("manager").rows(f"{path}deliveries/", state="dropped")) == 1


def test_retries_back_off_are_given_up_and_can_be_replayed(book, receiver, clock):
    manager = V2("manager")
    path, _ = approved("manager", receiver.url, types=["ccp.*"])
    receiver.status = 503
    record(book, None, "ccp.named", "Named.")
    record(book, None, "rate.entered", "Not wanted.")
    for seconds, attempts in ((0, 1), (4, 1), (1, 2), (29, 2), (1, 3)):
        clock.skip(seconds=seconds)
        deliver()
        assert len(receiver.got) == attempts
    [gap] = failing_endpoints(book)
    assert gap.detail == "Back office: The receiver answered 503. 1 event will be tried again."
    for _ in range(10):
        clock.skip(days=1)
        deliver()
    [lost] = manager.rows(f"{path}deliveries/")
    assert (lost["state"], [each["status"] for each in lost["attempts"]]) == ("failed", [503] * 11)
    assert "Given up" in Browser("manager").client.get("/books/live/readiness/").text

    receiver.status = 200
    assert manager.post(f"{path}replay/") == {"queued": 1}
    deliver()
    assert manager.get(path)["trouble"] == ""
    assert manager.post(f"{path}replay/") == {"queued": 0}
    for asked in ({"event_id": lost["event_id"]}, {"since": "2026-01-01T00:00:00Z"}):
        assert manager.post(f"{path}replay/", **asked) == {"queued": 1}
        deliver()
    assert [headers["webhook-id"] for _, headers, _ in receiver.got] == [lost["event_id"]] * 14
    unwanted = manager.rows("books/live/events/", type="rate.entered")[0]["id"]
    manager.post(f"{path}replay/", 400, event_id=unwanted)

    record(book, None, "ccp.named", "With no worker.")
    clock.skip(minutes=6)
    assert "worker may have stopped" in manager.get(path)["trouble"]
    delivery.queue_new()
    manager.post(f"{path}remove/")
    manager.post(f"{path}remove/", 409)
    deliver()
    assert (len(receiver.got), list(failing_endpoints(book))) == (14, [])


def test_the_pages_take_an_endpoint_from_its_request_to_its_removal(book, receiver):
    manager, lead = Browser("manager"), Browser("ash-lead")
    form = manager.form("/books/live/webhooks/add/")
    assert "must start with https" in form.submit(400, name="Risk", url="http://localhost/").text
    assert "whsec_" in form.submit(200, name="Risk", url=receiver.url).text
    V2("manager").post(f"approvals/{waiting_approval()['id']}/approve/", 403)
    V2("approver").post(f"approvals/{waiting_approval()['id']}/reject/", reason="Not ours")
    assert "Not ours" in manager.client.get(Endpoint.objects.get().get_absolute_url()).text

    def add():
        shown = lead.form("/books/live/webhooks/add/").submit(200, name="<b>Ours", url=receiver.url)
        return re.search(r"/webhooks/[0-9a-f-]{36}/", shown.text)[0]

    lead.form(add(), "remove/").submit()
    assert V2("manager").rows("books/live/approvals/", state="pending") == []
    url = add()
    V2("manager").approve(waiting_approval())
    lead.form(url, "test/").submit()
    deliver()
    page = lead.client.get(url).text
    assert "Taken, with status 204" in page
    assert not re.search("whsec_|<b>Ours", page)
    lead.form(re.search(r'href="([^"]+event_id=[^"]+)"', page)[1]).submit()
    deliver()
    assert [each["type"] for each in receiver.events()].count("webhook.tested") == 2
    assert "whsec_" in lead.form(url, "rotate/").submit(200).text


def cause(url):
    return posting.post(url, {"id": "1"}, ["whsec_c2VjcmV0"]).cause


def test_only_a_listed_and_trusted_receiver_is_reached(receiver, settings, monkeypatch):
    with Receiver(Certificate(settings.DATA_DIR)) as other:
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{other.server_port}")
        assert (cause(receiver.url), other.connections) == ("", 0)
        assert "certificate is not trusted" in cause(other.url)
    assert "mismatch" in cause(receiver.url.replace("localhost", "127.0.0.1"))
    receiver.status = 307
    assert cause(receiver.url) == "The receiver answered 307. Redirects are not followed."
    assert ([path for path, _, _ in receiver.got], other.got) == (["/", "/"], [])

    looked_up, look_up = [], socket.getaddrinfo
    monkeypatch.setattr(
        socket,
        "getaddrinfo",
        lambda host, *a, **k: looked_up.append(host) or look_up(host, *a, **k),
    )
    cause(receiver.url)
    assert looked_up == ["localhost", "127.0.0.1"]

    settings.WEBHOOK_NETWORKS, before = [], receiver.connections
    assert "not on the public internet" in cause(receiver.url)
    assert receiver.connections == before


def test_an_answer_that_never_ends_is_cut_off(receiver, monkeypatch):
    monkeypatch.setattr(posting, "PATIENCE_SECONDS", 0.3)
    receiver.drips = True
    receiver.may_answer.clear()
    assert cause(receiver.url) == "No answer came within 0.3 seconds."
