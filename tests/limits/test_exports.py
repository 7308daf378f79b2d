"""An export is whole, and a large one is a job whose file only its asker gets."""

import io
import re
import tempfile

import pytest
from django.http import QueryDict
from python_calamine import CalamineWorkbook

from dmp.cases import evidence
from dmp.config.verify import pack_faults
from dmp.core.errors import Refused
from dmp.core.signatures import Checker
from dmp.files import exports as jobs
from dmp.files.models import Export, ExportPart
from dmp.tables import writer
from dmp.users.models import User
from dmp.web import exports
from dmp.web.blocks import Table
from tests.pages import Browser
from tests.v2 import V2
from tests.world import Api, add_user, token_for, work_off

MEMBERS = "/books/live/members/"
AS_CSV = "?export=csv&table=members"
AS_JOB = "&background=true"


def sheets(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


@pytest.fixture
def all_large(monkeypatch):
    for kind in exports.CELLS_AT_ONCE:
        monkeypatch.setitem(exports.CELLS_AT_ONCE, kind, 0)


@pytest.mark.parametrize("scratch_files", [True, False])
@pytest.mark.parametrize(("count", "parts"), [(0, 1), (3, 1), (4, 2), (6, 2), (7, 3)])
def test_rows_beyond_a_sheet_go_on_under_the_header_again(monkeypatch, count, parts, scratch_files):
    monkeypatch.setattr(writer, "SHEET_ROWS", 4)
    rows = [["n"], *([n] for n in range(count))]
    found = sheets(writer.write_xlsx({"Long title " * 5: rows}, scratch_files=scratch_files))
    assert [own[0] for own in found.values()] == [["n"]] * parts
    assert [row for own in found.values() for row in own[1:]] == rows[1:]


def test_a_text_beyond_a_cell_is_kept_whole():
    text = "abcdefghij" * 7000
    found = sheets(writer.write_xlsx({"Notes": [["note"], [text]]}))
    assert writer.LONG_TEXTS in found["Notes"][1][0]
    parts = found[writer.LONG_TEXTS][1:]
    assert [part[:3] for part in parts] == [["Notes", "A2", n] for n in (1, 2, 3)]
    assert "".join(part[3] for part in parts) == text
    assert text.encode() in writer.write_csv([[text]])


def test_columns_beyond_a_sheet_are_refused():
    with pytest.raises(Refused, match="as CSV"):
        writer.write_xlsx({"Wide": [[1] * 16_385]}, scratch_files=False)


def test_tables_of_one_title_each_get_a_sheet(book):
    tables = [Table("Calls", [{"Amount": n}]) for n in (1, 2)]
    found = sheets(exports.export(book, "Page", tables, QueryDict("export=xlsx")).content)
    assert [found["2 Calls"][1], found["3 Calls"][1]] == [[1], [2]]


@pytest.mark.parametrize(
    ("count", "title"),
    [(1000, "Calls"), (1001, "Calls (the first 1,000 of 1,001 rows; the Excel file has all)")],
)
def test_a_pdf_says_how_much_it_leaves_out(book, monkeypatch, count, title):
    monkeypatch.setattr(exports, "typeset", lambda content: content["blocks"][0]["title"].encode())
    table = Table("Calls", [{"Amount": 1}] * count)
    assert exports.export(book, "Page", [table], QueryDict("export=pdf")).text == title


def test_a_browser_waits_for_a_large_file_and_a_program_gets_it_at_once(book, staff, all_large):
    at_once = staff.fetch(MEMBERS, AS_CSV)
    client = Browser("manager").client
    url = client.get(MEMBERS + AS_CSV).url
    assert client.get(MEMBERS + AS_CSV).url == url
    assert "being built" in client.get(url).text
    assert client.get(f"{url}file/").status_code == 409
    work_off(book)
    assert f'href="{url}file/"' in client.get(url).text
    file = client.get(f"{url}file/")
    assert b"ASH" in file.content
    assert (file.content, file["Content-Disposition"]) == (
        at_once.content,
        at_once["Content-Disposition"],
    )
    assert [each.action for each in book.events.order_by("pk")][-2:] == [
        "export.requested",
        "export.fetched",
    ]


def test_a_small_file_needs_no_job(book):
    assert b"ASH" in Browser("manager").client.get(MEMBERS + AS_CSV).content


def test_only_the_asker_gets_the_file_and_only_until_it_expires(book, staff, clock, monkeypatch):
    monkeypatch.setattr("dmp.core.limits.MEGABYTE", 100)
    asked = staff.get(MEMBERS, AS_CSV + AS_JOB, 202)
    work_off(book)
    assert ExportPart.objects.count() > 1
    assert staff.fetch(asked, "file/").content == staff.fetch(MEMBERS, AS_CSV).content
    for other in ("approver", "auditor", "ash"):
        for tail in ("", "file/"):
            Api(other).fetch(asked, tail, 404)
    clock.skip(hours=6)
    assert "expired" in staff.get(asked, "file/", 409)["detail"]
    work_off(book)
    assert not ExportPart.objects.exists()
    assert staff.get(staff.get(asked)["actions"][0], status=202)["id"] != asked["id"]


def test_a_failure_is_said(book, staff, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    wrong = staff.get(MEMBERS, "?export=csv&table=none" + AS_JOB, 202)
    large = staff.get(MEMBERS, AS_CSV + AS_JOB, 202)
    monkeypatch.setattr(exports, "write_csv", exhaust)
    work_off(book)
    for asked, cause in ((wrong, "must be one of"), (large, "ran out of memory")):
        page = staff.get(asked)
        assert (page["state"], cause in page["notes"][0]) == ("failed", True)


def test_one_user_cannot_fill_the_queue(staff):
    for n in range(jobs.MOST_AT_ONCE):
        staff.get(MEMBERS, f"{AS_CSV}{AS_JOB}&members.q={n}", 202)
    assert "Wait for one" in staff.get(MEMBERS, AS_CSV + AS_JOB, 409)["detail"]


def test_a_sealed_price_is_not_stored_in_clear_nor_given_to_a_former_bidder(
    book, default, monkeypatch
):
    default.open()
    default.bid("bay", (4, -31337, 11337))
    bay, page = Api("bay"), default.invitation("bay")
    add_user("bay", firm="BAY", role="business_manager")
    search = "?export=csv&table=your_standing_bid&your_standing_bid.q=-31,337"
    asked = [bay.get(page, tail + AS_JOB, 202) for tail in ("?export=xlsx", search)]
    monkeypatch.setattr(tempfile, "mkstemp", lambda **_: pytest.fail("a scratch file was made"))
    work_off(book)
    assert "-31337" in str(sheets(bay.fetch(asked[0], "file/").content))
    assert "-31337" in bay.fetch(asked[1], "file/").text
    stored = [list(each.values()) for each in (Export.objects, ExportPart.objects, book.jobs)]
    assert not re.search("31(,|%2C)?337", str(stored))
    waiting = bay.get(page, "?export=pdf" + AS_JOB, 202)
    User.objects.get(username="bay").roles.get(kind="bidder").delete()
    assert "access has changed" in bay.get(asked[0], "file/", 403)["detail"]
    work_off(book)
    assert bay.get(waiting)["state"] == "failed"


def test_a_large_unit_in_excel_is_a_job_and_its_csv_is_not(book, default, all_large):
    default.open()
    unit = default.invitation("bay")["url"].removeprefix("/api/v1") + "unit/?export="
    client = Browser("bay").client
    assert client.get(unit + "csv").status_code == 200
    url = client.get(unit + "xlsx").url
    work_off(book)
    (rows,) = sheets(client.get(f"{url}file/").content).values()
    assert rows[1][0] == "FUT"


@pytest.mark.parametrize("limit", ["RECORDS_AT_ONCE", "CHARACTERS_AT_ONCE"])
def test_a_large_evidence_pack_is_a_job_for_a_browser(book, default, monkeypatch, limit):
    default.open()
    default.bid("bay", (4, -1, 1))
    default.close()
    client, pack = Browser("auditor").client, f"/cases/{book.cases.get().pk}/evidence/pack/"
    assert client.get(pack).content.startswith(b"PK")
    monkeypatch.setattr(evidence, limit, 1)
    url = client.get(pack).url
    assert "evidence pack of" in client.get(url).text
    work_off(book)
    assert not list(pack_faults(client.get(f"{url}file/").content, Checker(())))
    assert book.events.filter(action="evidence.exported").count() == 2
    assert default.staff.fetch(pack).content.startswith(b"PK")


def test_v2_asks_for_a_file_polls_it_and_fetches_it(book, default, clock):
    default.open()
    auditor, bay = (V2(name, token_for(name, "read")) for name in ("auditor", "bay"))
    packs = f"cases/{book.cases.get().pk}/evidence-pack/exports/"
    asked = auditor.post(packs, 202)
    assert (asked["state"], auditor.post(packs, 202)) == ("working", asked)
    pack = f"exports/{asked['id']}/"
    assert auditor.get(f"{pack}file/", 409)["code"] == "refused"
    bay.post(packs, 403)

    own = f"invitations/{bay.rows('books/live/invitations/')[0]['id']}/"
    assert "takes no positions" in bay.post(f"{own}taken/exports/", 409, export="csv")["detail"]
    V2("ash").post(f"{own}unit/exports/", 404, export="csv")
    unit, wrong = (
        f"exports/{bay.post(f'{own}unit/exports/', 202, export=kind, prices=True)['id']}/"
        for kind in ("csv", "fpml")
    )
    work_off(book)
    ready, content = auditor.get(pack), auditor.fetch(f"{pack}file/").content
    assert (ready["state"], ready["size"], content[:2]) == ("ready", len(content), b"PK")
    at_once = bay.fetch(f"{own}unit/file/", export="csv", prices=True)
    assert bay.fetch(f"{unit}file/").content == at_once.content
    failed = bay.get(wrong)
    assert (failed["state"], "only for swaps" in failed["cause"]) == ("failed", True)
    for tail in ("", "file/"):
        V2("manager").get(unit + tail, 404)
    clock.skip(hours=6)
    assert auditor.get(pack)["state"] == "expired"
