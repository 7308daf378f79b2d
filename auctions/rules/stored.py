"""A stored calculation of an auction, read back into typed values. Its JSON goes no further."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from auctions.rules.document import read_terms
from auctions.rules.formats import Format, format_named
from auctions.rules.parameters import JUNIOR, SENIOR
from auctions.rules.result import AuctionResult, LineResult, ParticipantResult, cut_at
from auctions.rules.terms import AuctionTerms, Cut, Line
from dmp.core.calculations import FIRST_REVISION, as_stored
from dmp.core.documents import Json
from dmp.core.money import Money, number_text

NOT_FIGURES = ("sold", "unsold", "proceeds", "last_look", "participants", "lines", "working")


@dataclass(frozen=True, slots=True)
class UnsealedLine:
    line: Line
    result: LineResult


@dataclass(frozen=True)
class StoredAuction:
    """Each part is read when first asked for, since a large auction has very many lines."""

    document: Json
    output: Json

    @property
    def format(self) -> Format:
        return format_named(self.document["format"])

    @property
    def fund_rate(self) -> Fraction:
        return Fraction(self.document.get("fund_rate") or 1)

    @property
    def is_limited(self) -> bool:
        """By a reserve or a cut."""
        return "reserve" in self.document or "award_units" in self.document

    @cached_property
    def taken_whole(self) -> bool:
        """By an all-or-nothing line."""
        lines = zip(self.document.get("bids", ()), self.output["lines"], strict=True)
        return any(own["won"] and line.get("all_or_nothing") for line, own in lines)

    @cached_property
    def terms(self) -> AuctionTerms:
        return read_terms(as_stored(self.document))

    @cached_property
    def bidders(self) -> frozenset[str]:
        """The members for which any line was bid."""
        member = {e["id"]: e.get("via") or e["id"] for e in self.document["participants"]}
        return frozenset(member[line["by"]] for line in self.document.get("bids", ()))

    @cached_property
    def result(self) -> AuctionResult:
        output, currency = self.output, self.document.get("currency", "EUR")
        side = self.document.get("side") or "bid"
        lines = zip(self.document.get("bids", ()), output["lines"], strict=True)
        return AuctionResult(
            revision=int(self.document.get("revision", FIRST_REVISION)),
            sold=output["sold"],
            unsold=output["unsold"],
            proceeds=Money.rounded(Decimal(output["proceeds"]), currency),
            figures={key: _number(v) for key, v in output.items() if key not in NOT_FIGURES},
            participants={
                id: _participant(own, currency) for id, own in output["participants"].items()
            },
            lines=tuple(_line(own, line, side) for line, own in lines),
            working=tuple(output["working"]),
        )

    @property
    def lines(self) -> list[UnsealedLine]:
        return list(map(UnsealedLine, self.terms.bids, self.result.lines))

    def lines_of(self, participant: str) -> list[UnsealedLine]:
        everyone = zip(self.document.get("bids", ()), self.result.lines, strict=True)
        return [
            UnsealedLine(Line.model_validate(line), result)
            for line, result in everyone
            if line["by"] == participant
        ]

    def after_cut(self, cut: Cut) -> Json:
        """Its document, stopped at a better price or at fewer units."""
        limits = cut_at(self.terms, cut).as_document()
        return self.document | {k: limits[k] for k in ("reserve", "award_units") if k in limits}

    def after_take_ups(self, taken: Mapping[str, int], loss: Decimal | None) -> Json:
        """Its document with only these changed, since the signed head holds the rest's digest."""
        participants = [e | {"taken_up": taken[e["id"]]} for e in self.document["participants"]]
        changed = {"residual_loss": number_text(loss or 0), "participants": participants}
        return self.document | changed


def _number(text: str | None) -> Decimal | None:
    return None if text is None else Decimal(text)


def _line(own: Json, offered: Json, side: str) -> LineResult:
    if "price" in own or not own["won"]:
        return LineResult(own["won"], own["counts"], _number(own.get("price")))
    # 0.1.0 stored no price, since every winner traded at its own.
    price = Decimal(offered[side])
    return LineResult(own["won"], own["counts"], price if side == "bid" else price.copy_negate())


def _participant(own: Json, currency: str) -> ParticipantResult:
    shares = {name: Fraction(share) for name, share in own["exact"].items()}
    pays, fine, claim = (
        Money.rounded(Decimal(own[key]), currency) for key in ("pays", "fine", "claim")
    )
    return ParticipantResult(
        min_units=own["min_units"],
        won=own["won"],
        pays=pays,
        missed=own["missed"],
        junior=shares.pop(JUNIOR),
        senior=shares.pop(SENIOR),
        others=shares,
        fine=fine,
        claim=claim,
        grade=own.get("grade"),
        distance=_number(own.get("distance")),
    )
