from collections.abc import Iterator

from django.db.models import Count, Max, Min

from dmp.audit.services import record
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.market.registries import instruments_assigned, price_check
from dmp.notices.safeguards import Questioned
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import Operation, Page
from dmp.web.fields import Day, Line, Number, Pick


class Market(Page):
    route = "books/<book>/market/"
    heading = "Market data"
    tab = ("data", 30)

    def blocks(self) -> Iterator[Block]:
        today = self.book.today()
        rates = quotes.rates(self.book)
        yield Buttons(self.button(EnterPrice), self.button(AssignInstrument))
        yield Table(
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
        )
        yield Table(
            "FX rates",
            (
                {"Currency": code, "Per EUR": rate, "Date": rates.dates[code]}
                for code, rate in sorted(rates.per_euro.items())
            ),
        )
        series = self.book.factor_levels.values("factor").order_by("factor")
        yield Table(
            "History",
            series.annotate(days=Count("pk"), first=Min("date"), last=Max("date")),
            {"Factor": "factor", "Days": "days", "From": "first", "To": "last"},
            search=["factor"],
        )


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
        latest = quotes.price_near(self.found(), data["date"])
        doubt = price_check.provider(self.book, data["instrument"], data["price"], latest)
        if doubt:
            yield doubt

    def run(self, data: Json) -> None:
        with writing(self.book):
            self.found().prices.update_or_create(
                date=data["date"], defaults={"value": data["price"]}
            )
            text = "Priced {instrument} at {price} on {date}.".format(**data)
            record(self.book, self.user, "price.entered", text)


class AssignInstrument(InstrumentOperation):
    """For an unassigned instrument. A listed contract is better assigned through its product."""

    route = "books/<book>/market/assign/"
    heading = "Assign an instrument"
    group = Pick(lambda door: door.book.groups.all())
    cluster = Line(64, required=False)

    def run(self, data: Json) -> None:
        with writing(self.book):
            instrument = self.found()
            if instrument.group_id or instrument.type in Instrument.LISTED:
                cause = "This is already assigned, or is a listed contract that needs its product."
                raise Invalid.at("instrument", cause)
            instrument.group, instrument.cluster = (
                data["group"],
                data["cluster"] or instrument.cluster,
            )
            instrument.save()
            instruments_assigned.provider(self.book)
            text = f"Assigned {instrument} to {instrument.group}."
            record(self.book, self.user, "instrument.assigned", text)
