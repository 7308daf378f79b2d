"""The usual steps of a default, through the API, for tests that start part of the way in."""

from functools import cached_property

from dmp.cases.models import CaseGroup
from tests.world import Api, work_off


def ladder(*lines):
    return [dict(zip(("units", "bid", "ask"), line, strict=False)) for line in lines]


class Default:
    def __init__(self, book, staff, clock, member="XEN"):
        self.book, self.staff, self.clock, self.member = book, staff, clock, member

    @cached_property
    def case(self):
        return self.staff.declare(self.member)

    def group(self, code="PEQ01"):
        """The link that the case's page gives, without the cost of drawing that page."""
        case = self.case["url"].split("/")[-2]
        found = CaseGroup.objects.get(case=case, group__code=code)
        return {"text": code, "url": self.staff.path(found)}

    def draft(self, group="PEQ01", **terms):
        terms = terms or {"format": "two_way", "units": 10, "max_spread": 50_000}
        return self.staff.post(
            self.group(group), "auctions/", closes_at=self.clock.later(hours=1), **terms
        )

    def open(self, auction=None):
        return self.staff.approved(auction or self.draft(), "open/")

    def invitation(self, name):
        return Api(name).table("/books/live/", "open_auctions")[0]["auction"]

    def bid(self, name, *lines, **more):
        return Api(name).post(self.invitation(name), "bids/", lines=ladder(*lines), **more)

    def close(self):
        self.clock.skip(hours=1, seconds=1)
        work_off(self.book)

    def award(self, auction):
        self.close()
        return self.staff.approved(auction, "award/")

    def sell_rest(self, group="PEQ01", amount=0):
        return self.staff.post(self.group(group), "sales/", amount=amount, reference="On exchange")

    def liquidate(self):
        """Ten units at a premium of 10,000 each, whichever side is traded."""
        auction = self.open()
        self.bid("ash", (10, -10_000, 10_000))
        self.award(auction)
        self.sell_rest()
        self.staff.post(self.group(), "close/")
        return auction

    def run(self):
        run = self.staff.post(self.case, "waterfall/runs/")
        work_off(self.book)
        return run

    def book_loss(self):
        return self.staff.approved(self.run(), "book/")

    def statement(self, name):
        api = Api(name)
        return api.get(api.table("/books/live/", "your_liability")[0]["statements"][0])
