"""A CCP's own rulebook: copied, edited in forms, exported, imported, compared, and run."""

import io
import json
import zipfile
from datetime import time
from decimal import Decimal
from html.parser import HTMLParser

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from dmp.approvals.models import Approval
from dmp.config.calculations import calculate
from dmp.config.verify import Checker, pack_faults
from dmp.core.parameters import read_rulebook
from dmp.rulebooks import catalogue, services
from dmp.rulebooks.registries import rulebook_sections as SECTIONS
from tests.pages import Browser, Form
from tests.world import Api

OWN = "/books/live/rulebook/own-1/"
IMPORT = "/books/live/rulebooks/import/"


class Inputs(HTMLParser):
    """What a browser would send from a form that nobody has touched."""

    def __init__(self, text):
        super().__init__()
        self.values, self.select = {}, None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        if tag == "select":
            self.select = own["name"]
        elif tag == "option" and ("selected" in own or self.select not in self.values):
            self.values[self.select] = own["value"]
        elif tag == "input" and (own["type"] != "checkbox" or "checked" in own):
            self.values[own["name"]] = own.get("value", "on" if "checked" in own else "")


def opened(url, browser=None):
    client = (browser or Browser("manager")).client
    form = Form(client, url, page := client.get(url))
    form.hidden = Inputs(page.text).values
    return form


def approve(staff, response):
    staff.second.post(response.url, "approve/")


def copied(staff, source="eurex", name="Acme"):
    staff.approved(f"/books/live/rulebook/{source}/copy/", name=name)


def change(staff, section, status=200, **values):
    stated = {k: {"value": v, "basis": "modelled", "note": "Ours"} for k, v in values.items()}
    return staff.post(f"{OWN}sections/{section}/", status=status, parameters=stated)


def rules(book, section, code="own-1"):
    return catalogue.edition(book, code).rules(SECTIONS[section])


def test_a_default_under_an_own_rulebook_names_it_and_replays_anywhere(book, staff, default):
    request = staff.post("/books/live/rulebook/eurex/copy/", name="Acme 清算")
    assert "second person" in staff.refused(request, "approve/", 403)
    assert not book.own_rulebooks.exists()
    staff.second.post(request, "approve/")
    layers = [["defaulter_collateral"], ["junior", "standard", "senior"], ["dedicated"]]
    staff.second.post(change(staff, "waterfall", layers=layers), "approve/")
    staff.approved("/books/live/rulebooks/choose/", process="own-1", collateral="own-1")
    default.liquidate()
    staff.second.post(change(staff, "waterfall", assessment_multiple=1), "approve/")
    staff.approved(f"{OWN}rename/", name="Beta")
    default.book_loss()

    frozen = "Acme 清算, version 2"
    assert staff.get(default.case)["rulebook"] == default.statement("bay")["rulebook"] == frozen
    assert Api("bay").get("/books/live/rulebooks/")["process_version"] == "Beta, version 3"
    content = staff.fetch(default.case, "evidence/pack/").content
    assert not pack_faults(content, Checker())
    with zipfile.ZipFile(io.BytesIO(content)) as pack:
        files = {name: json.loads(pack.read(name)) for name in pack.namelist()}
    assert next(v for k, v in files.items() if k.endswith("/case.json"))["rulebook"] == frozen
    stored = [v for k, v in files.items() if "/calculations/" in k]
    assert {"auction", "collateral", "waterfall"} <= {each["input"]["calc"] for each in stored}
    [booked] = [each for each in stored if each["input"]["calc"] == "waterfall"]
    assert calculate(booked)["used"]["dedicated"] == "0.00"
    assert Decimal(booked["result"]["used"]["standard"]) > 0


def test_every_form_sent_untouched_changes_nothing(book, staff):
    browser = Browser("manager")
    for name, section in SECTIONS.items():
        for code in section.rulebooks()[-2:]:
            form = opened(f"/books/live/rulebook/{code}/sections/{name}/", browser)
            assert services.NO_CHANGE in form.send(409).text, (name, code)


def test_each_kind_of_parameter_has_its_field(book, staff):
    copied(staff)
    form = opened(f"{OWN}sections/case/")
    assert form.hidden["parameters.porting_time"] == "13:00"
    assert "valid time" in form.send(400, **{"parameters.porting_time": "25:00"}).text
    assert "is above" in form.send(400, **{"parameters.committee_least_members": "9"}).text
    edits = {"parameters.porting_time": "14:00", "parameters.committee_most_members": "5"}
    approve(staff, form.send(**edits))
    assert rules(book, "case").porting_time == time(14)
    rows = {row["parameter"]: row for row in staff.table(OWN, "case")}
    assert rows["porting_time"]["value"] == "14:00"
    # Another figure is no longer the one that was published.
    assert rows["committee_most_members"]["basis"] == "assumed"
    assert rows["committee_least_members"]["basis"] == "published"

    form = opened(f"{OWN}sections/waterfall/")
    layers = {"5.3": "in_order", "9.0": "", "10.0": "3.5", "10.2": "insurance"}
    edits = {f"parameters.layers.{cell}": value for cell, value in layers.items()}
    edits |= {"parameters.maturity_buckets": "1, 7", "parameters.stricter_measures": "on"}
    assert "leave out junior" in form.send(400, **{"parameters.layers.3.0": ""}).text
    assert "several sources" in form.send(400, **edits | {"parameters.layers.4.0": "6"}).text
    approve(staff, form.send(**edits))
    now = rules(book, "waterfall")
    assert now.sources[2:5] == ["dedicated", "insurance", "junior"]
    assert "equity" not in now.sources
    assert now.order[6].sharing == "in_order"
    assert (now.maturity_buckets, now.stricter_measures) == ([1, 7], True)

    form = opened("/books/live/rulebook/euroccp/sections/collateral/")
    edits = {"parameters.cds_limit": "", "parameters.currency_haircuts.6.0": "JPY"}
    assert "Row 7, Value" in form.send(400, **edits).text
    approve(staff, form.send(**edits, **{"parameters.currency_haircuts.6.1": "0,125"}))
    now = rules(book, "collateral", "euroccp")
    assert (now.cds_limit, now.currency_haircuts["JPY"]) == (None, Decimal("0.125"))


