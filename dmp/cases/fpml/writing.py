"""Swaps as an FpML 5.11 document. Each trade is read back before it goes in."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from typing import NamedTuple
from xml.etree import ElementTree

from dmp.cases.fpml import wording
from dmp.cases.fpml.products import read_product
from dmp.cases.fpml.streams import CCP, HOLDER, product
from dmp.cases.fpml.tags import group, link, value
from dmp.cases.rules.swaps import FLOATING, Leg, Swap
from dmp.core.errors import Refused

LEI_SCHEME = "http://www.fpml.org/coding-scheme/external/iso17442"
OWN_SCHEME = "urn:ccp-default-management"
START = """<?xml version="1.0" encoding="utf-8"?>
<!-- Fixing days and inflation lags are the market's usual ones, and no terms of record.
     A wording instruction gives a term as it is written here, then as the CCP records it.
     Where the second is null, the CCP has no such term, and the first only stands in. -->
<dataDocument xmlns="http://www.fpml.org/FpML-5/confirmation" fpmlVersion="5-11">
"""


class Party(NamedTuple):
    code: str
    name: str = ""
    lei: str = ""

    def element(self, id: str) -> str:
        code = value("partyId", self.code, partyIdScheme=f"{OWN_SCHEME}:party-id")
        lei = value("partyId", self.lei or None, partyIdScheme=LEI_SCHEME)
        return group("party", lei, code, value("partyName", self.name or None), id=id)


def fpml_document(
    swaps: Iterable[Swap], holder: Party, ccp: Party, traded: date, *, drill: bool = False
) -> Iterator[bytes]:
    """In pieces. The swaps are as the holder sees them, and its paid leg always comes first."""
    yield START.encode()
    if drill:
        yield b"<!-- DRILL: not a real default -->\n"
    yield group("onBehalfOf", link("partyReference", HOLDER)).encode() + b"\n"
    for number, swap in enumerate(swaps, 1):
        try:
            yield _trade(swap, f"t{number}", traded).encode() + b"\n"
        except (ValueError, ElementTree.ParseError) as error:
            cause = f"Trade {swap.id} cannot be written as FpML: {error}"
            raise Refused(f"{cause}. The other formats have all its terms.") from None
    yield f"{holder.element(HOLDER)}\n{ccp.element(CCP)}\n</dataDocument>\n".encode()


def _trade(swap: Swap, id: str, traded: date) -> str:
    swap = swap._replace(pay=_every_spread(swap.pay), receive=_every_spread(swap.receive))
    own_id = value("tradeId", swap.id, tradeIdScheme=f"{OWN_SCHEME}:trade-id")
    identifier = group("partyTradeIdentifier", link("partyReference", HOLDER), own_id)
    header = group("tradeHeader", identifier, value("tradeDate", traded))
    content = header + product(swap, id)
    read = read_product(ElementTree.fromstring(group("trade", content)))
    # A FRA reads as its buyer sees it, whichever party that is.
    sign = 1 if read.payer[0] == HOLDER else -1
    differing = wording.differences(read.swap._replace(id=swap.id), swap.times(sign))
    if lost := sorted(differing.keys() - wording.WORDS):
        raise ValueError(f"FpML would lose its {', '.join(lost)}")
    return group("trade", content, wording.instruction(differing) if differing else "")


def _every_spread(leg: Leg) -> Leg:
    """A schedule of spreads has no gaps, so an empty one among others is 0."""
    if leg.type != FLOATING or all(each.rate is None for each in leg.periods):
        return leg
    return leg.with_periods([each._replace(rate=each.rate or Decimal(0)) for each in leg.periods])
