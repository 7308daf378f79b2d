import json

import pytest
from django.db import transaction

from dmp.approvals.records import RecordChange
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.events.api import address_of
from dmp.events.catalogue import event_types
from dmp.events.services import publishing
from dmp.members.models import Appointment
from dmp.users.models import User
from tests.pages import Browser
from tests.v2 import V2
from tests.world import Api, add_user

FEED = "books/live/events/"


def types(events):
    return [each["type"] for each in events if each["type"] != "notice.posted"]


def test_a_whole_default_as_staff_and_each_firm_hear_of_it(book, default, staff, clock):
    auction = default.open()
    receipt = default.bid("ash", (10, -21337, 27182))
    staff.post(auction, "extend/", closes_at=clock.later(minutes=60, seconds=1), reason="Asked")
    default.award(auction)
    default.sell_rest()
    staff.post(default.group(), "close/")
    default.book_loss()

    everything = V2("auditor").rows(FEED, limit=7)
    assert everything == V2("manager").get(FEED, limit=1000)["results"]
    assert len({each["id"] for each in everything}) == book.feed.count() >= book.events.count()
    assert {"approval.approved", "trade.booked", "waterfall.booked"} <= {*types(everything)}
    assert not {"21337", "27182"} & {
        value.lstrip("-") for each in everything for value in each["data"].values()
    }
    ash, bay = (V2(name).rows(FEED) for name in ("ash", "bay"))
    for reader, events in ((V2("auditor"), everything), (V2("ash"), ash)):
        for url in {each["subject"]["type"]: each["subject_url"] for each in events}.values():
            assert reader.get(url.removeprefix("/api/v2/"))
    assert types(ash) == [
        "default.announced",
        "invitation.opened",
        "bid.received",
        "invitation.extended",
        "invitation.closed",
        "invitation.decided",
        "statement.issued",
    ]
    # The winner and a firm that did not bid hear alike, and nothing of each other.
    assert types(bay) == [each for each in types(ash) if each != "bid.received"]
    assert {each["member"] for each in bay} == {"BAY"}
    assert "ASH" not in json.dumps(bay)
    [bid] = V2("ash").rows(FEED, type="bid.*")
    entry = receipt["receipt"]["entry"]
    assert bid["subject"] == {"type": "invitation", "id": entry["invitation"]}
    assert bid["data"] == {"auction_id": entry["auction"], "version": "1", "kind": "bid"}
    assert V2("ash").get(f"events/{bid['id']}/") == bid == book.feed.get(uid=bid["id"]).content
    V2("bay").get(f"events/{bid['id']}/", 404)
    V2("xen").get(FEED, 401)
    assert V2("ash").rows(FEED, cursor=ash[-1]["id"]) == []
    assert V2("ash").rows(FEED, cursor=ash[1]["id"]) == ash[2:]
    page = Browser("bay").client.get("/books/live/events/").text
    assert "invitation.decided" in page
    assert "bid.received" not in page


def test_every_subject_has_an_address():
    assert [name for name, e in event_types.items() if not address_of(e.resource.kind, "1")] == []


def test_changes_to_users_tokens_and_standing_data_say_whose_they_are(book):
    manager, ash = User.objects.get(username="manager"), book.members.get(code="ASH")
    licence = ash.licences.first()
    RecordChange.of(book, licence, None).execute(manager)
    RecordChange.of(book, manager, {"name": "Renamed"}).execute(manager)
    Browser("manager").form("/account/tokens/").submit(200, name="Feed", scope="read", days=1)
    firm, user, token = V2("auditor").rows(FEED, type="member.changed,user.changed,token.*")
    assert V2("auditor").get(firm["subject_url"].removeprefix("/api/v2/"))["code"] == "ASH"
    assert firm["data"] == {"record": "licence", "record_id": str(licence.pk)}
    assert user["subject"] == token["subject"] == {"type": "user", "id": str(manager.pk)}
    assert V2("auditor").get(f"users/{manager.pk}/")["name"] == "Renamed"
    V2("ash").get(f"users/{manager.pk}/", 403)


def test_roles_and_mandates_decide_who_hears_of_an_invitation(book, default):
    firm = book.members.get
    default.open()
    add_user("other-desk", firm="ASH", group="PFI01")
    add_user("advisor", firm="ASH", role="market_advisor")
    assert types(V2("other-desk").rows(FEED)) == ["default.announced"]
    assert V2("advisor").rows(FEED) == []

    def heard_of_ash():
        return types(each for each in V2("dog").rows(FEED) if each["member"] == "ASH")

    assert heard_of_ash() == []
    Appointment.objects.create(
        member=firm(code="ASH"), firm=firm(code="DOG"), kind="bidding_agent", signed_on=book.today()
    )
    assert heard_of_ash() == ["invitation.opened"]


def test_an_event_stands_or_falls_with_its_change(book, monkeypatch, caplog):
    before = book.feed.count()
    with transaction.atomic():
        record(book, None, "ccp.named", "Named.")
        assert book.feed.count() == before + 1
        transaction.set_rollback(True)
    assert book.feed.count() == before

    with pytest.raises(pytest.fail.Exception, match="Declare the event type"), transaction.atomic():
        record(book, None, "never.declared", "Something.")
    monkeypatch.setattr(publishing, "misdeclared", publishing.logger.error)
    record(book, None, "never.declared", "Something.")
    record(book, None, "call.paid", "Without its subject.")
    other = V2("manager").rows(FEED, type="other.changed")
    assert [each["data"]["action"] for each in other] == ["never.declared", "call.paid"]
    assert "never.declared" in caplog.text


def test_a_drills_events_are_marked_and_stay_out_of_the_live_feed(book):
    drill = Book.objects.create(slug="drill-1", title="Drill 1")
    record(drill, None, "drill.created", "Created.")
    manager = V2("manager")
    [event] = manager.rows("books/drill-1/events/")
    assert (event["drill"], event["book"]) == (True, "drill-1")
    assert not any(each["drill"] for each in manager.rows(FEED))
    V2("ash").get("books/drill-1/events/", 404)
    for bad in ({"cursor": event["id"]}, {"cursor": "1"}, {"type": "auction"}, {"case_id": "x"}):
        assert [each["field"] for each in manager.get(FEED, 400, **bad)["problems"]] == [*bad]
    Api("manager").fetch("/books/live/events/", status=404)


def test_a_feed_hears_that_its_file_was_previewed_or_refused(book, staff):
    staff.post("/books/live/imports/members/", text="code,name,type\nZED,Zed,general")
    assert len(V2("manager").rows(FEED, type="file.previewed")) == 1
    staff.send("/api/v1/books/live/imports/members/", {"text": "code,name,type\nZED,Zed,unknown"})
    [event] = V2("manager").rows(FEED, type="file.refused")
    assert event["data"] == {"kind": "members"}
    assert event["subject"] == {"type": "upload", "id": str(book.uploads.latest("pk").pk)}
