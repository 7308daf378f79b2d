"""Asking for the prices and files that a case lacks."""

from collections.abc import Iterator

from dmp.cases.models import Case, CaseGroup
from dmp.cases.rules.prices import Use
from dmp.cases.services import losses, prices
from dmp.core.documents import Json
from dmp.files.kinds import file_kinds
from dmp.files.views import ImportFile
from dmp.market.views import EnterPrice, prices_of_linked
from dmp.members.models import Account
from dmp.notices.safeguards import Questioned
from dmp.web.blocks import Block, Buttons, Note, Table
from dmp.web.doors import Door, Page
from dmp.web.fields import Line, Number
from dmp.web.values import Button


def importer(page: Door, case: Case, name: str) -> Button | None:
    text = f"Import {name.replace('_', ' ')}"
    button = page.button(ImportFile, text, kind=file_kinds[name])
    house = case.member.accounts.filter(kind=Account.Kind.HOUSE).first()
    return button and button.asking(account=house)


def older_prices(door: Door, portfolio: CaseGroup, result: losses.GroupLoss) -> Iterator[Block]:
    yield from (Note(warning, "bad") for warning in result.warnings)
    if not result.older_prices:
        return
    enter = door.button(EnterPrice)
    fx_rates = importer(door, portfolio.case, "fx_rates")
    yield Buttons(importer(door, portfolio.case, "prices"))
    yield Table(
        "Older prices in use",
        result.older_prices,
        {
            "For": "code",
            "Needed as": "use.value",
            "Missing day": "wanted",
            "Day used": "dated",
            "Action": lambda each: (
                fx_rates
                if each.use is Use.RATE
                else enter and enter.asking(instrument=each.code, date=each.wanted)
            ),
        },
        on_form=not isinstance(door, Page),
    )


class PricePosition(Questioned):
    """The move between the two prices is the position's market loss. An option whose premium was
    paid needs only the latest price."""

    route = "portfolios/<portfolio>/prices/"
    heading = "Enter its prices"
    portfolio: CaseGroup
    instrument = Line(140)
    settled = Number(required=False, label="Price at the last margin call met")
    latest = Number(label="Latest price")

    def defaults(self) -> Json:
        return {"instrument": self.request.GET.get("instrument")}

    def doubts(self, data: Json) -> Iterator[str]:
        return prices.doubts(self.portfolio, **data)

    def stored(self) -> Json:
        return prices_of_linked(self)

    def run(self, data: Json) -> None:
        prices.enter(self.user, self.portfolio, **data)
