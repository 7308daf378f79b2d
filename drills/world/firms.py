"""A fictional CCP's members, and the simulated people who act for firms."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from decimal import Decimal
from random import Random

from django.db import transaction

from auctions.models import HedgeInstrument
from collateral.models import Holding
from dmp.books.models import Book
from dmp.committees.models import Seat
from dmp.core.documents import Json
from dmp.members.models import Licence, Margin, Member, Role
from dmp.users.models import SIMULATED_PREFIX, User
from drills.rules.market import EURO_AREA, Home
from drills.rules.scenario import Ccp
from drills.world.feed import feed, feed_in_parts, fictional_lei
from drills.world.markets import COLLATERAL_BONDS, GROUPS, bond_cluster, home_of
from waterfall.access import resource_names
from waterfall.rules.sources import is_further

TREES = """
    Alder Aspen Beech Birch Cedar Cherry Chestnut Cypress Dogwood Ebony Elder Elm Fig Fir Ginkgo
    Hawthorn Hazel Hemlock Holly Hornbeam Juniper Larch Laurel Linden Magnolia Maple Myrtle Oak
    Olive Palm Pine Poplar Redwood Rowan Sequoia Spruce Sycamore Teak Walnut Willow
""".split()
MAIN_GROUPS = ("PFI01", "PBN01", "PEQ01", "PFX01", "CASH")
CLUSTERS = {"PFI01": tuple(EURO_AREA.curves)}
# Eurex Clearing's published amounts, for about 200 members.
OWN_RESOURCES = {"dedicated": 143e6, "second_dedicated": 57e6, "further_dedicated": 300e6}
FURTHER_RESOURCE = 100e6
HEDGERS = 6
SURVEYED_LOTS = 8000
MEMBERS_COVER = Decimal("1.1")
SEAT_PAPERS = {"cvs": "Example CVs", "agreement": "Example agreement"}


def names(count: int) -> list[str]:
    return [
        TREES[n % len(TREES)] + (str(n // len(TREES) + 1) if n >= len(TREES) else "")
        for n in range(count)
    ]


def member_rows(count: int, named: Mapping[str, str] | None = None) -> list[Json]:
    """The `named` firms come first."""
    named = named or {}
    fictional = (
        (name.upper(), f"{name} Example {'Bank' if number % 3 else 'Markets'}")
        for number, name in enumerate(names(count))
    )
    firms = [*named.items(), *(each for each in fictional if each[0] not in named)]
    return [
        {
            "code": code,
            "name": name,
            "lei": fictional_lei(number),
            "type": "individual" if number % 4 == 3 else "general",
            "corporate_group": "Example Holdings" if number in (4, 5) else "",
        }
        for number, (code, name) in enumerate(firms[:count])
    ]


def add_members(book: Book, ccp: Ccp, start: date, dice: Random) -> None:
    feed_in_parts(book, "members", member_rows(ccp.members, ccp.named))
    home = home_of(book)
    totals = add_business(book, [group[0] for group in GROUPS], start, dice)
    feed_in_parts(
        book,
        "contributions",
        ({"member": c, "amount": contribution(m, home)} for c, m in totals.items()),
    )
    further = dict.fromkeys(filter(is_further, resource_names(book)), FURTHER_RESOURCE)
    scaled = {
        source: round(amount * ccp.members / 200, -5) * home.scale
        for source, amount in (OWN_RESOURCES | further).items()
    }
    feed(
        book,
        "own_resources",
        ({"source": source, "amount": amount} for source, amount in scaled.items()),
    )


def contribution(margin: float, home: Home) -> float:
    return max(round(margin * 0.07, -5), 5e6 * home.scale)


def add_business(book: Book, groups: list[str], start: date, dice: Random) -> dict[str, float]:
    """Licences, margins and recent activity. Gives each member's total margin."""
    rows: list[Json] = []
    totals: dict[str, float] = {}
    home = home_of(book)
    clusters = CLUSTERS | {"PFI01": tuple(home.curves)}
    for number, member in enumerate(book.members.clearing()):
        size = dice.lognormvariate(17.3, 0.7) * home.scale
        account = member.trading_account().label
        cleared = [
            g
            for g in groups
            if number < HEDGERS or dice.random() < (0.8 if g in MAIN_GROUPS else 0.25)
        ]
        own: list[Json] = [
            {
                "member": member.code,
                "group": g,
                "cluster": c,
                "amount": round(size * dice.uniform(0.4, 1.8), -4),
                "label": account,
            }
            for g in cleared
            for c in clusters.get(g, ("",))
        ]
        totals[member.code] = sum(row["amount"] for row in own)
        rows += own
    record_business(book, rows, start, dice)
    return totals


