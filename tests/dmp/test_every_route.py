"""Walks every route as every role. A new route is covered as soon as it is in the URL table."""

import io
import os
import re
import zipfile
from collections.abc import Mapping
from datetime import timedelta
from functools import cache
from itertools import product

import pytest
from django.apps import apps
from django.conf import settings
from django.contrib import admin
from django.db import connection, transaction
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.urls import URLResolver, get_resolver

from auctions.models import Auction
from auctions.services import batches
from dmp.api.endpoints import endpoints
from dmp.console.own_ccp import rename
from dmp.users.models import User
from dmp.web.doors import Operation, doors, subjects
from drills.models import Drill
from drills.rules.scenario import read_scenario, shipped_text
from drills.services import building, disclosures, practice, sweep
from drills.world.feed import feed
from tests import markets
from tests.bank import add_bank_business
from tests.disclosures import workbook
from tests.feeds import add_feed
from tests.flows import Default
from tests.v2 import V2
from tests.world import FUTURE, Api, add_user, rows, token_for, work_off
from waterfall.models import Call, Measure
from waterfall.services.calls import make_calls

SEALED = ("31337", "27182")
# What only BAY, or only its bidder, may read.
BAYS_OWN = ("BAY", "Bay Example", "bay@", "bay-lead", "77123", "Whose calendar")
PUBLIC = (
    "sign-in/",
    "health/",
    "ready/",
    *(f"api/v{n}/{page}/" for n in (1, 2) for page in ("schema", "docs")),
)
BAYS_PEOPLE = ("bay", "bay2", "bay-lead")
# Past the role and the route's objects. A few reads also need a query, or another state.
REACHED = (200, 400, 409)
# WALK=api/v2/ walks only the routes that start so.
ONLY = os.environ.get("WALK", "")


@pytest.fixture
def busy(book, default, staff):
    """One default booked, and a second with an auction open and something of every other kind."""
    for add in (markets.add_swaps, markets.add_bonds):
        add(book)
    feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
    feed(book, "members", rows("code name type", ("YEW", "Yew Example", "general")))
    feed(
        book,
        "positions",
        rows("member product expiry quantity", ("YEW", "FUT", "2030-12-20", 20_000)),
    )
    first = Default(book, staff, default.clock, "YEW")
    auction = first.open()
    first.bid("bay", (9, -77123 / 10, 77123 / 10))
    first.award(auction)
    first.sell_rest()
    for step in ("close/", "invoices/"):
        staff.post(first.group(), step)
    first.book_loss()
    staff.post(first.case, "cash/items/", kind="due", amount=5, note="Settlement")
    make_calls(book, Call.Kind.CONTRIBUTION, {"BAY": 100}, 1)
    staff.post(f"/calls/{Call.objects.latest('pk').pk}/payments/", amount="0.50")

    add_bank_business(book, "BAY")

    markets.add_clients(book)
    add_user("bay2", firm="BAY")
    Api("bay-lead").post(
        "/api/v2/books/live/webhooks/", status=201, name="BAY", url="https://bay.example/"
    )
    Api("bay-lead").post(
        book.members.get(code="BAY"),
        "seats/fill/",
        group="PFI01",
        person="bay2",
        deputy="bay-lead",
        cvs="x",
        agreement="x",
    )
    staff.post(
        staff.post(default.group("PFI01"), "committee/convene/"),
        "minutes/",
        text="Hedge",
        is_recommendation=True,
    )
    staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
    staff.post(default.group("PFI01"), "lots/designs/", lot="First", codes="S1")
    default.open()
    running = Auction.objects.get(state="open")
    batches.start(User.objects.get(username="manager"), running.case, [running])
    url = default.bid("bay", (4, -31337, 11337))
    Api("bay").post(url, "questions/", text="Whose calendar?")
    Api("bay-lead").post(book.members.get(code="BAY"), "confirm/", bids_need_approval=True)
    default.bid("bay", (4, -27182, 17182))
    staff.post("/books/live/imports/members/", text="code,name,type\nZED,Zed,general")
    staff.post("/books/live/fund/sizings/")
    add_feed(staff)
    dates = {"start": book.today(), "end": book.today() + timedelta(days=90)}
    Measure.objects.create(case=book.cases.get(member__code="YEW"), reason="Heavy use.", **dates)
    staff.post("/books/live/fund/stress-runs/")
    rename(User.objects.get(username="manager"), book, "Example Clearing")
    staff.approved(default.case, "reports/new/", to="The board", summary="Under control")
    told = {"to": "The Example Authority", "how": "by telephone", "content": "As follows"}
    staff.post(default.case, "regulator-notices/", occasion="declaration", **told)
    staff.fetch("/books/live/members/", "?export=xlsx&background=true", 202)
    sweep.start(User.objects.get(username="manager"), book, 5)
    work_off(book)
    disclosures.upload(User.objects.get(username="manager"), "example.xlsx", workbook(), {})
    drill = building.create(None, read_scenario(shipped_text("basic")))
    staff.post(drill, "findings/", text="Slow", owner="Risk", due_on=str(book.today()))
    Drill.objects.update(state=Drill.State.FINISHED)
    staff.approved(drill, "report/sign/", capacity="Head of Risk", conclusion="Sound")
    Drill.objects.update(state=Drill.State.BUILDING)
    practice.start(User.objects.get(username="bay"), book.members.get(code="BAY"), "two_way")
    add_user("ash-advisor", firm="ASH", role="market_advisor")


