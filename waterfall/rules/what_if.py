from dmp.core.documents import Document, Id, NonNegative, Number


class Supposed(Document):
    """The figures that a what-if run takes in place of the real ones."""

    further_losses: dict[Id, Number] = {}
    collateral: NonNegative | None = None
    # In words: a move of the market whose losses are among the further ones.
    market_move: list[str] = []
