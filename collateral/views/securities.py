from collections.abc import Iterator

from collateral.models import Security
from collateral.services import bonds
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import Done, Operation, Page
from dmp.web.fields import Flag, Line


class Securities(Page):
    route = "books/<book>/securities/"
    heading = "Collateral securities"
    tab = ("data", 35)

    def blocks(self) -> Iterator[Block]:
        yield Buttons(self.button(RevokeSecurity))
        yield Table(
            "Securities",
            bonds.with_prices(self.book.securities.all(), self.book.today()),
            {
                "ISIN": "isin",
                "Issuer": "issuer.name",
                "Currency": "currency",
                "Maturity": "maturity",
                "Coupon": "coupon",
                "Market price": "clean_price",
                "Model price": "model_price",
                "Price date": "price_date",
                "Revoked": "revoked",
            },
            search=["isin", "issuer__name"],
            empty="None yet. Import issuers, then securities.",
        )
        yield Table(
            "Issuers",
            self.book.issuers.all(),
            {
                "Name": "name",
                "Group": "issuer_group",
                "Country": "country",
                "Long-term ratings": lambda issuer: ", ".join(issuer.ratings()),
                "Short-term ratings": lambda issuer: ", ".join(issuer.ratings("_short")),
                "cds|5-year CDS, bp": "cds",
            },
            search=["name", "country"],
        )


class RevokeSecurity(Operation):
    """A revoked bond counts 0 in every pool, as when its issuer's CDS level is too high."""

    route = "books/<book>/securities/revoke/"
    heading = "Revoke or restore a bond"
    isin = Line(12, label="ISIN")
    restore = Flag(label="Restore it instead")
    reason = Line()

    def found(self, isin: str) -> Security:
        if (security := self.book.securities.filter(isin=isin.upper()).first()) is None:
            raise Invalid.at("isin", "The CCP has no terms for this security.")
        return security

    def run(self, data: Json) -> Done:
        bonds.set_revoked(self.user, self.found(data["isin"]), not data["restore"], data["reason"])
        step = "restored" if data["restore"] else "revoked"
        return Done(f"Its eligibility is {step}.", Securities.url(book=self.book))
