"""A form that was opened before a change does not undo it."""

from django.template.loader import get_template

from dmp.web.doors import Operation, doors
from tests.pages import Browser
from tests.world import Api

CHANGED = "have changed since you opened this form"


def test_an_old_confirmation_leaves_second_person_approval_on(book):
    firm = book.members.get(code="ASH")
    url, lead = f"{firm.get_absolute_url()}confirm/", Browser("ash-lead")
    old = lead.form(url)
    lead.form(url).submit(bids_need_approval="on")
    refused = old.submit(409)
    assert "Bids need a second person: now Yes." in refused.text
    assert "Open the form afresh" in refused.text
    old.then(refused).submit(409)
    lead.form(url).submit()
    firm.refresh_from_db()
    assert firm.bids_need_approval

    Api("ash-lead").post(url, bids_need_approval=False)
    firm.refresh_from_db()
    assert not firm.bids_need_approval


def test_an_auction_s_forms_keep_a_colleague_s_figures(book, default, staff, clock):
    draft = staff.post(staff.portfolio(default.case), "auctions/", units=10, max_spread=9)
    manager = Browser("manager")
    for tail, field, first, second in (
        ("reserve/", "reserve", "-123456", "-7"),
        ("mid/", "mid", "5", "6"),
        ("extend/", "closes_at", clock.later(hours=5), clock.later(hours=4)),
    ):
        old = manager.form(draft, tail)
        manager.form(draft, tail).send(**{field: first, "reason": "New"})
        # A slip that is corrected must not freshen the form.
        old = old.then(old.send(400, **{field: "?"}))
        assert CHANGED in old.send(409, **{field: second, "reason": "Old"}).text
        manager.form(draft, tail).send(**{field: second, "reason": "Meant"})


def test_the_admin_does_not_put_back_an_older_value(book):
    firm = book.members.get(code="ASH")
    url, manager = f"/admin/members/member/{firm.pk}/change/", Browser("manager")
    values = {"book": book.pk, "name": firm.name, "type": firm.type}
    old = manager.form(url)
    manager.form(url).send(**values | {"name": "Ash Renamed"})
    again = old.send(**values, corporate_group="Ash Holdings")
    assert "Name: now Ash Renamed." in manager.client.get(again.url).text
    firm.refresh_from_db()
    assert (firm.name, firm.corporate_group) == ("Ash Renamed", "")


def test_a_guarded_form_is_drawn_with_its_marks():
    for door in doors.values():
        if issubclass(door, Operation) and door.stored is not Operation.stored:
            source = get_template(door.template).template.source
            assert "components/form.html" in source or "components/guards.html" in source, door
