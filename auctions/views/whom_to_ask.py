"""Staff: whom the bond trading sheets suggest asking for quotes."""

from collections.abc import Iterator
from urllib.parse import urlencode

from django.urls import reverse

from auctions.services.whom_to_ask import Shortlist, shortlists
from dmp.cases.models import CaseGroup
from dmp.web.blocks import Block, Table
from dmp.web.doors import Page
from dmp.web.values import Link


def whom_to_ask_table(portfolio: CaseGroup, *, short: bool, on_form: bool = False) -> Table:
    form = reverse("BuyIn" if short else "RequestQuotes", args=[portfolio.pk])

    def filling_in(shortlist: Shortlist) -> Link:
        query = urlencode({"cluster": shortlist.cluster, "invited": shortlist.suggested}, True)
        return Link(f"Ask {', '.join(shortlist.suggested)}", f"{form}?{query}")

    return Table(
        "Whom to ask for a buy-in" if short else "Whom to ask",
        shortlists(portfolio, short=short),
        {
            "Cluster": "cluster",
            "On their bond trading sheet": lambda each: ", ".join(each.on_sheet) or "Nobody",
            "Suggested": filling_in,
            "Why": "why",
        },
        empty="No such bonds are open.",
        on_form=on_form,
    )


class WhomToAsk(Page):
    route = "portfolios/<portfolio>/whom-to-ask/"
    heading = "Whom to ask for quotes"
    portfolio: CaseGroup

    def blocks(self) -> Iterator[Block]:
        for short in (False, True):
            yield whom_to_ask_table(self.portfolio, short=short)
