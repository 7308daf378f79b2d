"""Situation reports, and notices to the regulator."""

import hashlib
import io
import zipfile
from importlib import import_module

import pytest
from django.apps import apps
from django.db import IntegrityError, transaction
from pypdf import PdfReader

from dmp.books.models import Book
from dmp.cases.situation import Situation
from dmp.config.verify import pack_faults
from dmp.core.signatures import Checker
from dmp.reports.content import pdf_of
from dmp.reports.models import Report
from dmp.reports.rules import Content, Section
from tests.pages import Browser
from tests.v2 import V2
from tests.world import FUTURE, Api, set_prices

NOTICE = {"to": "The Example Authority", "how": "by telephone", "content": "As follows."}
MARKUP = "#panic() <b>*calm*</b>"


def pages_of(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def called_for(staff, case):
    rows = staff.table(case, "notices_called_for", "reports/")
    return {row["occasion"]: row["state"] for row in rows}


def test_a_report_is_numbered_at_approval_and_kept_as_sent(book, default, staff, clock):
    def write(summary):
        return staff.post(default.case, "reports/new/", to="The board", summary=summary)

    assert "CCP's name" in staff.refused(default.case, "reports/new/", to="x", summary="x")
    book.ccp_name = "Example Clearing"
    book.save()
    older, newer = write("An early view."), write(MARKUP)
    assert "second person" in staff.refused(newer, "approve/", status=403)
    draft = staff.table(default.case, "situation_reports", "reports/")[0]
    assert "Not approved" in pages_of(staff.fetch(draft["file"]).content)[0]

    clock.skip(minutes=5)
    set_prices(book, {FUTURE: (1000, 900)})
    staff.post(default.group(), "expenses/", amount=5, currency="EUR", reason="Counsel")
    assert "does not reflect 1 event" in staff.get(newer)["what_this_does"][-1]
    report = staff.second.post(newer, "approve/")
    assert "newer figures" in staff.second.refused(older, "approve/")

    pdf = Api("auditor").fetch(report, "pdf/").content
    first, second = pages_of(pdf)
    for words in ("Example Clearing", "Situation report 1", MARKUP, "EUR 5,001,500.00"):
        assert words in first
    for words in ("Clients", "Auctions", "Liquidity", "Hedge, sell or auction PEQ01"):
        assert words in second
    assert "Approved by approver" in second
    assert "Issue a situation report" not in second
    assert staff.get(staff.second.post(write("Worse."), "approve/"))["number"] == 2
    assert staff.fetch(report, "pdf/").content == pdf
    assert staff.get(report)["sha_256"] == hashlib.sha256(pdf).hexdigest()
    Api("ash").fetch(report, "pdf/", status=403)
    with pytest.raises(IntegrityError), transaction.atomic():
        Report.objects.update(pdf=b"")

    staff.post(default.case, "regulator-notices/", occasion="declaration", **NOTICE)
    pack = staff.fetch(default.case, "evidence/pack/").content
    assert pack_faults(pack, Checker()) == []
    archive, swapped = zipfile.ZipFile(io.BytesIO(pack)), io.BytesIO()
    [name] = [each for each in archive.namelist() if each.endswith("reports/1.pdf")]
    [notice] = [each for each in archive.namelist() if "/regulator/" in each]
    assert archive.read(name) == pdf
    assert b"As follows." in archive.read(notice)
    with zipfile.ZipFile(swapped, "w") as out:
        for each in archive.namelist():
            out.writestr(each, b"%PDF" if each == name else archive.read(each))
    assert "not the file that was issued" in " ".join(pack_faults(swapped.getvalue(), Checker()))


def test_a_long_report_is_still_two_pages():
    rows = [[f"Row {number}", "1"] for number in range(90)]
    pages = [[Section(title="Long", head=["A", "B"], rows=rows)], [Section(title="Short")]]
    head = dict.fromkeys(("ccp", "case", "as_at", "to"), "x")
    content = Content(**head, is_drill=True, headlines=[], pages=pages)
    first, second = pages_of(pdf_of(content, "Report", ""))
    assert "Row 89" in first
    assert "DRILL" in second


def test_each_notice_falls_due_before_its_step(book, default, staff, clock):
    form = Browser("manager").form("/books/live/regulator-notices/")
    declare = Browser("manager").form(form.send(member="XEN", **NOTICE).url)
    assert declare.filled["member"] == ["XEN"]
    assert declare.filled["regulator_notice"][0].startswith("The Example Authority, by telephone")
    case = default.case
    assert called_for(staff, case) == {
        "Declaring the default": "Given",
        "Using the CCP's capital": "Due",
        "Using survivors' contributions": "Due",
    }
    overview = staff.get(case)
    assert overview["next_steps"][0]["step"]["text"] == (
        "Notify the regulator of using the CCP's capital: due now"
    )
    assert "regulator" not in str(overview["what_to_do_next"])

    ahead = {"occasion": "ccp_capital", "given_at": clock.later(minutes=1)}
    assert "future" in staff.refused(case, "regulator-notices/", 400, **ahead, **NOTICE)
    given = staff.post(case, "regulator-notices/", occasion="ccp_capital", **NOTICE)
    assert staff.post(case, "regulator-notices/", occasion="ccp_capital", **NOTICE) == given

    auction = default.open()
    default.close()
    staff.post(auction, "reject/", reason="No bids")
    assert called_for(staff, case)["Tearing up positions"] == "Due"
    request = staff.post(default.group(), "tear-up/", no_hedge_reason="No market")
    warning = "No notice to the regulator of "
    assert warning + "tearing up" in Browser("approver").form(request, "approve/").page.text
    assert warning not in str(staff.get(request))
    staff.second.post(request, "approve/")
    staff.post(default.group(), "close/")
    request = staff.post(default.run(), "book/")
    assert Browser("approver").form(request).page.text.count(warning) == 1
    staff.second.post(request, "approve/")

    clock.skip(minutes=1)
    staff.post(case, "regulator-notices/", occasion="tear_up", **NOTICE)
    staff.post(given, "withdraw/", reason="Never sent")
    assert "already" in staff.refused(given, "withdraw/", reason="Again")
    assert called_for(staff, case) == {
        "Declaring the default": "Given",
        "Using the CCP's capital": "Overdue",
        "Using survivors' contributions": "Overdue",
        "Tearing up positions": "Given late",
    }


def test_a_program_reads_the_situation_and_sends_from_it(book, default):
    Book.objects.update(ccp_name="Example Clearing")
    manager, case = V2("manager"), f"cases/{default.case['url'].split('/')[-2]}/"
    situation = manager.get(f"{case}situation/")
    assert situation["funds"][0]["headroom"]["amount"] == "2498500.00"
    assert situation["paid"]["ccp"]["amount"] == "500000.00"
    step = situation["steps"][-1]["key"]
    assert manager.post(f"{case}step-owners/", step=step, owner="approver")["owner"] == "approver"

    notice = manager.post(
        "books/live/regulator-notices/", member="XEN", occasion="ccp_capital", **NOTICE
    )
    states = manager.get(f"{case}notices-called-for/")["results"]
    assert [each["standing"] for each in states] == ["overdue", "given", "due"]
    withdrawn = manager.post(f"regulator-notices/{notice['id']}/withdraw/", reason="Wrong")
    assert withdrawn["withdrawn_because"] == "Wrong"

    long = manager.post(f"{case}situation-reports/", 400, to="The board", summary="x\n" * 13)
    assert "Two pages" in long["detail"]
    V2("approver").approve(manager.post(f"{case}situation-reports/", to="Board", summary="Calm."))
    assert [each["number"] for each in manager.rows(f"{case}situation-reports/")] == [1]


def test_a_case_from_the_first_release_owes_only_notices_of_later_steps(default, clock):
    assert default.case
    import_module("dmp.reports.migrations.0003_earlier_cases").mark_earlier_cases(apps, None)
    clock.skip(minutes=1)
    default.liquidate()
    default.book_loss()
    case = default.book.cases.get()
    called_for = V2("manager").get(f"cases/{case.pk}/notices-called-for/")["results"]
    standings = {each["occasion"]: each["standing"] for each in called_for}
    assert standings.pop("declaration") == "earlier"
    assert set(standings.values()) == {"overdue"}
    assert not [each for each in Situation(case).steps if "declaring the default" in each.text]
