"""Two simulated staff members, who work through the same services and approvals as people."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

from auctions.services.setup import Timing
from dmp.approvals.proposals import Proposal
from dmp.approvals.services import approve, propose
from dmp.books.models import Book
from dmp.store.locks import let_bidders_in
from dmp.users.models import User
from drills.models import Drill
from drills.services import notices
from drills.world.firms import simulated


@dataclass
class Desk:
    drill: Drill

    @property
    def book(self) -> Book:
        return self.drill.book

    @cached_property
    def manager(self) -> User:
        return simulated(self.book, "manager", User.Kind.STAFF)

    @cached_property
    def approver(self) -> User:
        return simulated(self.book, "approver", User.Kind.STAFF)

    def approve(self, proposal: Proposal) -> None:
        approver = self.approver
        request = propose(self.manager, proposal)
        notices.give_before(self.manager, proposal)
        # Approving checks the whole step again before it writes.
        let_bidders_in()
        approve(approver, request)

    def timing(self) -> Timing:
        closes_at = self.book.now() + timedelta(
            minutes=self.drill.scenario.timetable.auction_minutes
        )
        return Timing(closes_at=closes_at, lapses_at=closes_at + timedelta(days=7))
