from collections.abc import Iterator

from django.db.models import Count, Max, Min

from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.fx import Quote
from dmp.market import quotes, services
from dmp.market.models import Instrument, Price
from dmp.notices.safeguards import Questioned
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import Operation, Page
from dmp.web.fields import CurrencyCode, Day, Line, Number, Pick
from dmp.web.layout import Tabs
from dmp.web.values import API, Badge
from dmp.wording import text


def _rate_rows(rates: quotes.Rates, *, per_euro: bool) -> Iterator[Json]:
    """The quotes in use, and what each makes of its currency against the CCP's own."""
    home = rates.home
    for quote in sorted(rates.cross.used, key=lambda quote: (quote.currency, quote.base)):
        foreign = quote.base if quote.currency == home else quote.currency
        worth = services.shown_rate(rates.cross.rate(foreign, home))
        row: Json = {"Base": quote.base, "Currency": quote.currency, "Rate": quote.rate}
        if per_euro and rates.per_euro:
            row["Per EUR"] = rates.per_euro.get(quote.currency)
        yield row | {
            "Date": quote.date,
            "Worth": f"1 {foreign} = {text(worth)} {home}"
            if worth
            else Badge(f"No rate leads to {home}", "bad"),
        }


class Market(Page):
    route = "books/<book>/market/"
    heading = "Market data"
    tab = ("data", 30)

    def blocks(self) -> Iterator[Block]:
        today = self.book.today()
        rates = quotes.rates(self.book)
        # The API keeps the key that 0.1.0 gave.
        per_euro = rates.home == "EUR" or self.request.path.startswith(API)
        series = self.book.factor_levels.values("factor").order_by("factor")
        yield Buttons(
            self.button(EnterPrice), self.button(EnterRate), self.button(AssignInstrument)
        )
        yield Tabs.of(
            Table(
                "Instruments",
                self.book.instruments.select_related("group")
                .annotate(
                    price=quotes.latest_price(today), day=quotes.latest_price(today, field="date")
                )
                .order_by("code"),
                {
                    "Code": "code",
                    "Type": "type",
                    "Group": lambda each: each.group or "Unassigned",
                    "Split": "split",
                    "Cluster": "cluster",
                    "Currency": "currency",
                    "Price": "price",
                    "Price date": "day",
                },
                search=["code", "group__code", "cluster"],
            ),
            Table(
                "FX rates",
                _rate_rows(rates, per_euro=per_euro),
                empty="None. They are needed once anything is in another currency.",
            ),
            Table(
                "History",
                series.annotate(days=Count("pk"), first=Min("date"), last=Max("date")),
                {"Factor": "factor", "Days": "days", "From": "first", "To": "last"},
                search=["factor"],
            ),
        )


def prices_of_linked(form: Operation) -> Json:
    """The prices of the instrument that the form's link names."""
    code = form.request.GET.get("instrument", "").replace("\0", "")
    own = Price.objects.filter(instrument__book=form.book, instrument__code=code).order_by("-date")
    return {f"{code} on {day}": price for day, price in own.values_list("date", "value")[:10]}


class InstrumentOperation(Operation):
    instrument = Line(help_text="Its code, as the portfolio shows it.")

    def defaults(self) -> Json:
        asked = self.request.GET
        return {"instrument": asked.get("instrument"), "date": asked.get("date", self.book.today())}

    def found(self) -> Instrument:
        code = self.cleaned_data["instrument"]
        if (instrument := self.book.instruments.filter(code=code).first()) is None:
            raise Invalid.at("instrument", f"{code!r} is not a known instrument.")
        return instrument

    def back(self) -> str:
        return Market.url(book=self.book)


class EnterPrice(InstrumentOperation, Questioned):
    route = "books/<book>/market/price/"
    heading = "Enter a price"
    date = Day()
    price = Number()

    def doubts(self, data: Json) -> Iterator[str]:
        return services.price_doubts(self.found(), data["date"], data["price"])

    def stored(self) -> Json:
        return prices_of_linked(self)

    def run(self, data: Json) -> None:
        services.enter_price(self.user, self.found(), data["date"], data["price"])


class EnterRate(Questioned):
    """What one unit of the base costs in the other currency. It replaces that day's rate between
    the two. Rates between other currencies are worked out exactly from those that are given."""

    route = "books/<book>/market/rate/"
    heading = "Enter an FX rate"
    date = Day()
    base = CurrencyCode()
    currency = CurrencyCode()
    rate = Number(help_text="With the base USD and the currency JPY: yen per dollar.")

    def defaults(self) -> Json:
        return {"date": self.book.today(), "base": self.book.currency}

    def doubts(self, data: Json) -> Iterator[str]:
        return services.rate_doubts(self.book, Quote(**data))

    def run(self, data: Json) -> None:
        services.enter_rate(self.user, self.book, Quote(**data))

    def back(self) -> str:
        return Market.url(book=self.book)


class AssignInstrument(InstrumentOperation):
    """For an unassigned instrument. A listed contract is better assigned through its product."""

    route = "books/<book>/market/assign/"
    heading = "Assign an instrument"
    group = Pick(lambda door: door.book.groups.all())
    cluster = Line(64, required=False)

    def run(self, data: Json) -> None:
        services.assign(self.user, self.found(), data["group"], data["cluster"])
