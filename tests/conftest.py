import os
import time
from datetime import datetime, timedelta
from unittest.mock import patch

import pytest
from _pytest import runner
from django.test import Client
from django.utils import timezone
from hypothesis import settings

from dmp.books.models import Book
from dmp.core.stack import with_room
from dmp.events.services import publishing
from dmp.store.schema import create_tables
from tests import tiers, v2, world
from tests.flows import Default
from tests.snapshot import Snapshot

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

SMALL_CCP = Snapshot(world.build_ccp)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The slow files go first, so that no worker is left to finish one alone.
    items.sort(key=lambda item: item.path.parent.name not in ("browser", "faults", "drills"))
    for item in items:
        for mark in tiers.marks_of(item.nodeid):
            item.add_marker(mark)
        if item.get_closest_marker("django_db") or {"db", "transactional_db"} & {
            *item.fixturenames
        }:
            item.add_marker(pytest.mark.uses_database)


def pytest_runtest_setup(item):
    if item.get_closest_marker("if_time") and time.time() > float(os.environ.get("UNTIL", "inf")):
        pytest.skip(f"CI has no time left for {item.nodeid}")


def pytest_runtest_protocol(item, nextitem):
    return with_room(runner.pytest_runtest_protocol, item, nextitem)


@pytest.fixture(scope="session")
def django_db_setup(request, django_db_modify_db_settings):
    """The test database is made as a new installation's is."""
    with patch("django.core.management.call_command", _create_tables):
        request.getfixturevalue("django_db_setup")


def _create_tables(command, **options):
    if command == "migrate":
        create_tables()


@pytest.fixture(scope="session", autouse=True)
def v2_answers_match_the_schema():
    """Whichever test calls v2 through Django's client, and for whatever purpose."""
    send = Client.request

    def checked(client, **request):
        response = send(client, **request)
        if request["PATH_INFO"].startswith(v2.PREFIX):
            v2.check_answer(request["REQUEST_METHOD"], request["PATH_INFO"], response)
        return response

    with patch.object(Client, "request", checked):
        yield


@pytest.fixture(autouse=True)
def every_event_is_declared(monkeypatch):
    """In production a slip is only logged."""
    monkeypatch.setattr(publishing, "misdeclared", lambda fault: pytest.fail(fault))


class Clock:
    def __init__(self):
        self.now = datetime.fromisoformat("2026-03-03T09:00:00+00:00")

    def skip(self, **span):
        self.now += timedelta(**span)

    def later(self, **span):
        return (self.now + timedelta(**span)).isoformat()


@pytest.fixture
def clock(monkeypatch):
    """A Tuesday morning that stands still until a test moves it."""
    frozen = Clock()
    monkeypatch.setattr(timezone, "now", lambda: frozen.now)
    return frozen


@pytest.fixture
def book(db, clock):
    SMALL_CCP.lay()
    return Book.live()


@pytest.fixture
def staff(book):
    return world.Staff()


@pytest.fixture
def default(book, staff, clock):
    return Default(book, staff, clock)
