"""The trades of FpML documents and messages, as one of their parties sees them."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import NamedTuple
from xml.etree.ElementTree import Element

from dmp.cases.fpml.elements import reference, text
from dmp.cases.fpml.products import Product, read_product
from dmp.cases.fpml.wording import reworded
from dmp.cases.rules.swaps import Swap
from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.core.words import counted
from dmp.tables.spool import Spool
from dmp.tables.xml_files import Path, XmlFile

NAMED = 10
VERSION_5 = "http://www.fpml.org/FpML-5/"
# These hold a trade too, but not one that stands as it is written.
NO_NEW_TRADE = re.compile(
    r".*(Refused|Retracted|Rejected|Disputed|Exception)"
    r"|termination|deClear|novation|amendment|increase|withdrawal"
)


class Trade(NamedTuple):
    product: Product
    # By the reference to the party whose id it is.
    ids: dict[str, str]

    @classmethod
    def read(cls, element: Element, ids: dict[str, str] | None = None) -> "Trade":
        """Raises ValueError, which names the trade."""
        if not (ids := ids or _ids(element)):
            raise ValueError("a trade has no tradeId")
        try:
            product = read_product(element)
            return cls(product._replace(swap=reworded(product.swap, element)), ids)
        except ValueError as error:
            raise ValueError(f"trade {next(iter(ids.values()))}: {error}") from None

    @property
    def name(self) -> str:
        return next(iter(self.ids.values()))

    def involves(self, holder: Collection[str]) -> bool:
        return any(each in holder for each in (*self.product.payer, *self.product.receiver))

    def seen_by(self, holder: Collection[str]) -> Swap:
        """`holder` has the references to its party and its accounts."""
        swap, payer, receiver, _ = self.product
        pays, receives = (any(each in holder for each in side) for side in (payer, receiver))
        if pays == receives:
            where = "both sides" if pays else "neither side"
            raise ValueError(f"trade {self.name}: the party is on {where} of it")
        id = self.ids.get((payer if pays else receiver)[0], self.name)
        return swap.times(1 if pays else -1)._replace(id=id)


def _ids(trade: Element) -> dict[str, str]:
    ids: dict[str, str] = {}
    for each in trade.findall("tradeHeader/*"):
        found = (text(id) for id in each.iter("tradeId"))
        if each.tag.endswith("Identifier") and (id := next(filter(None, found), None)):
            ids.setdefault(reference(each, "partyReference"), id)
    return ids


class Holder:
    """Finds the party that is asked for, and its accounts, which a document lists after it."""

    def __init__(self, asked: str) -> None:
        self.asked = asked.strip().casefold()
        self.references: set[str] = set()
        self.parties: list[str] = []

    def meet(self, element: Element) -> None:
        if element.tag == "onBehalfOf":
            if not self.asked and (party := reference(element, "partyReference")):
                self.references.add(party)
            return
        id = element.get("id", "")
        codes = [code for each in element.findall(f"{element.tag}Id") if (code := text(each))]
        is_asked = self.asked in (each.casefold() for each in (id, *codes))
        if id and (is_asked or reference(element, "accountBeneficiary") in self.references):
            self.references.add(id)
        if element.tag == "party" and len(self.parties) < NAMED:
            names = ", ".join(filter(None, [*codes[:2], text(element, "partyName")]))
            self.parties.append(f"{id} ({names})")

    def check(self, file: XmlFile, asked: str) -> None:
        if not self.references:
            where, parties = file.name or "the file", "; ".join(self.parties) or "none"
            cause = f"{asked!r} is not in {where}" if asked else "is needed to tell who pays what"
            advice = f"give the holder's id or LEI. The parties of {where} are {parties}"
            raise Invalid.at("party", f"{cause}; {advice}")


@dataclass
class Findings:
    """What the files of one import have given so far, besides their swaps."""

    problems: list[Problem] = field(default_factory=list)
    not_kept: Counter[str] = field(default_factory=Counter)

    def refuse(self, file: XmlFile, error: ValueError) -> None:
        self.problems += file.refuse(str(error)).problems
        if len(self.problems) >= limits.LISTED_PROBLEMS:
            raise Invalid(self.problems)

    def remarks(self) -> list[str]:
        """Raises the problems, if there are any."""
        if self.problems:
            raise Invalid(self.problems)
        terms = (f"{name} ({counted(n, 'trade')})" for name, n in sorted(self.not_kept.items()))
        return [f"Not kept, so bidders will not see it: {', '.join(terms)}."] * bool(self.not_kept)


def is_fpml(namespace: str, _: str) -> bool:
    """Of any version, so that an older one is refused as what it is."""
    return namespace.startswith("http://www.fpml.org/")


def fpml_swaps(files: Iterable[XmlFile], party: str, remarks: list[str]) -> Iterator[Swap]:
    findings = Findings()
    for file in files:
        yield from _swaps(file, party, findings)
    remarks += findings.remarks()


def _wanted(file: XmlFile, path: Path, _: Mapping[str, str]) -> bool:
    if len(path) > 2:
        return path[-1] == "trade" and "submitted" not in path
    if NO_NEW_TRADE.fullmatch(path[-1]):
        raise file.refuse(f"is an FpML {path[-1]}, not a trade that stands")
    return path[-1] in ("trade", "party", "account", "onBehalfOf")


def _swaps(file: XmlFile, party: str, findings: Findings) -> Iterator[Swap]:
    if not (namespace := file.root()[0]).startswith(VERSION_5):
        raise file.refuse(f"is not FpML 5, the version that we read, but {namespace[:80]}")
    holder, earlier = Holder(party), len(findings.problems)
    # The parties come last. A CCP may confirm both trades that it made of one.
    trades, cleared = Spool[Trade](), Spool[Trade]()
    for above, element in file.records(partial(_wanted, file)):
        try:
            if element.tag == "trade":
                (cleared if "cleared" in above else trades).append(Trade.read(element))
            else:
                holder.meet(element)
        except ValueError as error:
            findings.refuse(file, error)
    if len(findings.problems) > earlier:
        return
    if not (trades or cleared):
        raise file.refuse("is FpML, but holds no trade")
    holder.check(file, party)
    own = Spool(each for each in cleared if each.involves(holder.references))
    for trade in chain(trades, own or cleared):
        findings.not_kept.update(trade.product.not_kept)
        try:
            yield trade.seen_by(holder.references)
        except ValueError as error:
            findings.refuse(file, error)
