"""A small live CCP with round numbers, and a client that works it through the API."""

from datetime import timedelta
from decimal import Decimal

from django.test import Client

from dmp.books.models import Book
from dmp.core.calendar import TARGET
from dmp.jobs import services as jobs
from dmp.users import tokens
from dmp.users.models import User
from drills.world.feed import feed
from drills.world.markets import add_groups

PASSWORD = "correct horse battery"
FUTURE = "FUT 20301220"
MARGINS = {"ASH": 500_000, "BAY": 300_000, "COB": 200_000, "XEN": 2_000_000}


def add_user(name, kind="member", firm=None, role="bidder", group=None):
    user = User.objects.filter(username=name).first()
    if user is None:
        user = User(username=name, kind=kind, email=f"{name}@firm.example")
        user.set_password(PASSWORD)
        user.save()
    if firm:
        book = Book.live()
        group = group and book.groups.get(code=group)
        user.roles.create(member=book.members.get(code=firm), kind=role, group=group)
    return user


def rows(columns, *values):
    return [dict(zip(columns.split(), row, strict=True)) for row in values]


def add_business(book, group, cluster=""):
    """ASH, BAY and COB must bid; DOG is licensed but idle; XEN will default."""
    recent = book.today() - timedelta(days=10)
    feed(book, "licences", ({"member": code, "group": group} for code in [*MARGINS, "DOG"]))
    own = [{"member": code, "group": group, "cluster": cluster} for code in MARGINS]
    feed(book, "margins", (each | {"amount": MARGINS[each["member"]]} for each in own))
    feed(
        book,
        "activity",
        (
            each | {"date": recent, "transactions": 50, "volume": MARGINS[each["member"]]}
            for each in own
        ),
    )


def set_prices(book, prices):
    """By instrument: at the last margin call met, and today."""
    days = (TARGET.add(book.today(), -5), book.today())
    quotes = (zip(days, pair, strict=True) for pair in prices.values())
    feed(
        book,
        "prices",
        (
            {"instrument": code, "date": day, "price": price}
            for code, own in zip(prices, quotes, strict=True)
            for day, price in own
        ),
    )


def build_ccp(*, positions=True):
    book, codes = Book.live(), [*MARGINS, "DOG"]
    add_groups(book)
    feed(
        book,
        "members",
        ({"code": code, "name": f"{code.title()} Example", "type": "general"} for code in codes),
    )
    add_business(book, "PEQ01")
    feed(book, "contributions", ({"member": code, "amount": 1_000_000} for code in codes))
    feed(
        book,
        "own_resources",
        rows("source amount", ("dedicated", 500_000), ("further_dedicated", 1_000_000)),
    )
    feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "EUR", 2_000_000)))
    feed(
        book,
        "products",
        rows("code group currency multiplier margining", ("FUT", "PEQ01", "EUR", 10, "futures")),
    )
    if positions:
        hold_futures(book, {"XEN/HOUSE": 10_003, "ASH/HOUSE": -6_003, "BAY/HOUSE": -4_000})
        set_prices(book, {FUTURE: (1000, 950)})
    for name in ("manager", "approver"):
        add_user(name, "staff")
    add_user("auditor", "auditor")
    for code in codes:
        add_user(code.lower(), firm=code)
        add_user(f"{code.lower()}-lead", firm=code, role="coordinator")
    return book


def hold_futures(book, quantities):
    feed(
        book,
        "positions",
        rows(
            "account product expiry quantity",
            *((a, "FUT", "2030-12-20", q) for a, q in quantities.items()),
        ),
    )


def work_off(book):
    """What a worker would do, long jobs included."""
    book.refresh_from_db()
    while job := jobs.due(book).filter(jobs.unheld("leased_until")).first():
        jobs.run(job.pk)
        book.refresh_from_db()


def token_for(name, scope="write"):
    return tokens.issue(User.objects.get(username=name), name="test", scope=scope, days=300)


def amount(money):
    return Decimal(money["amount"])


class Api:
    """Takes page paths or API paths. Any other status than the one expected fails the test."""

    def __init__(self, name, client=None, token=None):
        self.client, self.name = client or Client(), name
        self.headers = {"Authorization": f"Bearer {token or token_for(name)}"}

    def path(self, url):
        url = (
            url["url"] if isinstance(url, dict) else getattr(url, "get_absolute_url", lambda: url)()
        )
        return url if url.startswith("/api/") else f"/api/v1{url}"

    def send(self, url, body):
        return self.client.post(url, body, "application/json", headers=self.headers)

    def fetch(self, url, tail="", status=200):
        response = self.client.get(self.path(url) + tail, headers=self.headers)
        assert response.status_code == status, response.content[:600]
        return response

    def get(self, url, tail="", status=200):
        return self.fetch(url, tail, status).json()

    def table(self, url, key, tail=""):
        return self.get(url, tail)[key]["results"]

    def post(self, url, /, tail="", status=200, **body):
        response = self.send(self.path(url) + tail, body)
        assert response.status_code == status, response.content[:600]
        return response.json()

    def refused(self, url, tail="", status=409, **body):
        return self.post(url, tail, status, **body)["detail"]


class Staff(Api):
    def __init__(self, api=Api):
        self.own, self.second = api("manager"), api("approver")
        vars(self).update(vars(self.own))
        self.send = self.own.send

    def approved(self, url, tail="", **body):
        """Asks, has the second person approve, and gives what came of it."""
        return self.second.post(self.post(url, tail, **body), "approve/")

    def declare(self, member="XEN"):
        return self.approved(
            "/books/live/defaults/", member=member, grounds="Unpaid", regulator_notice="Told"
        )

    def portfolio(self, case, group="PEQ01"):
        return next(
            row["group"] for row in self.table(case, "groups") if row["group"]["text"] == group
        )
