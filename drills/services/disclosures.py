"""Disclosures that were uploaded, the drills on them, and a member's own what-if."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from auctions.rulebooks import SECTION as AUCTIONS
from dmp.audit.services import record, record_aside
from dmp.books.models import Book
from dmp.core.documents import Json, money_at
from dmp.core.errors import Forbidden, Invalid, Refused
from dmp.core.words import counted
from dmp.rulebooks import catalogue
from dmp.users.models import User
from drills.models import Disclosure, Drill
from drills.rules.disclosures.exposure import Membership, Others
from drills.rules.disclosures.layers import waterfall_changes
from drills.rules.disclosures.likeness import likeness_of
from drills.rules.disclosures.reading import read_disclosure
from drills.rules.scenario import read_scenario
from drills.services import control
from waterfall.rulebooks import SECTION as WATERFALL

DEFAULTERS = ("XENON", "YTTRIUM")
MOST_FUNDS_PER_USER = 500


def visible(user: User) -> QuerySet[Disclosure]:
    """Staff's uploads are for everyone. A member's show which CCPs it studies, and are its own."""
    return Disclosure.objects.filter(Q(is_shared=True) | Q(uploaded_by=user))


def upload(by: User, name: str, content: bytes, options: Mapping[str, str]) -> list[Disclosure]:
    """A fund that the user has already, with the same figures, is not added again."""
    funds, remarks = read_disclosure(content, options)
    with transaction.atomic():
        known = {each.fund: each for each in visible(by)}
        new = [each for each in funds if each not in known]
        if not by.is_staff and len(new) + by.disclosures.count() > MOST_FUNDS_PER_USER:
            raise Refused(f"You can keep {MOST_FUNDS_PER_USER} funds. Remove some first.")
        for fund in new:
            known[fund] = by.disclosures.create(
                is_shared=by.is_staff,
                uploaded_at=timezone.now(),
                file_name=name[:200],
                figures=fund.as_json(),
                remarks=remarks,
            )
        if new:
            _audit(by, "disclosure.uploaded", f"Read {counted(len(new), 'fund')} from {name}.")
    return [known[each] for each in funds]


def check_removable(by: User, disclosure: Disclosure) -> None:
    if not (by.manages_defaults if disclosure.is_shared else by == disclosure.uploaded_by):
        raise Forbidden("Only staff can remove a disclosure that staff uploaded.")


@transaction.atomic
def remove(by: User, disclosure: Disclosure) -> None:
    """Drills keep their own copy of its figures."""
    check_removable(by, disclosure)
    if Disclosure.objects.filter(pk=disclosure.pk).delete()[0]:
        _audit(by, "disclosure.removed", f"Removed the disclosure of {disclosure}.")


def _audit(by: User, action: str, text: str) -> None:
    if by.is_staff:
        record(Book.live(), by, action, text)
    else:
        done = action.rpartition(".")[2].capitalize()
        record_aside(Book.live(), by, action, f"{done} a disclosure, for their own use.")


def start_drill(
    by: User,
    disclosure: Disclosure,
    *,
    rulebook: str,
    defaulters: int,
    portfolios: Sequence[str],
    staff: str,
    sweep: bool,
    seed: int,
) -> Drill:
    who = "The largest member" if defaulters == 1 else "The two largest members"
    scenario: Json = {
        "title": f"{who} of {disclosure}"[:150],
        "seed": seed,
        "ccp": {
            "source": "disclosure",
            "figures": disclosure.figures,
            "rulebook": rulebook,
            "sweep": sweep,
        },
        "defaults": [{"name": name, "portfolios": portfolios} for name in DEFAULTERS[:defaulters]],
        "timetable": {"staff": staff},
    }
    return control.start(by, read_scenario("", scenario))


def rulebooks() -> list[str]:
    """Only those that ship, since members must not read the CCP's drafts."""
    return catalogue.shipped_codes("process")


def membership(
    disclosure: Disclosure, contribution: Decimal, rulebook: str, others: Others
) -> Membership:
    """Nothing of it is stored or logged."""
    if rulebook not in rulebooks():
        raise Invalid.at("rulebook", f"must be one of {', '.join(rulebooks())}")
    if contribution <= 0:
        raise Invalid.at("contribution", "must be above 0")
    ccp, auctions = likeness_of(disclosure.fund), AUCTIONS.shipped(rulebook)
    changes = waterfall_changes(ccp, WATERFALL.shipped(rulebook), auctions.classes_given())
    own = money_at("contribution", contribution, ccp.fund.currency)
    return Membership(ccp, own, WATERFALL.shipped(rulebook, changes), auctions.non_bidders, others)
