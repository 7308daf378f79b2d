"""The ECB's eligible assets: its whole list, or its daily update."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from decimal import Decimal
from itertools import compress

from django.core.exceptions import ValidationError

from collateral.models import ISSUER_GROUPS, Holding, Issuer, Security
from dmp.core.errors import Invalid
from dmp.core.money import number_text
from dmp.core.words import counted, first_few
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load
from dmp.tables.layout import Column, Layout, Row, Table, Type, optional

ECB_COUPONS = {"CD1": "zero", "CD2": "floating", "CD4": "fixed"}
MULTI_CEDULAS = "AT12"
# The list writes a guarantor's group as GG4. A list made by hand may use the issuer's code.
CREDIT_INSTITUTIONS = ("GG4", "GG8", "IG4", "IG8")
NEW, UPDATED, DELETED = "N", "U", "D"
ISIN, COUPON = "ISIN_CODE", "COUPON_RATE (%)"
NAMED = 10

COLUMNS = [
    optional(ISIN, Type.ISIN, "XS0000000009"),
    Column("HAIRCUT_CATEGORY", example="L1A", longest=3, check=str.upper),
    optional("TYPE", example="AT01", check=str.upper),
    Column("DENOMINATION", Type.CURRENCY, "EUR"),
    optional("MATURITY_DATE", Type.DATE, "15/02/2034 00:00:00"),
    optional(COUPON, Type.DECIMAL, "2.50", default=Decimal(0), in_percent=True),
    Column("ISSUER_NAME", Type.TEXT, "Republic of Example"),
    optional("ISSUER_RESIDENCE", example="IRDE", default="", check=str.upper),
    Column("ISSUER_GROUP", example="IG2", choices=ISSUER_GROUPS),
    optional("GUARANTOR_GROUP", check=str.upper),
    optional("COUPON_DEFINITION", example="CD4", check=str.upper),
]


def _check_update(row: Row) -> None:
    """A deletion needs only its ISIN."""
    for column in COLUMNS if row["change"] != DELETED else ():
        if column.required and row[column.name] is None:
            raise row.refuse(column.name, "is required")


def _skip_rows_without_isin(table: Table) -> None:
    """The list also holds assets that have only another registration number."""
    if table.lacks(ISIN):
        raise Invalid.at(ISIN, "this column is missing")
    misspelt = {each.row for each in table.problems if each.field == ISIN}
    isins = zip(table.numbers, table.columns[ISIN], strict=True)
    if skipped := {number for number, isin in isins if isin is None} - misspelt:
        kept = [number not in skipped for number in table.numbers]
        table.numbers = list(compress(table.numbers, kept))
        table.columns = {name: list(compress(own, kept)) for name, own in table.columns.items()}
        table.problems = [each for each in table.problems if each.row not in skipped]
        rows = some([f"row {number}" for number in sorted(skipped)])
        table.unread.append(f"Skipped, for want of an ISIN: {rows}.")
        if not len(table) and not table.problems:
            raise Invalid.at(ISIN, "is empty in every row")


WHOLE_LIST = Layout(COLUMNS, dates="dmy", decimal=".", derive=_skip_rows_without_isin)
DAILY_UPDATE = replace(
    WHOLE_LIST,
    columns=[
        *(replace(column, required=False) for column in COLUMNS),
        Column("change", example=UPDATED, choices=(NEW, UPDATED, DELETED)),
    ],
    check=_check_update,
)


def some(names: Sequence[str]) -> str:
    return first_few(names, NAMED, between="; ")


class EcbList:
    def __init__(self, load: Load) -> None:
        self.load, self.book = load, load.book
        self.is_update = "change" in load.table.columns
        self.issuers = {issuer.name: issuer for issuer in self.book.issuers.all()}
        self.stored = {security.isin: security for security in self.book.securities.all()}
        self.listed: dict[str, Security] = {}
        self.deleted: set[str] = set()
        # In words, for the preview.
        self.amended: list[str] = []
        self.differing: dict[str, None] = {}
        self.undated: list[str] = []

    def read(self) -> None:
        load = self.load
        load.each(self._take)
        gone = self.deleted if self.is_update else self.stored.keys() - self.listed.keys()
        dropped = [self.stored[isin] for isin in sorted(gone) if isin in self.stored]
        losing = [each.isin for each in dropped if each.ecb_eligible is not False]
        self._report(losing)
        for security in dropped:
            security.pk, security.ecb_eligible = None, False
        changing = ["features", "ecb_eligible", "liquidity_class", "coupon", "maturity"]
        Security.objects.bulk_create(
            [*self.listed.values(), *(self.stored[isin] for isin in losing)],
            500,
            update_conflicts=True,
            update_fields=changing,
            unique_fields=["book", "isin"],
        )
        eligible = self.book.securities.filter(ecb_eligible=True).count()
        others = self.book.securities.filter(ecb_eligible=False).count()
        text = f"{eligible:,} bonds are ECB-eligible and {others:,} are not."
        load.changes.append(ChangeCode.ELIGIBLE.says(text, eligible))

    def _take(self, row: Row) -> None:
        self.load.once(row, ISIN)
        if row.get("change") == DELETED:
            self.deleted.add(row[ISIN])
            return
        issuer = self._issuer(row)
        if stored := self.stored.get(row[ISIN]):
            security = self._amended(row, stored)
        elif row["MATURITY_DATE"]:
            security = self._new(row, issuer)
        else:
            self.undated.append(row[ISIN])
            return
        flags = {
            "multi_cedulas": row["TYPE"] == MULTI_CEDULAS,
            "bank_guaranteed": row["GUARANTOR_GROUP"] in CREDIT_INSTITUTIONS,
        }
        security.features = sorted({*security.features, *(name for name in flags if flags[name])})
        security.pk = None
        security.ecb_eligible = True
        security.liquidity_class = row["HAIRCUT_CATEGORY"]
        self.listed[security.isin] = security

    def _issuer(self, row: Row) -> Issuer:
        name, group = row["ISSUER_NAME"], row["ISSUER_GROUP"]
        if (issuer := self.issuers.get(name)) is None:
            country = row["ISSUER_RESIDENCE"].removeprefix("IR")
            issuer = self.issuers[name] = self.book.issuers.create(
                name=name,
                issuer_group=group,
                country=country if len(country) == 2 and country.isalpha() else "",
            )
        elif not issuer.issuer_group:
            issuer.issuer_group = group
            issuer.save(update_fields=["issuer_group"])
            self.amended.append(f"{name} is in the issuer group {group}")
        elif issuer.issuer_group != group:
            self.differing[f"{name} stays in {issuer.issuer_group}, not {group}"] = None
        return issuer

    def _new(self, row: Row, issuer: Issuer) -> Security:
        coupon_type = ECB_COUPONS.get(row["COUPON_DEFINITION"], "fixed")
        return Security(
            book=self.book,
            isin=row[ISIN],
            issuer=issuer,
            currency=row["DENOMINATION"],
            maturity=row["MATURITY_DATE"],
            coupon=0 if coupon_type == "zero" else max(row[COUPON], 0),
            coupon_type=coupon_type,
        )

    def _amended(self, row: Row, stored: Security) -> Security:
        """A variable coupon always follows the list. Other terms, which staff may know better,
        follow only a row that says that it is an update."""
        security, is_updated = copy(stored), row.get("change") == UPDATED
        varies = "floating" in stored.coupon_type or row["COUPON_DEFINITION"] == "CD2"
        terms = {}
        if stored.coupon_type != "zero" and not self.load.table.leaves_open(row, COUPON):
            terms["coupon"] = (max(row[COUPON], Decimal(0)), varies or is_updated)
        if row["MATURITY_DATE"]:
            terms["maturity"] = (row["MATURITY_DATE"], is_updated)
        for name, (listed, follows) in terms.items():
            if (held := getattr(stored, name)) == listed:
                continue
            was, now = (number_text(v) if name == "coupon" else v for v in (held, listed))
            if follows:
                setattr(security, name, listed)
                self.amended.append(f"the {name} of {stored} goes from {was} to {now}")
            else:
                self.differing[f"the {name} of {stored} stays {was}, not {now}"] = None
        if security.maturity != stored.maturity:
            try:
                security.clean()
            except ValidationError as error:
                cause = f"does not fit the bond's stored terms: {'; '.join(error.messages)}"
                raise row.refuse("MATURITY_DATE", cause) from None
        return security

    def _report(self, losing: list[str]) -> None:
        changes, remarks = self.load.changes, self.load.remarks
        remarks.append(
            "This is a daily update: bonds that it does not name stay as they are."
            if self.is_update
            else "This is taken as the whole list, as it has no column named change."
        )
        if added := [isin for isin in self.listed if isin not in self.stored]:
            text = f"Add {counted(len(added), 'bond')}: {some(added)}."
            changes.append(ChangeCode.ADD.says(text, len(added)))
        if self.amended:
            text = f"From the list: {some(self.amended)}."
            changes.append(ChangeCode.UPDATE.says(text, len(self.amended)))
        if losing:
            text = f"No longer eligible, {counted(len(losing), 'bond')}: {some(losing)}."
            changes.append(ChangeCode.NO_LONGER_ELIGIBLE.says(text, len(losing)))
        held = Holding.objects.filter(security__book=self.book).exclude(quantity=0)
        if pledged := sorted(set(held.values_list("asset", flat=True)).intersection(losing)):
            remarks.append(f"Members have pledged bonds that lose eligibility: {some(pledged)}.")
        if self.differing:
            remarks.append(f"The list differs from our records: {some(list(self.differing))}.")
        if self.undated:
            remarks.append(f"Not added, for want of a maturity: {some(self.undated)}.")
