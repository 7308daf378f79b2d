"""The usual steps of a default through v2, for tests that start part of the way in."""

from functools import cached_property

from tests.v2 import V2
from tests.world import work_off


class Trading:
    def __init__(self, book, clock):
        self.book, self.clock = book, clock
        self.staff, self.second = V2("manager"), V2("approver")

    def approved(self, path, **body):
        return self.second.approve(self.staff.post(path, 202, **body))

    @cached_property
    def case(self):
        terms = {"member": "XEN", "grounds": "Unpaid", "regulator_notice": "Told"}
        return f"cases/{self.approved('books/live/cases/', **terms)['result']['id']}/"

    def portfolio(self, group="PEQ01"):
        [found] = self.staff.rows(f"{self.case}portfolios/", group=group)
        return f"portfolios/{found['id']}/"

    def in_an_hour(self, path, **body):
        return self.staff.post(path, closes_at=self.clock.later(hours=1), **body)

    def draft(self, **terms):
        terms = {"units": 10, "max_spread": "50000"} | terms
        return f"auctions/{self.in_an_hour(f'{self.portfolio()}auctions/', **terms)['id']}/"

    def open(self, **terms):
        self.approved(f"{(auction := self.draft(**terms))}open/")
        return auction

    def close(self):
        self.clock.skip(hours=1, seconds=1)
        work_off(self.book)


def invitation_of(bidder, **filters):
    [found] = bidder.rows("books/live/invitations/", state="open", **filters)
    return f"invitations/{found['id']}/"


def euros(amount):
    return {"amount": f"{amount:.2f}", "currency": "EUR"}
