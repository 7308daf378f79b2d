"""A CCP taken through every kind of step, with each `/api/v1/` route tried by each role on the way.

It runs on 0.1.0 too, which is how that release's answers were recorded.
"""

import re
from collections.abc import Mapping
from itertools import product

from axes.models import AccessAttempt
from django.db import transaction

from dmp.users.models import User
from dmp.web.doors import subjects
from drills.models import Drill
from drills.rules.scenario import read_scenario, shipped_text
from drills.services import sweep
from drills.terminal import play
from drills.world.feed import feed
from tests import markets
from tests.releases.bodies import bodies
from tests.releases.shapes import Shapes
from tests.world import FUTURE, Api, add_user, hold_futures, rows, set_prices, work_off

ROLES = {
    "staff": ("manager", "approver"),
    "auditor": ("auditor",),
    "bidder": ("bay", "cob"),
    "coordinator": ("bay-lead", "ash-lead"),
    "business_manager": ("bay-manager",),
    "market_advisor": ("ash-advisor",),
    "client": ("kit",),
}
OBJECTS_READ = 3
BONDS = {"format": "bond", "cluster": markets.CLUSTER, "units": 10, "risk_parameter": 9}
NO_MARKET = {"no_hedge_reason": "No market", "no_sale_reason": "No buyer"}


