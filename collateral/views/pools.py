from collections.abc import Iterator

from collateral.imports import asset_code
from collateral.models import PURPOSES, Holding
from collateral.rulebooks import SECTION
from collateral.services.valuing import margin_requirements, member_value, named, value_after
from collateral.views.bond_report import DailyBondReport
from collateral.views.valued import (
    breaches_table,
    decided_by,
    gaps_note,
    known,
    origin,
    pool_blocks,
)
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.members.models import Member
from dmp.rulebooks import catalogue
from dmp.web.blocks import Block, Buttons, Facts, Note, Table, as_json
from dmp.web.doors import ANYONE, Done, Operation, Page
from dmp.web.fields import Choice, Line, Number, Pick


class FirmCollateral(Page):
    route = "firms/<firm>/collateral/"
    heading = "Collateral"
    tab = ("firm", 30)
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        pool = member_value(self.firm)
        yield Facts(
            {
                "Value after haircuts": pool.total,
                "Rulebook": catalogue.chosen_edition(self.book, SECTION.family).name,
            }
        )
        yield Buttons(*map(self.button, (TryChange, CompareRulebooks, DailyBondReport)))
        yield from pool_blocks(self.firm, pool)
        columns: Json = {
            "Date": "date",
            "Value": lambda each: self.book.money(each.total),
            "Remarks": origin,
        }
        yield Table("Daily valuations", self.firm.valuations.defer("holdings"), columns)


class CompareRulebooks(Page):
    route = "firms/<firm>/collateral/compare/"
    heading = "Compare under all rulebooks"
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        book = self.book
        names = dict(catalogue.choices(book, SECTION.family))
        pools = {name: member_value(self.firm, code) for code, name in names.items()}
        in_force = pools[names[book.collateral_rulebook]]
        yield Facts({name: pool.total for name, pool in pools.items()}, "Value after haircuts")
        yield Buttons(self.button(FirmCollateral, "Back to the pool"))
        yield from gaps_note(in_force.gaps)
        columns: Json = {"Holding": str}
        for name, pool in pools.items():
            own = pool.holdings
            columns[name] = lambda id, own=own: known(own[id].value)
            columns[f"{name}, why"] = lambda id, own=own: (
                list(own[id].reasons) or decided_by(own[id])
            )
        yield Table("Holdings", in_force.holdings, columns)
        yield breaches_table(
            breach for name, pool in pools.items() for breach in named(pool.breaches, name)
        )


class TryChange(Operation):
    """Shows what the pool would be worth. Nothing is deposited or withdrawn."""

    route = "firms/<firm>/collateral/try/"
    heading = "Try a deposit or withdrawal"
    who = ANYONE
    token_scope = "read"
    changes_nothing = True
    firm: Member
    account = Pick(lambda door: door.firm.accounts.exclude(kind="liquidation"))
    purpose = Choice(PURPOSES, initial="margin")
    asset = Line(12, help_text="An ISIN, or a currency for cash.")
    quantity = Number(help_text="Negative for a withdrawal.")

    def _asset(self, text: str) -> str:
        try:
            asset = asset_code(text)
        except ValueError as error:
            raise Invalid.at("asset", str(error)) from None
        if len(asset) > 3 and not self.book.securities.filter(isin=asset).exists():
            raise Invalid.at("asset", "The CCP has no terms for this security.")
        return asset

    def run(self, data: Json) -> Done:
        book = self.book
        after = value_after(Holding(**data | {"asset": self._asset(data["asset"])}))
        figures = {
            "Value before": member_value(self.firm).total,
            "Value after": after.total,
            "Margin requirement": book.money(sum(margin_requirements(self.firm).values())),
        }
        blocks = [
            Note("This is the pool as it would be. Nothing was deposited or withdrawn."),
            Facts(figures),
            Buttons(self.button(TryChange, "Try another"), self.button(FirmCollateral, "Back")),
            *pool_blocks(self.firm, after),
        ]
        return Done("Nothing was changed.", data=as_json(blocks, self.request.GET), blocks=blocks)
