"""The recipes of the architecture page, run as they are printed."""

import re
from pathlib import Path

import pytest
from django.urls import include, path

from auctions.rules import formats
from dmp.api import views
from dmp.api.endpoints import endpoints
from dmp.api.schema import description
from dmp.config.calculations import calculate
from dmp.files.kinds import file_kinds
from dmp.web.doors import doors
from dmp.web.routes import api_routes, page_routes
from tests.pages import Browser
from tests.v2 import V2
from tests.world import work_off

PAGE = (Path(__file__).parent.parent / "docs/architecture.md").read_text()
urlpatterns = []


@pytest.fixture
def follow(monkeypatch):
    for registry in (doors, file_kinds, endpoints):
        monkeypatch.setattr(registry, "_entries", dict(registry))
    shipped = set(formats.REGISTERED)

    def run(heading):
        [code] = re.search(rf"### {heading}\n.*?```python\n(.*?)```", PAGE, re.DOTALL).groups()
        exec(code, {"__name__": "recipe"})

    yield run
    for name in set(formats.REGISTERED) - shipped:
        del formats.REGISTERED[name]


def test_a_format(follow):
    follow("Add an auction format")
    result = calculate(
        {
            "calc": "auction",
            "format": "pay_as_bid",
            "units": 4,
            "participants": [{"id": "A", "min_units": 2}, {"id": "B", "min_units": 4}],
            "bids": [{"by": "A", "units": 3, "bid": 10}, {"by": "B", "units": 2, "bid": 7}],
        }
    )
    assert (result["sold"], result["proceeds"]) == (4, "37.00")
    assert [float(own["junior"]) for own in result["participants"].values()] == [0, 0.5]


def test_a_file_kind(follow, book, staff):
    follow("Add a file kind")
    url = "/books/live/imports/corporate_groups/"
    upload = staff.post(url, text="member,parent\nASH,Ash Holdings")
    work_off(book)
    assert staff.post(upload, "confirm/")["state"] == "awaiting_approval"
    staff.second.post(book.approvals.get(state="pending"), "approve/")
    work_off(book)
    assert book.members.get(code="ASH").corporate_group == "Ash Holdings"


def test_a_page(follow, default, staff, settings, monkeypatch):
    staff.post(default.group(), "expenses/", amount=1200, reason="Counsel")
    follow("Add a page")
    routes = [path("api/v1/", include(api_routes())), *page_routes()]
    monkeypatch.setitem(globals(), "urlpatterns", [*routes, path("", include("dmp.config.urls"))])
    settings.ROOT_URLCONF = __name__
    [row] = staff.table(default.case, "expenses", "expenses/")
    assert row == {"reason": "Counsel", "cost": {"amount": "1200.00", "currency": "EUR"}}
    page = Browser("manager").client.get(default.case["url"].removeprefix("/api/v1") + "expenses/")
    assert "EUR 1,200.00" in page.text


def test_a_resource(follow, book, settings, monkeypatch, request):
    follow("Add a resource")
    description.cache_clear()
    request.addfinalizer(description.cache_clear)
    monkeypatch.setitem(globals(), "urlpatterns", [path("api/v2/", include(views.routes()))])
    settings.ROOT_URLCONF = __name__
    own = V2("ash").rows("books/live/licences/", group="PEQ01")
    assert own == [{"member": "ASH", "group": "PEQ01", "can_process": True}]
    V2("manager").post("books/live/value-today/", 202)
    work_off(book)
    assert book.valuations.get(member__code="XEN").total == 2_000_000


def test_the_map_has_every_package_of_the_base():
    base = Path(__file__).parent.parent / "dmp"
    packages = {each.parent.name for each in base.glob("*/__init__.py")}
    assert packages - set(re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE)) == set()
