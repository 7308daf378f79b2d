"""The demo: a fictional CCP with a default under way, a finished drill, and a practice drill."""

import json
import secrets
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from random import Random

from django.conf import settings
from django.contrib.auth.hashers import make_password

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.committees.services import fill_seat
from dmp.core.errors import Refused
from dmp.members.models import Margin, Role
from dmp.users.models import User
from drills import demo_case, terminal
from drills.models import Drill
from drills.rules.market import seen_from
from drills.rules.scenario import Ccp, Default, historical_shocks, read_scenario, shipped_text
from drills.services import building, control
from drills.services.autopilot import Autopilot, next_turn
from drills.world import firms, markets
from drills.world.defaulters import Defaulter
from drills.world.feed import feed, fictional_iban
from waterfall.models import SettlementDetails
from waterfall.services.sizing import last_quarter

KIND, ROLE = User.Kind, Role.Kind
LOGINS = {
    "manager": (KIND.STAFF, "", "CCP staff"),
    "approver": (KIND.STAFF, "", "CCP staff, for second approvals"),
    "auditor": (KIND.AUDITOR, "", "reads everything, changes nothing"),
    "alder-bidder": (ROLE.BIDDER, "ALDER", "has an invitation to bid, and can practise"),
    "aspen-bidder": (ROLE.BIDDER, "ASPEN", "bids for ASPEN"),
    "beech-bidder": (ROLE.BIDDER, "BEECH", "bids for BEECH"),
    "alder-advisor": (ROLE.MARKET_ADVISOR, "ALDER", "sits on the committees"),
    "alder-coordinator": (ROLE.COORDINATOR, "ALDER", "keeps ALDER's people and forms"),
}


def load_live_ccp(book: Book, members: int = 40, *, with_yarrow: bool = False) -> None:
    """Its last member, XENON, has a book that today's market has gone against. So has YARROW."""
    today = book.today()
    book.ccp_name = "Example Clearing"
    book.save(update_fields=["ccp_name"])
    dice = Random(1)
    home = markets.home_of(book)
    moves = seen_from(book.currency, historical_shocks()["2020-03"])
    markets.add_groups(book)
    firms.add_members(book, Ccp(members=members - 1), today, dice)
    markets.open_markets(book, today, 1)
    firms.add_hedgers(book)
    totals: dict[str, float] = {}
    for label, amount in Margin.objects.filter(group__book=book).values_list(
        "account__label", "amount"
    ):
        totals[label] = totals.get(label, 0) + float(amount)
    feed(
        book,
        "collateral",
        (
            row
            for label, margin in totals.items()
            for row in firms.collateral_rows(label, margin * 1.1, home)
        ),
    )
    far = markets.contracts(home).far
    held = (
        far.row(today, label, round(margin * dice.gauss(0, 1.2) / 1e4 / home.scale))
        for label, margin in totals.items()
    )
    feed(book, "positions", held)
    Defaulter(book, Default(name="XENON"), today, moves, dice).create()
    if with_yarrow:
        demo_case.Yarrow(book, demo_case.PLAN, today, moves, Random(2)).create()
    markets.move_market(book, moves)
    days = [book.calendar.add(last_quarter(today)[1], -n) for n in range(1, 6)]
    stress = (
        {
            "date": day,
            "scenario": name,
            "member": label.partition("/")[0],
            "account": "HOUSE",
            "kind": "proprietary",
        }
        | {"loss": round(margin * dice.uniform(0.3, 1.5)), "margin": round(margin)}
        for day in days
        for name in ("up", "down")
        for label, margin in totals.items()
    )
    feed(book, "stress", stress)
    _open_bank_accounts(book)


def _open_bank_accounts(book: Book) -> None:
    """As if they had always been there, so nobody is told of a change."""
    SettlementDetails.objects.bulk_create(
        SettlementDetails(
            book=book,
            member=firm,
            holder=firm.name if firm else book.ccp_name,
            iban=fictional_iban(number),
            approved_at=book.now(),
        )
        for number, firm in enumerate([None, *book.members.clearing()], 1)
    )


def _add_users(book: Book, hashes: Iterable[str]) -> None:
    for (username, (kind, firm, _)), hashed in zip(LOGINS.items(), hashes, strict=True):
        user = User(
            username=username, email=f"{username}@demo.example", kind=KIND.MEMBER if firm else kind
        )
        user.password = hashed
        user.save()
        if firm:
            user.roles.create(member=book.members.get(code=firm), kind=kind)


def _seat_committees(book: Book) -> None:
    person, deputy = (User.objects.get(username=f"alder-{n}") for n in ("advisor", "coordinator"))
    firm = book.members.get(code="ALDER")
    for group in book.groups.filter(code__in=firms.MAIN_GROUPS):
        fill_seat(deputy, firm, group, person, deputy, **firms.SEAT_PAPERS)


def prepare() -> str:
    """Loads whatever is missing, and gives the logins."""
    book = Book.live()
    stored = settings.DATA_DIR / "demo-logins.json"
    if not book.members.exists() and not User.objects.filter(is_simulated=False).exists():
        print("Loading a fictional CCP and playing a first drill...", flush=True)
        passwords = {name: secrets.token_urlsafe(12) for name in LOGINS}
        with ThreadPoolExecutor(1) as hashing, writing(book):
            # Hashing is slow by design, so it runs beside the loading.
            hashes = hashing.map(make_password, passwords.values())
            load_live_ccp(book, with_yarrow=True)
            stored.touch(mode=0o600)
            stored.write_text(json.dumps(passwords))
            _add_users(book, hashes)
            _seat_committees(book)
        finished = terminal.play(read_scenario(shipped_text("basic")))
        for role in Role.objects.filter(member__book=book):
            finished.book.members.get(code=role.member.code).roles.create(
                user=role.user, kind=role.kind
            )
    if not stored.exists():
        raise Refused(
            "This database holds data that is not the demo's. Set DMP_DATA_DIR to a new folder."
        )
    trainee = User.objects.get(username="alder-bidder")
    if not Drill.objects.filter(trainee=trainee, state=Drill.State.RUNNING).exists():
        scenario = control.practice_scenario(book.members.get(code="ALDER"))
        practice = building.create(None, scenario, trainee=trainee)
        next_turn(practice, Autopilot(practice).play())
    demo_case.play(book)
    demo_case.keep_open(book)
    lines = [
        f"  {name:<18} {word}  {LOGINS[name][2]}"
        for name, word in json.loads(stored.read_text()).items()
    ]
    return "\n".join(["Logins:", *lines, f"The guide is at {settings.SITE_URL}/guide/"])
