"""200 members that must bid in an open auction, beside a drafted batch of swaps and bonds."""

from datetime import timedelta

from django.test import override_settings

from auctions.models import Auction, Invitation
from dmp.members.models import Role
from dmp.users.models import User
from drills.world.feed import feed
from tests import markets, world

CODES = [f"M{number:03}" for number in range(197)]
BIDDING = CODES[:40]


def seed():
    book = markets.everything()
    recent = book.today() - timedelta(days=10)
    feed(book, "members", ({"code": c, "name": f"{c} Example", "type": "general"} for c in CODES))
    feed(book, "contributions", ({"member": code, "amount": 150_000} for code in CODES))
    own = [{"member": code, "group": "PEQ01"} for code in CODES]
    feed(book, "licences", own)
    feed(book, "margins", (each | {"amount": 9000 + 40 * n} for n, each in enumerate(own)))
    feed(book, "activity", (e | {"date": recent, "transactions": 50, "volume": 9000} for e in own))
    agent = world.add_user("agent")
    Role.objects.bulk_create(
        Role(member=each, user=agent, kind="bidder")
        for each in book.members.filter(code__in=BIDDING)
    )
    Role.objects.filter(kind="coordinator").update(phone="+44 20 7946 0123")
    User.objects.filter(username="ash-lead").update(name="Ash default desk")
    with override_settings(ALLOWED_HOSTS=["*"]):
        _auction(book)
    return book


def _auction(book):
    staff = world.Staff()
    case = staff.declare()
    terms = {"units": 100, "max_spread": 100_000_000}
    drafted = staff.post(staff.portfolio(case), "auctions/", **terms)
    staff.approved(drafted, "open/")
    agent = world.Api("agent")
    for number, each in enumerate(Invitation.objects.filter(firm__code__in=BIDDING)):
        # The last of them asks for the earth, and is needed to sell every unit.
        premium = 20_000_000 if each.code == BIDDING[-1] else 1000 + 137 * number
        line = {"units": 4 if number < 19 or premium > 1e6 else 1}
        agent.post(each, "bids/", lines=[line | {"bid": -premium, "ask": premium}])

    staff.post(case, "batches/", risk_parameter_1=5000, reserve_1=None, reserve_2=None)
    assert Auction.objects.filter(batch__isnull=False).count() == 2
