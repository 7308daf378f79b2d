"""The sweeper's choices, and mail as the job most likely to meet a failure."""

from smtplib import SMTPDataError, SMTPRecipientsRefused

import pytest
from django.core import mail
from django.core.mail.backends import locmem

from dmp.jobs import drain, services, tasks
from dmp.jobs.models import Job
from dmp.notices.delivery import send_mail
from dmp.notices.services import Message, notify_all
from tests.world import work_off


def test_long_jobs_leave_room_for_a_close_and_for_mail(book, monkeypatch):
    queued = []
    monkeypatch.setattr(tasks.run_job, "apply_async", lambda ids, retry: queued.extend(ids))
    book.jobs.all().delete()
    for kind in [*["play_drill"] * 5, "send_mail", "process_upload", "close_auction"]:
        book.jobs.create(kind=kind)
    tasks.sweep()
    tasks.sweep()
    kinds = [Job.objects.get(pk=each).kind for each in queued]
    assert kinds == ["play_drill", "play_drill", "send_mail", "close_auction"]
    services.retry(Job.objects.get(pk=queued[0]))
    Job.objects.filter(pk=queued[1]).update(state="done")
    tasks.sweep()
    assert len(queued) == 6


def test_a_close_waits_for_a_bid_here_even_if_the_heartbeat_was_held_up(db, clock):
    drain.enrol()
    deadline = drain.in_flight.stamp(bid := object())
    clock.skip(seconds=30)
    try:
        with pytest.raises(services.NotYet):
            drain.outage_at(deadline, deadline)
    finally:
        drain.in_flight.answered(bid)


@pytest.fixture
def server(book, settings, monkeypatch):
    """Ten mails are queued. The test says what happens while one of them is being sent."""
    settings.SENDS_MAIL = True
    notify_all(book, book.members.values_list("pk", flat=True), Message("Hello", "Text"))
    accept = locmem.EmailBackend.send_messages
    meanwhile = {}

    def send(backend, messages):
        if happening := meanwhile.pop(messages[0].to[0], None):
            happening()
        return accept(backend, messages)

    monkeypatch.setattr(locmem.EmailBackend, "send_messages", send)
    return meanwhile


def test_two_workers_send_each_mail_once(book, server):
    def second_worker():
        with pytest.raises(services.NotYet):
            send_mail(book)

    server["ash@firm.example"] = second_worker
    send_mail(book)
    assert len(mail.outbox) == len({each.to[0] for each in mail.outbox}) == 10


def test_a_refused_mail_holds_up_no_other_and_a_deferred_one_is_retried(book, staff, server, clock):
    def refusing(error):
        def refuse():
            raise error

        return refuse

    server["ash@firm.example"] = refusing(SMTPRecipientsRefused({"ash": (550, b"Unknown")}))
    server["bay@firm.example"] = refusing(SMTPRecipientsRefused({"bay": (450, b"Later")}))
    server["cob@firm.example"] = refusing(SMTPDataError(554, b"Spam"))
    work_off(book)
    assert len(mail.outbox) == 7
    clock.skip(seconds=2)
    work_off(book)
    assert mail.outbox[-1].to == ["bay@firm.example"]
    gaps = staff.table("/books/live/readiness/", "gaps", "?gaps.q=Mail refused")
    assert [row["where"] for row in gaps] == ["ash", "cob"]
