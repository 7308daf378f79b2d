"""Walks every route as every role. A new route is covered as soon as it is in the URL table."""

import io
import re
import zipfile
from collections.abc import Mapping
from itertools import product

import pytest
from django.apps import apps
from django.conf import settings
from django.contrib import admin
from django.db import transaction
from django.test import Client
from django.urls import URLResolver, get_resolver

from auctions.models import Auction
from auctions.services import batches
from dmp.users.models import User
from dmp.web.doors import Operation, doors, subjects
from drills.rules.scenario import read_scenario, shipped_text
from drills.services import building, sweep
from drills.world.feed import feed
from tests import markets
from tests.flows import Default
from tests.world import FUTURE, Api, add_user, rows, token_for, work_off
from waterfall.models import Call
from waterfall.services.calls import make_calls

SEALED = ("31337", "27182")
# What only BAY, or only its bidder, may read.
BAYS_OWN = ("BAY", "Bay Example", "bay@", "bay-lead", "77123", "Whose calendar")
PUBLIC = ("sign-in/", "health/", "ready/", "api/v1/schema/", "api/v1/docs/")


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

    markets.add_clients(book)
    add_user("bay2", firm="BAY")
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
    staff.fetch("/books/live/members/", "?export=xlsx&background=true", 202)
    sweep.start(User.objects.get(username="manager"), book, 5)
    work_off(book)
    building.create(None, read_scenario(shipped_text("basic")))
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


def every_url():
    urls = []
    for route in routes():
        names = re.findall(r"<(\w+)>", route)
        if not route.startswith(("admin/", "sign-in/reset/<", "api/v2/")):
            urls += [
                "/" + re.sub(r"<\w+>", "{}", route).format(*keys)
                for keys in product(*map(keys_for, names))
            ]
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
    return ["/admin/", *urls]


def readable(response):
    content = response.content
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        content = b"".join(map(archive.read, archive.namelist()))
    # Ids, hashes and tokens are random, and could hold any digits.
    return re.sub(
        r"[\w-]{30,}|\b[0-9a-f]{12}\b|\.\d{6}", "", content.decode(errors="replace")
    ).replace(",", "")


def visit(client, user, url):
    """Reads it, then tries it with an empty body. Nothing that this does is kept."""
    for send in (client.get, client.post):
        if user and url.startswith("/sign-out/"):
            return
        with transaction.atomic():
            response = send(url)
            transaction.set_rollback(True)
        yield send == client.post, response


@pytest.mark.long
def test_nobody_reads_a_sealed_price_or_another_members_data(busy, subtests):
    urls = every_url()
    for name in ("manager", "auditor", "ash", "ash-lead", "ash-advisor", "kit", "xen", None):
        with subtests.test(name or "anonymous"):
            walk(name, urls)


def walk(name, urls):
    client = Client()
    user = name and User.objects.get(username=name)
    if user:
        client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    opened = 0
    for url in urls:
        for posted, response in visit(client, user, url):
            text = readable(response)
            assert not [price for price in SEALED if price in text], url
            # A client chooses its replacement member from a list of names.
            if not (user and user.is_staff) and not (name == "kit" and url.endswith("/elect/")):
                assert not [secret for secret in BAYS_OWN if secret in text], url
            if not (user and user.is_active) and response.status_code == 200:
                assert url.lstrip("/").startswith(PUBLIC) or url.startswith("/sign-out/"), url
            if (
                name == "auditor"
                and posted
                and url.startswith("/api/")
                and response.status_code == 200
            ):
                assert url.endswith("/try/"), url
            opened += response.status_code == 200
    assert opened > {"manager": 300, "auditor": 150, "xen": 0, None: 0}.get(name, 10)


def test_the_walk_would_notice_a_price(busy):
    bay = Api("bay")
    assert SEALED[0] in readable(
        bay.fetch(bay.table("/books/live/", "open_auctions")[0]["auction"])
    )


def test_a_token_does_only_what_its_scope_allows(busy):
    reader = Api("manager", token=token_for("manager", "read"))
    for door in doors.values():
        if issubclass(door, Operation) and door.in_api and door.token_scope != "read":
            assert "scope is read" in reader.refused(
                "/" + re.sub(r"<\w+>", "1", door.route), status=403
            )


def test_every_page_exports_as_pdf_and_excel(busy, staff):
    for url in {
        re.sub(r"\d+", "1", each): each for each in every_url() if each.startswith("/api/v1/")
    }.values():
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
