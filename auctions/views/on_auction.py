"""Staff: what every form about one auction starts from."""

from auctions.models import Auction
from dmp.web.doors import Operation, Subject, staff_only, subjects

subjects.add("auction", Subject(staff_only(Auction)))


class OnAuction(Operation):
    auction: Auction

    def title(self) -> str:
        return f"{self.heading}: {self.auction}"