class Tour:
    """`routes` are the roles to try, by method and route."""

    def __init__(self, default, routes):
        self.default, self.staff, self.book = default, default.staff, default.book
        self.routes, self.shapes, self.refusals = routes, Shapes(), {}

    def urls(self, route, user):
        options = []
        for name in re.findall(r"<(\w+)>", route):
            found = subjects[name].visible(user)
            if isinstance(found, Mapping):
                options.append([key for key in ("members", "auctions") if key in found])
            else:
                ordered = found if found.ordered else found.order_by("pk")
                options.append([getattr(each, subjects[name].by) for each in ordered[:12]])
        return ["/api/v1/" + re.sub(r"<\w+>", "{}", route).format(*k) for k in product(*options)]

    def visit(self, only=""):
        """Nothing that this does is kept."""
        for role, names in ROLES.items():
            for user in User.objects.filter(username__in=names, is_active=True):
                api = Api(user.username)
                for name, roles in self.routes.items():
                    if role in roles and re.search(only, name):
                        method, route = name.split()
                        urls = self.urls(route, user)
                        if method == "POST":
                            self.write(api, name, role, urls)
                        elif user.username == names[0]:
                            self.read(api, name, role, urls)

    def read(self, api, name, role, urls):
        for url in dict.fromkeys([*urls[: OBJECTS_READ - 1], *urls[-1:]]):
            answer = api.client.get(url, headers=api.headers)
            if answer.status_code == 200:
                is_page = "Content-Disposition" not in answer and "json" in answer["Content-Type"]
                self.shapes.add(name, role, answer.json() if is_page else {"file": True})

    def write(self, api, name, role, urls):
        for url, body in product(urls, bodies(name.split()[1], self.default)):
            if role in self.shapes.kinds[name]:
                return
            with transaction.atomic():
                answer = api.send(url, body)
                transaction.set_rollback(True)
            if answer.status_code == 200:
                self.shapes.add(name, role, answer.json())
            else:
                self.refusals.setdefault((name, role), set()).add(answer.content[:200].decode())

    def run(self):
        for leg in (self.peace, self.first_hours, self.bidding, self.failure, self.sharing):
            leg()
        self.drills()
        return {name: roles for name, roles in self.shapes.as_json().items() if roles}

    def peace(self):
        book, staff = self.book, self.staff
        for add in (markets.add_swaps, markets.add_bonds, markets.add_clients):
            add(book)
        markets.add_short_sale(book)
        feed(book, "fx_rates", [{"date": book.today(), "currency": "USD", "rate": 1}])
        feed(book, "collateral", rows("account asset quantity", ("XEN/HOUSE", "USD", 200)))
        feed(book, "sensitivities", [{"instrument": FUTURE, "factor": "EQUITY", "value": 95}])
        for name, firm, role in (
            ("bay2", "BAY", "bidder"),
            ("bay-manager", "BAY", "business_manager"),
            ("ash-advisor", "ASH", "market_advisor"),
        ):
            add_user(name, firm=firm, role=role)
        bay = book.members.get(code="BAY")
        staff.approved(bay, "forms/", **bodies("firms/<firm>/forms/", self.default)[0])
        staff.post("/books/live/imports/members/", text="code,name,type\nZED,Zed,general")
        stress = (("2025-12-01", "Crash", code, "HOUSE", "proprietary", 9e7, 0) for code in "AB")
        columns = "date scenario member account kind loss margin"
        names = {"A": "ASH", "B": "BAY"}
        feed(book, "stress", (r | {"member": names[r["member"]]} for r in rows(columns, *stress)))
        self.pledge_a_bond()
        ambiguous = f"date;currency;rate\n{book.today()};GBP;1.121"
        staff.post("/books/live/imports/fx_rates/", text=ambiguous, status=400)
        Api("bay-manager").post(bay, "trading/bond-sheet/", cluster=markets.CLUSTER, listed=True)
        AccessAttempt.objects.create(username="ash", failures_since_start=9)
        book.instruments.create(code="LOOSE", type="bond", currency="EUR", multiplier=1)
        staff.post("/books/live/fund/sizings/")
        staff.post("/books/live/collateral/value/")
        work_off(book)
        self.visit("POST")
        seat = bodies("firms/<firm>/seats/fill/", self.default)[0]
        Api("bay-lead").post(bay, "seats/fill/", **seat)
        dog = book.members.get(code="DOG")
        staff.post(dog, "resign/")
        self.visit("/flat/|liability|fund/$")
        staff.post(dog, "flat/", flat_on=str(book.today()))
        self.visit("/refund/")

    def pledge_a_bond(self):
        """Rated below AAA, and more than the limits allow."""
        book, isin, issuer = self.book, markets.REPO_BOND, "Example Treasury"
        self.staff.approved("/books/live/rulebooks/choose/", process="eurex", collateral="ecc")
        book.refresh_from_db()
        feed(book, "issuers", rows("name country sp", (issuer, "DE", "AA")))
        columns = "isin issuer currency maturity coupon"
        feed(book, "securities", rows(columns, (isin, issuer, "EUR", "2027-03-03", 0)))
        feed(book, "collateral_prices", rows("isin date model", (isin, book.today(), 100)))
        pledged = ((f"{code}/HOUSE", isin, 1e6) for code in ("ASH", "BAY"))
        feed(book, "collateral", rows("account asset quantity", *pledged))

    def first_hours(self):
        default, staff = self.default, self.staff
        staff.get(default.case)
        self.visit("/convene/")
        with transaction.atomic():
            markets.add_business(self.book, "PFX01")
            self.visit("<case>/margins/")
            staff.approved(default.case, "margins/", reason="A new group")
            self.visit("/close-empty/")
            transaction.set_rollback(True)
        meeting = staff.post(default.group("PFI01"), "committee/convene/")
        staff.post(meeting, "minutes/", text="Hedge", is_recommendation=True, units=10)
        staff.post(default.group("PFI01"), "hedges/", cluster="EUR")
        default.draft("PBN01", **BONDS)
        self.visit()
        [kit, omnibus] = (row["account"] for row in self.clients())
        staff.post(kit, "elect/", replacement="BAY")
        self.visit("porting/")
        staff.post(kit, "answer/", answer="accept", cover=20_000)
        self.visit("/port/")
        staff.post(meeting, "attendance/", person="bay2")
        self.visit("meetings/")
        for client in (kit, omnibus):
            staff.post(client, "terminate/")

    def clients(self):
        return self.staff.table(self.default.case, "client_accounts", "porting/")

    def bidding(self):
        default, staff = self.default, self.staff
        self.auction = auction = default.open()
        invitation = default.bid("bay", (4, -20_000, 20_000))
        Api("bay").post(invitation, "questions/", text="Whose calendar?")
        staff.post(auction, "notices/", text="Mind the signs")
        bay = self.book.members.get(code="BAY")
        Api("bay-lead").post(bay, "confirm/", bids_need_approval=True)
        self.visit("POST invitations")
        default.bid("bay", (5, -20_000, 20_000))
        self.visit("auctions/|invitations/|questions/|books/<book>/$")
        default.close()
        self.visit("auctions/|invitations/")
        request = staff.post(auction, "award/")
        self.visit("approvals/")
        staff.second.post(request, "approve/")
        self.visit("auctions/")

    def fail(self, draft):
        auction = self.staff.approved(draft, "open/")
        self.default.close()
        self.staff.post(auction, "reject/", reason="No bids")

    def failure(self):
        default, staff = self.default, self.staff
        swaps, shares = default.group("PFI01"), self.group_of(markets.SHARE)
        self.fail(default.draft("PFI01", format="single_unit", cluster="EUR"))
        closes_at = default.clock.later(hours=1)
        self.fail(staff.post(shares, "quotes/", closes_at=closes_at, instrument=markets.SHARE))
        self.visit("POST (portfolios|hedges)")
        staff.post(shares, "cash-settle/", instrument=markets.SHARE)
        staff.approved(staff.post(swaps, "hedges/", cluster="EUR"), "assign/")
        self.fail(default.draft("PFI01", format="single_unit", cluster="EUR"))
        self.visit("/allocation/")
        staff.approved(swaps, "allocation/", cluster="EUR")
        set_prices(self.book, {FUTURE: (1000, 1030)})
        staff.approved(default.group(), "cash-settlement/", **NO_MARKET)
        for row in staff.table(default.case, "auctions", "auctions/"):
            if row["state"] == "Draft":
                staff.post(row["auction"], "cancel/", reason="Not needed")
        bonds = self.group_of(markets.BOND)
        with transaction.atomic():
            markets.add_repo(self.book, "cash_taker")
            self.visit("/repo/|<portfolio>/$|positions/$")
            transaction.set_rollback(True)
        self.fail(default.draft("PBN01", **BONDS))
        staff.post(bonds, "sales/", instrument=markets.BOND, price=98, reference="On exchange")
        self.visit("/close")
        for row in staff.table(default.case, "groups"):
            staff.post(row["group"], "close/")

    def group_of(self, isin):
        return self.default.group(self.book.instruments.get(code=isin).group.code)

    def sharing(self):
        default, staff = self.default, self.staff
        holding = subjects["holding"].visible(User.objects.get(username="manager"))
        cash = holding.filter(account__label="XEN/HOUSE").last()
        sale = bodies("holdings/<holding>/sales/", default)[0]
        staff.post(f"/holdings/{cash.pk}/sales/", **sale)
        run = default.run()
        self.visit("POST (runs|portfolios|holdings)|runs/|waterfall/")
        for code in ("PEQ01", "PFI01"):
            staff.post(default.group(code), "invoices/")
        staff.approved(run, "book/")
        staff.post(default.case, "cash/results/")
        staff.post(default.case, "cash/items/", **bodies("cases/<case>/cash/items/", default)[0])
        default.clock.skip(days=5)
        self.visit()
        default.clock.skip(days=30)
        self.visit("/replenishment/")
        for penalty in subjects["penalty"].visible(User.objects.get(username="manager"))[:1]:
            staff.post(f"/invoices/{penalty.pk}/paid/")
        staff.approved(default.case, "recoveries/", amount=20_000_000, reason="The estate")
        self.visit("POST cases|afterwards|estate|liability|statements")
        staff.post(f"/holdings/{cash.pk}/sales/", **sale | {"reference": "The rest"})
        default.book_loss()
        self.visit("/estate/")

    def drills(self):
        manager = User.objects.get(username="manager")
        hold_futures(self.book, {"ASH/HOUSE": 1_000_000})
        started = sweep.start(manager, self.book, 5)
        self.visit("POST sweeps")
        self.staff.post(started, "cancel/")
        self.visit("POST sweeps")
        self.staff.post(started, "resume/")
        work_off(self.book)
        play(read_scenario(shipped_text("basic"), {"ccp": {"members": 6}}))
        self.staff.post("/drills/start/", **bodies("drills/start/", self.default)[0])
        drill = Drill.objects.order_by("pk").last()
        work_off(drill.book)
        finding = bodies("drills/<drill>/findings/", self.default)[0]
        self.staff.post(drill, "findings/", **finding)
        self.visit("drill|sweep|scorecard|guide|jobs|books/$")
        Drill.objects.filter(pk=drill.pk).update(state=Drill.State.STOPPED)
        self.visit("<drill>/resume/")