def routes(patterns=None, prefix=""):
    for each in get_resolver().url_patterns if patterns is None else patterns:
        if isinstance(each, URLResolver):
            yield from routes(each.url_patterns, prefix + str(each.pattern))
        else:
            yield prefix + str(each.pattern)


def keys_for(name):
    """Of every object of that kind, whoever it belongs to; of many alike, the ends and BAY's."""
    found = subjects[name].visible(User.objects.get(username="manager"))
    if isinstance(found, Mapping):
        return list(found)[:1]
    everything = list(found.model._default_manager.order_by("pk"))
    assert everything, f"the walk needs a {name}"
    chosen = [
        everything[0],
        everything[-1],
        *[each for each in everything if "BAY" in str(each)][:2],
    ]
    return {str(getattr(each, subjects[name].by)) for each in chosen}


def urls_of(route, keys=keys_for):
    names = re.findall(r"<(\w+)>", route)
    return ["/" + re.sub(r"<\w+>", "{}", route).format(*own) for own in product(*map(keys, names))]


def urls_by_route():
    keys = cache(keys_for)
    found = {
        route: urls_of(route, keys)
        for route in routes()
        if not route.startswith(("admin/", "sign-in/reset/<"))
    }
    urls = ["/admin/"]
    for model in admin.site._registry:
        base = f"/admin/{model._meta.app_label}/{model._meta.model_name}/"
        urls += [
            base,
            f"{base}add/",
            *(
                f"{base}{pk}/change/"
                for pk in model._default_manager.values_list("pk", flat=True)[:1]
            ),
        ]
    return found | {url: [url] for url in urls}


def readable(response):
    content = response.content
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        content = b"".join(map(archive.read, archive.namelist()))
    text = content.decode(errors="replace")
    plain = text.replace(",", "")
    if not any(secret in plain for secret in (*SEALED, *BAYS_OWN)):
        return plain
    # Ids, hashes and tokens are random, and could hold any digits.
    return re.sub(r"[\w-]{30,}|\b[0-9a-f]{12}\b|\.\d{6}", "", text).replace(",", "")


def turned_away(response):
    """For its method or its caller, before any object of the route was looked up."""
    if response.status_code == 403:
        return b"Your role does not allow this." in response.content
    return response.status_code in (401, 405) or "/sign-in/?next=" in response.get("Location", "")


def visit(client, user, urls, no_method):
    """Reads each, then tries it with an empty body. Nothing that this does is kept. A method that
    the route lacks is tried by one user, and by a stranger."""
    for send in (client.get, client.post):
        if user and (tried := (send.__name__, urls[0])) in no_method:
            continue
        for url in urls:
            if user and url.startswith("/sign-out/"):
                return
            with transaction.atomic():
                response = send(url)
                transaction.set_rollback(True)
            yield url, send == client.post, response
            if user and response.status_code == 405:
                no_method.add(tried)
            if turned_away(response):
                break


