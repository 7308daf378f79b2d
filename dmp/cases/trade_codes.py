"""A trade's id is its holder's own, so two different trades may come with the same one."""

import json
from collections import defaultdict
from functools import cached_property

from dmp.cases.listings import Listing, Positions
from dmp.cases.models import Position
from dmp.core.documents import Json
from dmp.files.changes import ChangeCode
from dmp.market.models import Instrument
from dmp.members.models import Account

EXAMPLES_SHOWN = 10
LONGEST_CODE = 140


def _fingerprint(terms: Json) -> int:
    return hash(frozenset(zip(terms, map(str, terms.values()), strict=True)))


class TradeCodes:
    def __init__(self, positions: Positions) -> None:
        self.book = positions.load.book
        self.stored = positions.stored
        self.lengthened: list[str] = []

    def own(self, listing: Listing, account: Account) -> Listing:
        """Under a longer code, if another trade has taken its id."""
        longer = f"{listing.code} ({account} {listing.currency})"[:LONGEST_CODE]
        if longer not in self.stored and not self._is_taken(listing, account):
            return listing
        self.lengthened.append(longer)
        return listing._replace(code=longer)

    def notes(self) -> list[str]:
        if not self.lengthened:
            return []
        text = (
            f"{len(self.lengthened):,} trade(s) have the id of another trade. Give their prices "
            f"under a longer code, as in {', '.join(self.lengthened[:EXAMPLES_SHOWN])}."
        )
        return [ChangeCode.LONGER_CODE.says(text, len(self.lengthened))]

    def _is_taken(self, listing: Listing, account: Account) -> bool:
        if (earlier := self.stored.get(listing.code)) is None:
            return False
        if earlier[:2] != (listing.type, listing.currency):
            return True
        holders = self._holders.get(listing.code)
        if not holders or account.pk in holders:
            return False
        return self._fingerprints[listing.code] != _fingerprint(json.loads(listing.terms))

    @cached_property
    def _holders(self) -> dict[str, list[int]]:
        held = Position.objects.filter(
            instrument__book=self.book, instrument__type__in=Instrument.OTC
        )
        holders = defaultdict(list)
        for code, account in held.values_list("instrument__code", "account").iterator(10_000):
            holders[code].append(account)
        return holders

    @cached_property
    def _fingerprints(self) -> dict[str, int]:
        trades = self.book.instruments.filter(type__in=Instrument.OTC).values_list("code", "terms")
        return {code: _fingerprint(terms) for code, terms in trades.iterator(2000)}
