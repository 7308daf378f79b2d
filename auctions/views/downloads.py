"""Bidders: the files of an invitation."""

from django.http import Http404, HttpResponse

from auctions import access, industry_files, unit_files
from auctions.imports import ladder_columns
from auctions.models import Invitation
from auctions.services.proofs import commitment, full_receipt
from auctions.services.telling import note_visit
from dmp.core.errors import Invalid, Refused
from dmp.web.doors import ANYONE, MEMBERS, Download
from dmp.web.exports import CELLS_AT_ONCE, attachment, json_file, rows_file
from dmp.web.values import Link

KINDS = ("csv", "xlsx", "json")
PRICES = "prices"
INDUSTRY = {"fpml": "FpML", "crif": "CRIF"}
# What takes about two seconds.
TRADES_AT_ONCE = {"fpml": 2_000, "crif": 10_000}


class PositionsFile(Download):
    who = ANYONE
    invitation: Invitation

    @classmethod
    def links(cls, invitation: Invitation) -> list[Link]:
        url, auction = cls.url(invitation=invitation), invitation.auction
        parts = unit_files.parts_held(auction)
        files = [(part, kind) for part in parts for kind in KINDS]
        files += [(part, "fpml") for part in parts if industry_files.has_fpml(auction, part)]
        files += [(p, "crif") for p in parts if not industry_files.crif_obstacle(auction, p)]
        return [
            Link(
                f"{part.capitalize()} as {INDUSTRY.get(kind, kind.upper())}",
                f"{url}?table={part}&export={kind}",
            )
            for part, kind in files
        ]

    @classmethod
    def priced_links(cls, invitation: Invitation) -> list[Link]:
        """A margin estimator takes only its own columns, so its file is offered as well."""
        found, bare = [], []
        for link in cls.links(invitation):
            is_sheet = link.url.endswith(("=csv", "=xlsx"))
            found.append(Link(link.text, f"{link.url}&{PRICES}=true") if is_sheet else link)
            if link.url.endswith("=csv") and "securities" not in link.url:
                bare.append(Link(f"{link.text.split()[0]} for a margin estimator", link.url))
        return found + bare

    def is_large(self) -> bool:
        """CSV and JSON are too quick to be worth a wait while the auction runs."""
        auction, kind = self.invitation.auction, self.request.GET.get("export", "")
        if kind in TRADES_AT_ONCE:
            return auction.items.count() > TRADES_AT_ONCE[kind]
        if kind != "xlsx":
            return False
        part = self.request.GET.get("table") or unit_files.parts_held(auction)[0]
        return part in unit_files.PARTS and unit_files.cells(auction, part) > CELLS_AT_ONCE["xlsx"]

    def positions(self, title: str, taken: int = 0) -> HttpResponse:
        auction = self.invitation.auction
        parts = unit_files.parts_held(auction)
        kind = self.request.GET.get("export", "csv")
        part = self.request.GET.get("table", "swaps" if kind == "fpml" else parts[0])
        if kind == "fpml" and not (part == "swaps" and part in parts):
            raise Invalid.at("export", "can be fpml only for swaps")
        for name, given, allowed in (("table", part, parts), ("export", kind, (*KINDS, *INDUSTRY))):
            if given not in allowed:
                raise Invalid.at(name, f"must be {' or '.join(allowed)}")
        if kind == "fpml":
            content = industry_files.fpml(self.invitation, taken)
            return attachment(self.book, f"{title} {part}", "xml", content)
        if kind == "crif":
            risks = industry_files.crif(auction, part, taken)
            return rows_file(self.book, f"{title} {part} crif", "csv", risks)
        priced = kind == "json" or self.request.GET.get(PRICES, "").lower() in ("true", "1")
        rows = (unit_files.priced_rows if priced else unit_files.rows)(auction, part, taken)
        if kind != "json":
            return rows_file(self.book, f"{title} {part}", kind, rows)
        header = next(rows)
        records = [dict(zip(header, row, strict=True)) for row in rows]
        return json_file(self.book, f"{title} {part}", records)


class UnitFile(PositionsFile):
    """`table` is listed, swaps or securities; `export` is csv, xlsx, json, crif or, for swaps,
    fpml. `prices=true` adds prices, multipliers and currency, which JSON always has."""

    route = "invitations/<invitation>/unit/"
    heading = "The unit as a file"

    def file(self) -> HttpResponse:
        file = self.positions(str(self.invitation.auction))
        note_visit(self.user, self.invitation, "downloaded_at")
        return file


class TakenFile(PositionsFile):
    """All the units that the firm won or took up. `table` and `export` are as for the unit."""

    route = "invitations/<invitation>/taken/"
    heading = "The positions that you take, as a file"

    def check(self) -> None:
        if not access.units_taken(self.user, self.invitation):
            raise Refused("Your firm takes no positions from this auction.")

    def file(self) -> HttpResponse:
        units = access.units_taken(self.user, self.invitation)
        return self.positions(f"taken {self.invitation}", units)


class BidTemplate(Download):
    """With just the columns of this auction's format. `export` is xlsx or csv."""

    route = "invitations/<invitation>/template/"
    heading = "A template for the bid"
    who = ANYONE
    invitation: Invitation

    def file(self) -> HttpResponse:
        auction = self.invitation.auction
        kind = self.request.GET.get("export", "xlsx")
        return rows_file(self.book, f"bid {auction}", kind, [ladder_columns(auction)])


class Receipt(Download):
    """After the close it also proves that the bid was counted. Check it with `dmp verify`."""

    route = "invitations/<invitation>/receipt/"
    heading = "A signed receipt"
    who = MEMBERS
    invitation: Invitation

    def file(self) -> HttpResponse:
        wanted = self.request.GET.get("version")
        for submission, content in reversed(access.own_content(self.user, self.invitation)):
            if not wanted or wanted == str(submission.version):
                proof = full_receipt(submission, content)
                return json_file(self.book, f"receipt {self.invitation} {submission}", proof)
        raise Http404


class Commitment(Download):
    """With the signed head once the auction has closed, and the direction and unit count once the
    group is closed out. Check it with `dmp verify`."""

    route = "invitations/<invitation>/commitment/"
    heading = "Download the CCP's signed commitment"
    who = ANYONE
    invitation: Invitation

    def check(self) -> None:
        if not self.invitation.auction.commitment:
            raise Refused("It is made when the auction opens.")

    def file(self) -> HttpResponse:
        auction = self.invitation.auction
        return json_file(self.book, f"commitment {auction}", commitment(auction))