@pytest.mark.long
def test_nobody_reads_a_sealed_price_or_another_members_data(busy, subtests):
    """Every answer of v2 is also held against its schema: see `conftest.py`."""
    bay = Api("bay")
    own_bid = bay.fetch(bay.table("/books/live/", "open_auctions")[0]["auction"])
    assert SEALED[0] in readable(own_bid), "the walk would not notice a price"
    found = {route: urls for route, urls in urls_by_route().items() if route.startswith(ONLY)}
    reached, no_method = set(), set()
    for name in ("manager", "auditor", "ash", "ash-lead", "ash-advisor", "kit", "xen", None):
        with subtests.test(name or "anonymous"):
            answers = list(walk(name, found, no_method))
            opened = [route for route, status in answers if status == 200]
            least = {"manager": 400, "auditor": 250, "xen": 0, None: 0}.get(name, 10)
            assert ONLY or len(opened) > least
            reached.update(route for route, status in answers if status in REACHED)
    for each in endpoints.values():
        if each.method == "GET" and (urls := found.get(route := f"api/v2/{each.route}")):
            with subtests.test(each.name):
                # What no stranger to BAY can open, BAY's own people must.
                own = (a for name in BAYS_PEOPLE for a in walk(name, {route: urls}, no_method))
                assert route in reached or any(status in REACHED for _, status in own)
                if each.listing:
                    check_list(each, urls)


def signed_in(name):
    client = Client()
    user = name and User.objects.get(username=name)
    if user:
        client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    return client, user


def walk(name, by_route, no_method):
    """Yields the route and the status of each read, and of each write that was taken."""
    browser, user = signed_in(name)
    program = V2(name).client if user else browser
    for route, urls in by_route.items():
        client = program if route.startswith("api/v2/") else browser
        for url, posted, response in visit(client, user, urls, no_method):
            text, done = readable(response), response.status_code < 300
            assert name in BAYS_PEOPLE or not [price for price in SEALED if price in text], url
            # A client chooses its replacement member from a list of names.
            may_know = name in BAYS_PEOPLE or (name == "kit" and url.endswith("/elect/"))
            if not (may_know or (user and user.is_staff)):
                assert not [secret for secret in BAYS_OWN if secret in text], url
            if not (user and user.is_active) and done:
                assert url.lstrip("/").startswith(PUBLIC) or url.startswith("/sign-out/"), url
            if name == "auditor" and posted and url.startswith("/api/") and done:
                assert url.endswith(("/try/", "/exports/")), url
            if not posted or done:
                yield route, response.status_code


def check_list(endpoint, urls):
    """One row costs as many queries as all of them, and each filter finds a row by its value."""
    client = V2("manager" if "staff" in endpoint.who else "bay").client

    def read(url, **query):
        with CaptureQueriesContext(connection) as queries:
            page = client.get(url, query).json()
        return page.get("results", []), len(queries)

    (everything, cost), url = max(((read(each), each) for each in urls), key=lambda e: len(e[0][0]))
    if not everything:
        return
    assert read(url, limit=1) == (everything[:1], cost)
    for name in endpoint.listing.lookups:
        if isinstance(value := everything[0].get(name), str) and value:
            kept, _ = read(url, **{name: value})
            assert everything[0] in kept, name
            assert {each[name] for each in kept} == {value}, name


def test_a_token_does_only_what_its_scope_allows(book):
    readers = {name: V2(name, token_for(name, "read")) for name in ("manager", "bay")}
    reader = Api("manager", token=token_for("manager", "read"))
    for door in doors.values():
        if issubclass(door, Operation) and door.in_api and door.token_scope != "read":
            assert "scope is read" in reader.refused(
                "/" + re.sub(r"<\w+>", "1", door.route), status=403
            )
    for each in endpoints.values():
        if each.writes:
            name = "manager" if "staff" in each.who else "bay"
            route = re.sub(r"<\w+>", "1", each.route)
            assert readers[name].post(route, 403)["code"] == "out_of_scope"


def test_every_page_exports_as_pdf_and_excel(busy, staff):
    v1 = (urls for route, urls in urls_by_route().items() if route.startswith("api/v1/"))
    for url in {re.sub(r"\d+", "1", each): each for urls in v1 for each in urls}.values():
        response = staff.client.get(url, headers=staff.headers)
        if response.status_code == 200 and b'"drill"' in response.content[:400]:
            assert staff.fetch(url, "?export=pdf").content.startswith(b"%PDF"), url
            assert staff.fetch(url, "?export=xlsx").content.startswith(b"PK"), url


def test_foreign_keys_point_the_same_way_as_imports():
    order = {name: place for place, name in enumerate(settings.OWN_APPS)}
    for model in apps.get_models():
        for field in model._meta.fields:
            if field.related_model and (own := model._meta.app_config.name) in order:
                target = field.related_model._meta.app_config.name
                assert order[target] <= order[own], field
                assert (own, target) != ("auctions", "collateral"), field
