"""Members: hedging opt-ins, liquidity surveys and bond trading sheets."""

from collections.abc import Iterator

from auctions.services import readiness
from auctions.views.direct_clients import SetAgreement
from dmp.core.documents import Json
from dmp.members.models import Member
from dmp.members.services import require_manager
from dmp.web.blocks import Block, Buttons, Table
from dmp.web.doors import ANYONE, MEMBERS, Operation, Page
from dmp.web.fields import Flag, Line, Number, Pick


class FirmTrading(Page):
    route = "firms/<firm>/trading/"
    heading = "Hedging and bonds"
    tab = ("firm", 50)
    who = ANYONE
    firm: Member

    def blocks(self) -> Iterator[Block]:
        firm = self.firm
        yield Buttons(*map(self.button, (SetOptIn, AnswerSurvey, SetBondSheet)))
        yield Table(
            "Hedging opt-ins",
            firm.opt_ins.order_by("group__code").select_related("group"),
            {"Group": "group", "Agreement": "agreement"},
        )
        if not firm.is_clearing:
            yield Buttons(self.button(SetAgreement))
            yield Table(
                "agreements|Amounts in its participation agreements",
                firm.client_agreements.select_related("group"),
                {"Group": "group", "Amount": lambda each: self.book.money(each.amount)},
                empty="None is on record. Only a direct client needs one.",
            )
        yield Table(
            "Liquidity survey",
            firm.surveys.order_by("pk").select_related("hedge__instrument"),
            {"Instrument": "hedge", "Lots": "lots", "Answered": "answered_on"},
        )
        columns = {"Cluster": "cluster", "GC Pooling collateral taker": "takes_gc_pooling"}
        yield Table("Bond trading sheet", firm.bond_sheet.order_by("cluster"), columns)


class ByManager(Operation):
    who = MEMBERS
    firm: Member

    def check(self) -> None:
        require_manager(self.user, self.firm)

    def back(self) -> str:
        return FirmTrading.url(firm=self.firm)


class SetOptIn(ByManager):
    """Having opted in, your firm must bid in the group's hedging auctions. Winning is rewarded."""

    route = "firms/<firm>/trading/opt-in/"
    heading = "Opt in or out"
    group = Pick(lambda door: door.book.groups.all())
    agreement = Line(required=False, help_text="The signed agreement's reference. Empty opts out.")

    def stored(self) -> Json:
        own = self.firm.opt_ins.values_list("group__code", "agreement")
        return {f"Agreement for {group}": agreement for group, agreement in own}

    def run(self, data: Json) -> None:
        readiness.set_opt_in(self.user, self.firm, **data)


class AnswerSurvey(ByManager):
    route = "firms/<firm>/trading/survey/"
    heading = "Answer the liquidity survey"
    instrument = Pick(lambda door: door.book.instruments.exclude(as_hedge=None).order_by("code"))
    lots = Number(whole=True, least=0, help_text="How many you could trade in a stressed market.")

    def stored(self) -> Json:
        own = self.firm.surveys.values_list("hedge__instrument__code", "lots")
        return {f"Lots of {code}": lots for code, lots in own}

    def run(self, data: Json) -> None:
        readiness.answer_survey(self.user, self.firm, data["instrument"].as_hedge, data["lots"])


class SetBondSheet(ByManager):
    route = "firms/<firm>/trading/bond-sheet/"
    heading = "Change the bond trading sheet"
    cluster = Line(64)
    listed = Flag(initial=True, label="We can price this cluster")
    takes_gc_pooling = Flag(label="We take GC Pooling collateral")

    def stored(self) -> Json:
        own = self.firm.bond_sheet.values_list("cluster", "takes_gc_pooling")
        return {f"GC Pooling in {cluster}": takes for cluster, takes in own}

    def run(self, data: Json) -> None:
        readiness.set_bond_sheet(self.user, self.firm, **data)
