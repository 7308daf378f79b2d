from collections.abc import Iterator
from decimal import Decimal

from collateral.models import Security
from collateral.rulebooks import SECTION
from collateral.services import bonds
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import to_decimal
from dmp.core.words import counted
from dmp.rulebooks.services import in_force
from dmp.web.blocks import Block, Buttons, Note, Table
from dmp.web.doors import Done, Operation, Page
from dmp.web.fields import Flag, Line


class Securities(Page):
    route = "books/<book>/securities/"
    heading = "Collateral securities"
    tab = ("data", 35)

    def blocks(self) -> Iterator[Block]:
        book, today = self.book, self.book.today()
        volumes = bonds.daily_volumes(book, book.securities.all(), today, in_force(book, SECTION))

        def daily_volume(bond: Security) -> Decimal | None:
            return (
                to_decimal(volumes[bond.pk].daily, 0) if bond.pk in volumes else bond.daily_volume
            )

        if count := book.issuers.filter(issuer_group="").count():
            yield Note(
                f"The issuer group is missing for {counted(count, 'issuer')}. Their bonds are "
                "valued as a central government's until you import it."
            )
        yield Buttons(self.button(RevokeSecurity))
        yield Table(
            "Securities",
            bonds.with_prices(book.securities.all(), today),
            {
                "ISIN": "isin",
                "Issuer": "issuer.name",
                "Currency": "currency",
                "Maturity": "maturity",
                "Coupon": "coupon",
                "Market price": "clean_price",
                "Model price": "model_price",
                "Price date": "price_date",
                "Daily volume": daily_volume,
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
