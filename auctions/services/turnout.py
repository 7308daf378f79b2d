"""Who has bid in some auctions, and whom to ring. It never reads a bid's content, and its queries
do not grow with the firms, the bids or the lots."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple
from uuid import UUID

from auctions.models import Auction, Invitation, PendingBid, Submission
from dmp.members.access import LEADS
from dmp.members.models import Role


class Stage(IntEnum):
    """How far a firm has come. The lowest needs a call most."""

    WITHDREW = 0
    NOT_OPENED = 1
    OPENED = 2
    DOWNLOADED = 3
    AWAITS_APPROVAL = 4
    # Its client's or agent's units count toward its minimum, and may or may not meet it.
    BID_BY_ANOTHER = 5
    HAS_BID = 6


class Latest(NamedTuple):
    withdrawn: bool
    channel: str


def latest_bids(auctions: Iterable[UUID]) -> dict[UUID, Latest]:
    """By invitation. They come in the order of their stamps, so each firm's last one stands."""
    sent = Submission.objects.filter(auction__in=auctions)
    rows = sent.values_list("invitation", "withdrawn", "channel")
    return {id: Latest(withdrawn, channel) for id, withdrawn, channel in rows}


def with_a_bid(latest: Mapping[UUID, Latest]) -> set[UUID]:
    return {id for id, own in latest.items() if not own.withdrawn}


def own_stage(invitation: Invitation, withdrawn: bool | None) -> Stage:
    """By the firm's own steps alone. `withdrawn` is of its latest bid, and None if it sent none."""
    if withdrawn is not None:
        return Stage.WITHDREW if withdrawn else Stage.HAS_BID
    if invitation.downloaded_at:
        return Stage.DOWNLOADED
    return Stage.OPENED if invitation.opened_at else Stage.NOT_OPENED


class Contact(NamedTuple):
    name: str
    phone: str
    email: str
    # None for every group.
    group: int | None
    is_active: bool


@dataclass(frozen=True)
class FirmToRing:
    """A firm that must bid and has not, with each invitation that it has left unanswered."""

    invitations: Sequence[Invitation]
    stage: Stage
    contacts: Sequence[Contact]

    @property
    def units(self) -> int:
        return sum(each.min_units for each in self.invitations)


class Turnout:
    def __init__(self, auctions: Sequence[Auction]) -> None:
        self.auctions = {each.pk: each for each in auctions}

    @cached_property
    def invited(self) -> list[Invitation]:
        own = Invitation.objects.filter(auction__in=self.auctions).taking_part()
        found = list(own.select_related("firm", "via").order_by("firm__code", "auction__number"))
        for each in found:
            each.auction = self.auctions[each.auction_id]
        return found

    def apart(self) -> "tuple[Turnout, Turnout] | None":
        """In a drill that has both: the seats that people hold, and the simulated ones."""
        people, simulated = Turnout([]), Turnout([])
        for own in (people, simulated):
            own.auctions, own.latest = self.auctions, self.latest
            own.invited = [e for e in self.invited if e.is_simulated == (own is simulated)]
        return (people, simulated) if people.invited and simulated.invited else None

    @cached_property
    def latest(self) -> dict[UUID, Latest]:
        return latest_bids(self.auctions)

    @cached_property
    def contacts(self) -> dict[int, list[Contact]]:
        """By firm: its coordinators, then their deputies."""
        firms = Invitation.objects.filter(auction__in=self.auctions).values("firm")
        leads = Role.objects.filter(member__in=firms, kind__in=LEADS).select_related("user")
        found = defaultdict(list)
        for role in leads:
            user = role.user
            name = user.name or str(user)
            found[role.member_id].append(
                Contact(name, role.phone, user.email, role.group_id, user.is_active)
            )
        return found

    @cached_property
    def _awaiting_approval(self) -> set[UUID]:
        waiting = PendingBid.objects.waiting().filter(invitation__auction__in=self.auctions)
        return set(waiting.values_list("invitation", flat=True))

    @cached_property
    def _bid_for(self) -> set[tuple[UUID, int | None]]:
        return {(each.auction_id, each.via_id) for each in self.bidding}

    @cached_property
    def bidding(self) -> list[Invitation]:
        return [each for each in self.invited if self.has_bid(each)]

    @cached_property
    def obliged(self) -> list[Invitation]:
        return [each for each in self.invited if each.min_units]

    def has_bid(self, invitation: Invitation) -> bool:
        return invitation.pk in self.latest and not self.latest[invitation.pk].withdrawn

    def stage(self, invitation: Invitation) -> Stage:
        latest = self.latest.get(invitation.pk)
        own = own_stage(invitation, latest.withdrawn if latest else None)
        if own == Stage.HAS_BID:
            return own
        if invitation.pk in self._awaiting_approval:
            return Stage.AWAITS_APPROVAL
        by_another = (invitation.auction_id, invitation.firm_id) in self._bid_for
        return Stage.BID_BY_ANOTHER if by_another else own

    def cover(self, auction: Auction | None = None) -> tuple[int, int]:
        """The minimums of the firms whose bid is in, and all minimums."""
        own = [each for each in self.obliged if auction is None or each.auction_id == auction.pk]
        answered = sum(each.min_units for each in own if self.has_bid(each))
        return answered, sum(each.min_units for each in own)

    @cached_property
    def calls(self) -> list[FirmToRing]:
        """The most missing units first, and among equals the firm that has done least."""
        wanting = defaultdict(list)
        for each in self.obliged:
            if not self.has_bid(each):
                wanting[each.code].append(each)
        return sorted(
            map(self._call, wanting.values()),
            key=lambda call: (call.stage == Stage.BID_BY_ANOTHER, -call.units, call.stage),
        )

    def _call(self, wanting: list[Invitation]) -> FirmToRing:
        groups = {None, *(each.auction.portfolio.group_id for each in wanting)}
        leads = self.contacts[wanting[0].firm_id]
        reachable = [each for each in leads if each.is_active and each.group in groups]
        return FirmToRing(wanting, min(map(self.stage, wanting)), reachable)