def record_business(book: Book, rows: list[Json], start: date, dice: Random) -> None:
    """Each row is a margin: its `member`, account `label`, `group`, `cluster` and `amount`."""
    feed(
        book,
        "licences",
        (
            {"member": m, "group": g}
            for m, g in dict.fromkeys((r["member"], r["group"]) for r in rows)
        ),
    )
    feed(
        book,
        "margins",
        (
            {"account": r["label"], **{k: r[k] for k in ("group", "cluster", "amount")}}
            for r in rows
        ),
    )
    recent = start - timedelta(days=7)
    activity = (
        {k: row[k] for k in ("member", "group", "cluster")}
        | {
            "date": recent,
            "transactions": dice.randint(12, 900),
            "volume": row["amount"] * 20,
            "margin": row["amount"],
        }
        for row in rows
    )
    feed(book, "activity", activity)


def add_hedgers(book: Book) -> None:
    codes = list(book.members.active().clearing().values_list("code", flat=True)[:HEDGERS])
    licences = Licence.objects.filter(
        group__book=book, group__code__in=("PFI01", "PEQ01"), member__code__in=codes
    )
    opt_ins = (
        {"member": member, "group": group, "agreement": "Example agreement"}
        for member, group in licences.order_by("pk").values_list("member__code", "group__code")
    )
    feed(book, "hedging_opt_ins", opt_ins)
    hedges = HedgeInstrument.objects.filter(instrument__book=book)
    feed(
        book,
        "liquidity_surveys",
        ({"member": c, "instrument": str(h), "lots": SURVEYED_LOTS} for c in codes for h in hedges),
    )
    cluster = bond_cluster(home_of(book))
    feed(book, "bond_sheets", ({"member": code, "cluster": cluster} for code in codes))


def collateral_rows(account: str, worth: float, home: Home = EURO_AREA) -> list[Json]:
    shares = {home.currency: 0.4, home.foreign: 0.1 / home.scale} | dict.fromkeys(
        COLLATERAL_BONDS, 0.19
    )
    return [
        {"account": account, "asset": asset, "quantity": round(worth * share, -3)}
        for asset, share in shares.items()
    ]


def cover_margins(book: Book) -> None:
    """Each account that has pledged nothing gets cash, so that no fictional member looks short."""
    totals: dict[int, Decimal] = defaultdict(Decimal)
    bare = Margin.objects.filter(group__book=book, account__collateral=None)
    for account, amount in bare.values_list("account", "amount"):
        totals[account] += amount
    Holding.objects.bulk_create(
        Holding(account_id=account, asset=book.currency, quantity=round(margin * MEMBERS_COVER))
        for account, margin in totals.items()
    )


def simulated(book: Book, name: str, kind: str = User.Kind.MEMBER) -> User:
    """Has no password, so nobody can sign in as it."""
    details = {"kind": kind, "is_simulated": True, "name": f"Simulated {name}", "password": "!"}
    username = f"{SIMULATED_PREFIX}{book.pk}.{name}"[:64]
    return User.objects.get_or_create(username=username, defaults=details)[0]


@transaction.atomic
def give_simulated_people(firm: Member) -> None:
    user = simulated(firm.book, firm.code)
    if firm.roles.filter(user=user).exists():
        return
    Member.objects.filter(pk=firm.pk).update(bids_need_approval=False, is_simulated=True)
    Role.objects.bulk_create(
        Role(member=firm, user=user, kind=kind)
        for kind in (Role.Kind.BIDDER, Role.Kind.COORDINATOR)
    )


def seat_committees(book: Book, firms: list[Member], groups: Collection[str] = MAIN_GROUPS) -> None:
    for firm in firms:
        person, deputy = (simulated(book, f"{firm.code}.{part}") for part in ("advisor", "deputy"))
        Role.objects.bulk_create(
            Role(member=firm, user=u, kind=Role.Kind.MARKET_ADVISOR) for u in (person, deputy)
        )
        papers = {"person": person, "deputy": deputy, **SEAT_PAPERS}
        for group in book.groups.filter(code__in=groups):
            Seat.objects.get_or_create(group=group, member=firm, defaults=papers)
