"""An upload always comes to an end, and its report stays small."""

import json

import pytest

from dmp.files import services
from dmp.files.models import Upload
from dmp.jobs import services as jobs
from tests.world import work_off

MEMBERS = "/books/live/imports/members/"
ZED = "code,name,type\nZED,Zed,general"


class Killed(BaseException):
    """Like a dying process, it passes every handler of errors."""


def failing_with(error):
    def fail(*_):
        raise error

    return fail


@pytest.fixture
def in_background(monkeypatch):
    monkeypatch.setattr(services, "BACKGROUND_BYTES", 0)


def only_cause(staff, url):
    page = staff.get(url)
    assert page["state"] == "refused"
    (problem,) = page["problems"]["results"]
    return problem["cause"]


def test_running_out_of_memory_refuses_the_file_at_once(book, staff, in_background, monkeypatch):
    monkeypatch.setattr(services, "read", failing_with(MemoryError))
    url = staff.post(MEMBERS, text=ZED)
    work_off(book)
    assert "ran out of memory" in only_cause(staff, url)


def test_so_it_does_inside_the_request(book, staff, monkeypatch):
    monkeypatch.setattr(services, "read", failing_with(MemoryError))
    assert "ran out of memory" in staff.refused(MEMBERS, text=ZED, status=400)
    assert not jobs.pending(book, services.process_upload)


def test_a_lasting_error_ends_in_a_refusal(book, staff, in_background, monkeypatch, clock):
    monkeypatch.setattr(services, "read", failing_with(OSError("31337")))
    url = staff.post(MEMBERS, text=ZED)
    for _ in range(jobs.MOST_ATTEMPTS):
        work_off(book)
        clock.skip(minutes=10)
    assert "server's log" in (cause := only_cause(staff, url))
    assert "31337" not in cause


@pytest.mark.parametrize("deaths", [2, 3])
def test_a_file_that_keeps_killing_its_process_is_refused(
    book, staff, in_background, monkeypatch, clock, deaths
):
    url = staff.post(MEMBERS, text=ZED)
    with monkeypatch.context() as patch:
        patch.setattr(services, "read", failing_with(Killed))
        for _ in range(deaths):
            with pytest.raises(Killed):
                work_off(book)
            clock.skip(minutes=1)
    work_off(book)
    if deaths < jobs.MOST_DEATHS:
        assert staff.get(url)["state"] == "previewed"
    else:
        assert "stopped 3 times" in only_cause(staff, url)


def test_a_worker_takes_over_a_small_file_whose_request_died(book, staff, monkeypatch, clock):
    monkeypatch.setattr(services, "_start", lambda uploaded, reserve: uploaded)
    url = staff.post(MEMBERS, text=ZED)
    work_off(book)
    assert staff.get(url)["state"] == "working"
    clock.skip(minutes=1)
    work_off(book)
    assert staff.get(url)["state"] == "previewed"


def test_many_bad_rows_are_counted_and_the_first_are_listed(book, staff):
    rows = [f"A,Name,{'x' * 64}y"] * 5000
    url = staff.post(MEMBERS, text="\n".join(["code,name,type", *rows]))
    work_off(book)
    page = staff.get(url)
    count, first, *_ = page["problems"]["results"]
    assert count["cause"] == "has 5,000 problems in 5,000 rows; only the first 1,000 are listed"
    assert (page["problems_found"], page["problems"]["count"], first["row"]) == (5000, 1001, 2)


def test_a_long_cell_is_not_quoted_whole(book, staff):
    staff.refused(
        "/books/live/imports/contributions/", text=f"member,amount\nASH,{'x' * 99_999}", status=400
    )
    assert len(json.dumps(Upload.objects.latest("pk").report)) < 1000
