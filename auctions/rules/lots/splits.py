"""Which positions go in which lot. Positions are named by their row in the open book."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from auctions.rules.lots.packing import Packer
from auctions.rules.parameters import Product
from dmp.core.documents import Document
from dmp.risk.rules.history import Array, margins

PRODUCTS: dict[str, Product] = {
    "swap": "swap",
    "ndf": "ndf",
    "bond": "bond",
    "future": "listed",
    "option": "listed",
}
NOUNS = {"swap": "swaps", "ndf": "NDFs", "bond": "bonds", "listed": "futures and options"}
OTC = ("swap", "ndf")
FILTERS = ("cluster", "currency", "risk_product", "underlying")


class Traits(NamedTuple):
    """What a position shares with others. A trait that it lacks is empty."""

    type: str
    cluster: str
    currency: str
    risk_product: str
    underlying: str
    bucket: str


class OpenPosition(NamedTuple):
    id: int
    code: str
    quantity: int
    traits: Traits
    # In ISO form, or empty.
    matures: str = ""
    # What changes hands for one contract at the latest price. None without a price.
    cash_value: Decimal | None = None
    # The clusters that the CCP traded it to hedge. An empty name stands for the whole group.
    hedges: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Split:
    label: str
    trait: Callable[[Traits], str]


SPLITS = {
    "whole": Split("As few lots as possible", lambda traits: ""),
    "currency": Split("By currency", lambda traits: traits.currency),
    "risk_product": Split("By risk product", lambda traits: traits.risk_product),
    "underlying": Split("By underlying", lambda traits: traits.underlying),
    "bucket": Split("By tenor or expiry bucket", lambda traits: traits.bucket),
}


class Selection(Document):
    """A lot that staff choose: the positions named, and those that pass every filter given."""

    title: str
    codes: list[str] = []
    cluster: str = ""
    currency: str = ""
    risk_product: str = ""
    underlying: str = ""
    matures_from: date | None = None
    matures_to: date | None = None

    def filtered(self, book: Sequence[OpenPosition], rows: Iterable[int]) -> list[int]:
        wanted = [(name, value) for name in FILTERS if (value := getattr(self, name))]
        dated = self.matures_from or self.matures_to
        if not (wanted or dated):
            return []
        for name, value in wanted:
            rows = [row for row in rows if getattr(book[row].traits, name) == value]
        if dated:
            first, last = str(self.matures_from or date.min), str(self.matures_to or date.max)
            rows = [row for row in rows if first <= book[row].matures <= last]
        return list(rows)


@dataclass(frozen=True)
class Lot:
    title: str
    product: Product
    own: Array
    hedges: Array = field(default_factory=lambda: np.zeros(0, int))
    # The place of the selection that it came from.
    selection: int | None = None

    @property
    def rows(self) -> Array:
        return np.concatenate([self.own, self.hedges])

    def traits(self, book: Sequence[OpenPosition]) -> set[Traits]:
        """Not of its hedges."""
        return {book[row].traits for row in self.own.tolist()}


def cluster_of(traits: Iterable[Traits]) -> str:
    clusters = {each.cluster for each in traits}
    return clusters.pop() if len(clusters) == 1 else ""


def why_not_auctioned(position: OpenPosition) -> str:
    type = position.traits.type
    if type == "bond" and position.quantity < 0:
        return "Short bonds are bought in."
    if type == "repo":
        return "Repos are replaced."
    return "" if type in PRODUCTS else "Cash market positions are closed by a request for quotes."


@dataclass(frozen=True)
class Splitter:
    book: Sequence[OpenPosition]
    # Those on offer.
    rows: Sequence[int]
    packer: Packer

    def lots(self, split: Split, selections: Sequence[Selection] = ()) -> list[Lot]:
        """The selections' lots, and the rest by the split. One auction sells one product, and
        swaps and bonds of one cluster, so a lot that would mix them becomes several."""
        hedges = self._hedges()
        own = [row for row in self.rows if row not in hedges]
        chosen = self._chosen(selections, own)
        lots = self._grouped(own, chosen, selections, split)
        # A hedge that has no lot to go with is sold for itself.
        held = [lot.traits(self.book) for lot in lots] if hedges else []
        if alone := {row for row in hedges if not self._homes(row, chosen, lots, held)}:
            lots = self._grouped(sorted([*own, *alone]), chosen, selections, split)
        return self._with_hedges(lots, sorted(hedges - alone), chosen)

    def _hedges(self) -> set[int]:
        """What the CCP traded as a hedge, listed positions that are margined with swaps, and the
        futures under options."""
        kinds = {self.book[row].traits for row in self.rows}
        swapped = {each.cluster for each in kinds if each.type in OTC}
        optioned = {each.underlying for each in kinds if each.type == "option"}
        following = {
            each
            for each in kinds
            if (PRODUCTS[each.type] == "listed" and each.cluster in swapped)
            or (each.type == "future" and each.underlying in optioned)
        }
        book = self.book
        return {row for row in self.rows if book[row].hedges or book[row].traits in following}

    def _chosen(self, selections: Sequence[Selection], own: list[int]) -> dict[int, int]:
        """Each row's selection. A name comes before any filter, and an earlier selection before a
        later one. Filters pass over hedges."""
        found: dict[int, int] = {}
        places = list(enumerate(selections))[::-1]
        for at, each in places:
            found |= dict.fromkeys(each.filtered(self.book, own), at)
        if named := {code: at for at, each in places for code in each.codes}:
            found |= {
                row: named[code] for row in self.rows if (code := self.book[row].code) in named
            }
        return found

    def _grouped(
        self, rows: list[int], chosen: dict[int, int], selections: Sequence[Selection], split: Split
    ) -> list[Lot]:
        alike = defaultdict(list)
        for row in rows:
            alike[chosen.get(row, len(selections)), self.book[row].traits].append(row)
        groups: dict[tuple[int, Product, str, str], list[int]] = defaultdict(list)
        for (at, traits), members in alike.items():
            product = PRODUCTS[traits.type]
            cluster = traits.cluster if product in ("swap", "bond") else ""
            label = "" if at < len(selections) else split.trait(traits)
            groups[at, product, cluster, "" if label == cluster else label] += members

        def order(key: tuple[int, Product, str, str]) -> tuple[object, ...]:
            first = min(self.book[row].matures for row in groups[key]) if is_by_date else ""
            return (*key[:3], first, key[3])

        is_by_date, lots = split is SPLITS["bucket"], []
        for key in sorted(groups, key=order):
            at, product, cluster, label = key
            title = ", ".join(filter(None, [f"{cluster} {NOUNS[product]}".strip(), label]))
            if is_chosen := at < len(selections):
                is_divided = sum(other[0] == at for other in groups) > 1
                title = f"{selections[at].title}: {title}" if is_divided else selections[at].title
            own = np.sort(groups[key])
            title = title if is_chosen else title[0].upper() + title[1:]
            lots.append(Lot(title, product, own, selection=at if is_chosen else None))
        return lots

    def _homes(
        self, row: int, chosen: dict[int, int], lots: list[Lot], held: list[set[Traits]]
    ) -> list[int]:
        """The lots that hold what this hedge hedges."""
        hedge = self.book[row]
        own, is_listed = hedge.traits, PRODUCTS[hedge.traits.type] == "listed"
        # Any other hedge would change the product that a lot is sold as.
        able = [at for at, lot in enumerate(lots) if is_listed or lot.product == own.type]
        if own.type == "bond" and not is_listed:
            able = [at for at in able if cluster_of(held[at]) == own.cluster]
        tests: list[Callable[[Traits], bool]] = [
            lambda each: bool(each.cluster) and each.cluster in hedge.hedges,
            lambda each: each.type in OTC and each.cluster == own.cluster,
            lambda each: each.type == "option" and each.underlying == own.underlying,
            lambda each: "" in hedge.hedges and (is_listed or each.cluster == own.cluster),
        ]
        if row in chosen:
            able = [at for at in able if lots[at].selection == chosen[row]]
            tests.append(lambda each: is_listed or each.cluster == own.cluster)
        homes = ([at for at in able if any(map(test, held[at]))] for test in tests)
        return next(filter(None, homes), [])

    def _with_hedges(self, lots: list[Lot], hedges: list[int], chosen: dict[int, int]) -> list[Lot]:
        """Each goes whole to the lot whose margin it lowers most, or else to the most alike."""
        if not hedges:
            return lots
        held = [lot.traits(self.book) for lot in lots]
        profits, confidence = self.packer.profits, self.packer.confidence
        totals = profits.of_sets([lot.own for lot in lots])
        own = dict(zip(hedges, profits.of_sets(list(np.array(hedges)[:, None])), strict=True))
        homes = {row: self._homes(row, chosen, lots, held) for row in hedges}
        hedges.sort(key=lambda row: (len(homes[row]) > 1, own[row].min()))
        placed: dict[int, int] = {}
        # Twice, since the first choices are made before the other hedges are in place.
        for row in hedges * 2:
            if row in placed:
                totals[placed[row]] -= own[row]
            before = totals[homes[row]]
            rise = margins(before + own[row], confidence) - margins(before, confidence)
            unlike = [-_likeness(self.book[row].traits, held[at]) for at in homes[row]]
            placed[row] = homes[row][np.lexsort((np.array(unlike), rise.round(2)))[0]]
            totals[placed[row]] += own[row]
        return [
            replace(lot, hedges=np.array(sorted(r for r in placed if placed[r] == at), int))
            for at, lot in enumerate(lots)
        ]


def _likeness(hedge: Traits, held: set[Traits]) -> int:
    return max(sum(a == b for a, b in zip(hedge[1:], each[1:], strict=True)) for each in held)


def packed(lot: Lot, packer: Packer) -> tuple[list[Lot], bool]:
    """In parts that keep within the limits, and whether they are known to be the best."""
    packing = packer.pack(lot.own, lot.hedges)
    if len(packing.lots) == 1:
        return [lot], packing.is_best
    return list(_parts(lot, sorted(packing.lots, key=np.min))), packing.is_best


def _parts(lot: Lot, parts: list[Array]) -> Iterator[Lot]:
    for number, rows in enumerate(parts, 1):
        is_hedge = np.isin(rows, lot.hedges)
        title = f"{lot.title}, {number} of {len(parts)}"
        yield replace(
            lot, title=title, own=np.sort(rows[~is_hedge]), hedges=np.sort(rows[is_hedge])
        )
