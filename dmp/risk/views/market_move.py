"""The fields with which a form asks for a move of the market."""

from decimal import Decimal

from django import forms
from django.core.exceptions import ValidationError

from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.risk.rules.market_move import MarketMove
from dmp.web.fields import Number, Paragraph


class MarketMoveFields(forms.Form):
    price_move = Number(
        least=-100,
        required=False,
        label="Move of all prices, in percent",
        help_text="-10 is a fall by a tenth. Exchange rates stay as they are.",
    )
    volatility_move = Number(required=False, label="Move of all volatilities, in points")
    rate_move = Number(required=False, label="Move of all interest rates, in basis points")
    factor_moves = Paragraph(
        required=False,
        label="Moves of single risk factors",
        help_text="One a line, as in EQUITY -25 or EUR 10Y 40. A curve or a currency moves all "
        "its tenors.",
    )


def market_move(data: Json) -> MarketMove | None:
    named: dict[str, Decimal] = {}
    for line in filter(str.strip, data["factor_moves"].splitlines()):
        name, _, typed = " ".join(line.split()).rpartition(" ")
        if not name or name in named:
            raise Invalid.at(
                "factor_moves", f"{line.strip()!r}: name each factor once, then its move."
            )
        try:
            named[name] = Number().clean(typed)
        except ValidationError as error:
            raise Invalid.at("factor_moves", f"{name}: {error.messages[0]}") from None
    sizes = (data[key] or Decimal(0) for key in ("price_move", "volatility_move", "rate_move"))
    prices, volatilities, rates = sizes
    move = MarketMove(prices, volatilities, rates, named)
    return None if move == MarketMove() else move