def test_a_stale_form_never_overwrites_a_newer_version(book, staff):
    browser, url = Browser("manager"), "/books/live/rulebooks/case/"
    form = opened("/books/live/rulebook/eurex/sections/case/")
    as_toml, text = browser.form(url, "edit/"), services.text(book, SECTIONS["case"])
    waiting = opened(form.url).send(**{"parameters.porting_time": "15:00"})
    other = opened(form.url).send(**{"parameters.drill_months": "6"})
    staff.approved(url, "parameter/", parameter="porting_time", value="14:00", note="Later")

    assert "have changed since" in form.send(409, **{"parameters.porting_days": "2"}).text
    assert "have changed since" in as_toml.send(409, text=text.replace("= 12", "= 11")).text
    assert "facts have changed" in staff.second.refused(waiting.url, "approve/")
    approve(staff, other)
    now = rules(book, "case", "eurex")
    assert (now.porting_time, now.drill_months, now.porting_days) == (time(14), 6, 1)
    old = "/books/live/rulebook/eurex.1/sections/case/"
    assert "Only the latest" in staff.refused(old, parameters={"porting_days": {}})


def test_a_file_carries_a_whole_rulebook_and_meets_the_same_checks(book, staff):
    copied(staff, "bme")
    first = staff.fetch(OWN, "file/").text
    staff.second.post(change(staff, "auctions", coverage="1.250"), "approve/")
    second = staff.fetch(OWN, "file/").text
    assert staff.fetch("/books/live/rulebook/own-1.1/file/").text == first

    for text, cause in (
        (second, "already named Acme"),
        ('name = "B"\nbased_on = "bme"\nsections.case.title = "\\u0000"', "null character"),
        ("name = ", "not valid TOML"),
        (first.replace("value = 90", "value = 1e999999"), "value: has more than 24"),
        (first.replace("value = 90", "value = 1e-999999"), "value: has more than 30"),
        ('name = "B"\nbased_on = "own-1"', "based_on: must be one of"),
        ('name = "B"\nbased_on = "bme"\n[sections.collateral]', "'collateral' is not one of"),
        (second.replace("Acme", "B").replace('"standard", ', ""), "leave out standard"),
        (second.replace("Acme", "B").replace(".coverage]", ".coverge]"), "coverge: unknown key"),
    ):
        assert cause in staff.refused(IMPORT, status=400, text=text)
    assert not Approval.objects.filter(state="pending").exists()

    upload = SimpleUploadedFile("acme.toml", second.encode("utf-16"))
    approve(staff, Browser("manager").form(IMPORT).send(file=upload, name="Twin"))
    twins = staff.get(OWN, "against/own-2/")
    assert twins["values"]["count"] == twins["sources"]["count"] == 0

    edited = first.replace("value = 90", "value = 60").replace('"13:00"', "15:30:00")
    staff.approved(f"{OWN}rename/", name="Renamed")
    assert "would undo" in staff.refused(IMPORT, status=400, text=edited, into="own-1")
    staff.approved(IMPORT, text=edited, into="own-1", restore=True)
    assert [row["version"]["text"][-1] for row in staff.table(OWN, "versions")] == ["3", "2", "1"]
    found = staff.table("/books/live/rulebook/own-1.2/against/own-1.3/", "values")
    assert {row["parameter"]: (row["first"], row["second"]) for row in found} == {
        "coverage": ("1.250", "1.2"),
        "porting_time": ("13:00", "15:30"),
        "period_days": ("90", "60"),
    }


def test_names_and_references_are_checked(book, staff):
    copied(staff)
    for name in ("ACME", "Eurex"):
        assert "already named" in staff.refused(OWN, "copy/", 400, name=name)
    assert "keeps its name" in staff.refused("/books/live/rulebook/bme/rename/", name="Ours")
    for key in ("own-2", "own-1.0", "own-1.9", "eurex.x"):
        staff.get(f"/books/live/rulebook/{key}/", status=404)
    staff.post("/books/live/rulebook/ecc/sections/case/", status=404, parameters={"a": {}})
    staff.get("/books/live/rulebook/ecc/against/bme/", status=409)
    staff.post("/books/live/rulebooks/choose/", status=400, process="ecc")
    Api("bay").get(OWN, status=403)
    form = Browser("auditor").form("/books/live/rulebooks/compare/")
    assert form.send(first="eurex.0", second="own-1.1").url.endswith("eurex.0/against/own-1.1/")


@pytest.mark.parametrize("name", sorted(SECTIONS))
def test_a_shipped_text_is_whole_even_if_its_file_is_based_on_another(name):
    section = SECTIONS[name]
    for code in section.rulebooks():
        assert read_rulebook(section.shipped_text(code)) == section.shipped_parameters(code)
