"""Eurex's full inventory report, which wraps an FpML document for each of a member's trades."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from dmp.cases.fpml.documents import NAMED, Findings, Holder, Trade
from dmp.cases.fpml.elements import needed, reference, text
from dmp.cases.rules.swaps import Swap
from dmp.core.errors import Invalid
from dmp.core.words import counted
from dmp.tables.spool import Spool
from dmp.tables.xml_files import XmlFile

ENDED = re.compile("terminat|cancel|matur|reject", re.IGNORECASE)


class Entry(NamedTuple):
    # As MEMBER/ACCOUNT.
    account: str
    swap: Swap


def is_cb202(namespace: str, _: str) -> bool:
    return namespace.endswith("/EurexIRSFullInventoryReport")


def cb202_swaps(files: Iterable[XmlFile], party: str, remarks: list[str]) -> Iterable[Entry]:
    """Each as its member sees it. `party` picks out one member or one account. Entries name their
    account only if there are several, so that one can be imported into any of ours."""
    report = _Report(party)
    entries = Spool(entry for file in files for entry in report.entries(file))
    remarks += report.findings.remarks()
    remarks += [f"Skipped {counted(n, 'trade')} {why}." for why, n in report.skipped.items()]
    if party and report.others and not entries:
        known = ", ".join(sorted(report.others)[:NAMED])
        raise Invalid.at("party", f"{party!r} is not in the report, which has {known}")
    if len({each.account for each in entries}) > 1:
        return entries
    return (Entry("", each.swap) for each in entries)


class _Report:
    def __init__(self, party: str) -> None:
        self.party = party.strip().casefold()
        self.findings = Findings()
        self.skipped: Counter[str] = Counter()
        self.others: set[str] = set()

    def entries(self, file: XmlFile) -> Iterator[Entry]:
        member = lei = ""
        for _, element in file.records(lambda path, _: path[-1] in ("rptSubHdr", "CCPTradeId")):
            if element.tag == "rptSubHdr":
                member, lei = text(element, "membId") or "", text(element, "globalLEId") or ""
                continue
            try:
                yield from self._entry(element, member, lei)
            except ValueError as error:
                self.findings.refuse(file, error)

    def _entry(self, element: Element, member: str, lei: str) -> Iterator[Entry]:
        document = needed(element, "dataDocument")
        account = text(document, "account", "accountId") or ""
        own = reference(document, "account", "accountBeneficiary")
        names = {member, lei, account} - {""}
        if self.party and self.party not in map(str.casefold, (*names, own)):
            self.others |= names
            self.skipped["of other members or accounts"] += 1
        elif ended := ENDED.match(text(element, "CCPStatus") or ""):
            self.skipped[f"with the status {ended.string[:40]}"] += 1
        else:
            holder = Holder(own or member)
            for party in document.findall("party"):
                holder.meet(party)
            id = element.get("id")
            trade = Trade.read(needed(document, "trade"), {"": id} if id else None)
            self.findings.not_kept.update(trade.product.not_kept)
            label = "/".join(account.rsplit("_", 1)) or member
            yield Entry(label, trade.seen_by(holder.references))
