from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any

from django.db.models import QuerySet

from dmp.core.funds import MAIN, titled
from dmp.core.money import number_text
from dmp.core.spelling import differs_in_case, spelt_otherwise
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load, M, file_kind, find, find_if_given
from dmp.files.terms import AS_OF, SNAPSHOTS
from dmp.members import access, funds
from dmp.members.margin_file import MarginFile
from dmp.members.models import (
    Account,
    Activity,
    Appointment,
    Contribution,
    Licence,
    LiquidationGroup,
    Member,
    Role,
    Split,
)
from dmp.members.people import People
from dmp.tables.layout import Column, Row, Type, optional
from dmp.users.models import User

MEMBER = Column("member", example="ALDER", aliases=("member code", "member id"))
GROUP = Column("group", example="PEQ01", aliases=("liquidation group",))
ANY_GROUP = optional("group", example="PEQ01", aliases=("liquidation group",))
CLUSTER = optional("cluster")
AMOUNT = Column(
    "amount", Type.DECIMAL, "25000000.00", minimum=0, aliases=("margin", "contribution")
)
FUND = optional("fund", aliases=("default fund",))
NO_LICENCES = "none"
NAMED_AT_MOST = 20
HOLDING_DAYS = Column("holding_days", Type.INTEGER, "3", minimum=1)
ACCOUNT = (
    optional("member", example="ALDER"),
    optional("account", example="HOUSE", longest=140),
)


def by_code(rows: QuerySet[M]) -> dict[str, M]:
    return {row.code: row for row in rows}  # type: ignore[attr-defined]


def fund_of(row: Row, known: Mapping[str, str]) -> str:
    """With several funds a row must say which, or a file for one would land in another."""
    if code := row["fund"]:
        find(row, "fund", known)
    elif len(known) > 1:
        raise row.refuse("fund", f"is needed, since there are several: {', '.join(known)}")
    return code or MAIN


def _left_out(stored: QuerySet[M], named: list[M]) -> list[M]:
    ids = {each.pk for each in named}
    return [each for each in stored if each.pk not in ids]


def _remark_on_kept(load: Load, what: str, kept: Iterable[object], advice: str = "") -> None:
    """A file changes only what it names, so a shorter one must say what it leaves standing."""
    if names := sorted(map(str, kept)):
        more = len(names) - NAMED_AT_MOST
        listed = "; ".join(names[:NAMED_AT_MOST]) + (f"; and {more:,} more" if more > 0 else "")
        load.remarks.append(f"{what} not in the file, which stay: {listed}. {advice}".strip())


class Accounts:
    """Finds a row's account: from its columns, else from the import's account option."""

    def __init__(self, load: Load) -> None:
        self.known = {a.label: a for a in access.accounts(load.book).select_related("member")}
        self.otherwise = load.options.get("account", "")

    def of(self, row: Row) -> Account:
        member, code = row["member"], row["account"]
        label = f"{member}/{code or 'HOUSE'}" if member else code or self.otherwise
        if not label:
            raise row.refuse("account", "name the member and account, or set the account option")
        if label not in self.known:
            raise row.refuse("account", f"{label!r} is not a known MEMBER/ACCOUNT")
        return self.known[label]


@file_kind(
    "groups",
    [
        Column("code", example="PEQ01", aliases=("group",)),
        Column("name", Type.TEXT, "Equity derivatives"),
        HOLDING_DAYS,
        optional("takes", choices=LiquidationGroup.Takes.values, default=""),
    ],
)
def groups(load: Load) -> None:
    """Liquidation groups and their holding periods."""

    def save(row: Row) -> None:
        values = {name: row[name] for name in ("name", "holding_days", "takes")}
        load.save(row, LiquidationGroup, {"book": load.book, "code": row["code"]}, **values)

    load.each(save)


@file_kind("splits", [GROUP, Column("name", example="Listed", aliases=("split",)), HOLDING_DAYS])
def splits(load: Load) -> None:
    """Parts of a liquidation group with a holding period of their own."""
    known = by_code(load.book.groups.all())

    def save(row: Row) -> None:
        key = {"group": find(row, "group", known), "name": row["name"]}
        load.save(row, Split, key, holding_days=row["holding_days"])

    load.each(save)


@file_kind(
    "members",
    [
        Column("code", example="ALDER", aliases=("member", "id")),
        Column("name", Type.TEXT, "Alder Example Bank"),
        optional("lei", Type.LEI, default=""),
        Column("type", example="general", choices=Member.Type.values),
        optional("corporate_group", Type.TEXT, default=""),
        optional("licences", Type.CODES, "PEQ01", aliases=("licenses",)),
    ],
)
def members(load: Load) -> None:
    """Members, clients and agents. Each new clearing member gets an account named HOUSE. A list of
    licences replaces the stored one: write none to withdraw them all."""
    known = by_code(load.book.groups.all())

    def save(row: Row) -> None:
        values = {name: row[name] for name in ("name", "lei", "type", "corporate_group")}
        member = load.save(row, Member, {"book": load.book, "code": row["code"]}, **values)
        if member.is_clearing:
            member.trading_account()
        if not load.table.lacks("licences"):
            _set_licences(load, row, member, known)

    load.each(save)


def _set_licences(load: Load, row: Row, member: Member, known: dict[str, LiquidationGroup]) -> None:
    held = member.licences.select_related("member", "group").order_by("group__code")
    if not (codes := list(dict.fromkeys(row["licences"] or ()))):
        if held:
            load.remarks.append(
                f"{member.code} keeps its licences, as the cell is empty. "
                f"Write {NO_LICENCES} to withdraw them all."
            )
        return
    if [code.casefold() for code in codes] == [NO_LICENCES] and codes[0] not in known:
        codes = []
    for code in codes:
        if code not in known:
            raise row.refuse("licences", f"{code!r} is not a liquidation group")
        load.save(row, Licence, {"member": member, "group": known[code]})
    _withdraw(load, held.exclude(group__code__in=codes))


def _withdraw(load: Load, withdrawn: QuerySet[Licence]) -> None:
    load.changes += [ChangeCode.REMOVE.says(f"Withdraw the licence of {e}") for e in withdrawn]
    if withdrawn:
        withdrawn.delete()


@file_kind(
    "licences",
    [
        MEMBER,
        GROUP,
        optional("can_process", Type.BOOLEAN, "yes", default=True),
        optional("withdrawn", Type.BOOLEAN, "no", only_if_present=True),
    ],
)
def licences(load: Load) -> None:
    """Which groups a member may clear, and whether it can process their products. A licence
    that the file leaves out stays: mark it as withdrawn to end it."""
    firms = by_code(load.book.members.all())
    known = by_code(load.book.groups.all())
    named: list[Licence] = []

    def save(row: Row) -> None:
        key = {"member": find(row, "member", firms), "group": find(row, "group", known)}
        if row.get("withdrawn"):
            load.once(row, "member", Licence, *key.values())
            _withdraw(load, Licence.objects.filter(**key))
        else:
            named.append(load.save_later(row, Licence, key, can_process=row["can_process"]))

    load.each(save)
    stored = Licence.objects.filter(member__book=load.book).select_related("member", "group")
    advice = "To end one, give it a row with yes under withdrawn."
    _remark_on_kept(load, "Licences", _left_out(stored, named), advice)


@file_kind(
    "accounts",
    [
        MEMBER,
        Column("code", example="CLIENTS", aliases=("account",)),
        Column("kind", example="omnibus", choices=("house", "individual", "omnibus")),
        optional("client"),
    ],
)
def accounts(load: Load) -> None:
    """House and client accounts. Name the client if it is disclosed."""
    firms = by_code(load.book.members.all())

    def save(row: Row) -> None:
        key = {"member": find(row, "member", firms), "code": row["code"]}
        load.save(row, Account, key, kind=row["kind"], client=find_if_given(row, "client", firms))

    load.each(save)


@file_kind(
    "margins",
    [*ACCOUNT, GROUP, CLUSTER, AMOUNT, AS_OF],
    four_eyes=True,
    takes=SNAPSHOTS,
    may_stand=True,
)
def margins(load: Load) -> None:
    """Initial margin by account and group, and by currency or cluster where that matters."""
    held, file = Accounts(load), MarginFile(load)
    known = by_code(load.book.groups.all())
    load.each(lambda row: file.add(row, held.of(row), find(row, "group", known)))
    kept = (f"{each}, {load.book.money(each.amount)}" for each in file.store())
    _remark_on_kept(load, "Margins", kept, "To end one, give it an amount of 0.")


@file_kind("contributions", [MEMBER, AMOUNT, FUND], four_eyes=True)
def contributions(load: Load) -> None:
    """Default fund contributions, as paid in. The ledger takes up the difference. A CCP with
    several funds names the fund in each row."""
    known = funds.names(load.book)
    firms = by_code(load.book.members.clearing())
    named: list[Contribution] = []

    def save(row: Row) -> None:
        key = {"member": find(row, "member", firms), "fund": fund_of(row, known)}
        named.append(load.save(row, Contribution, key, amount=row["amount"]))

    load.each(save)
    stored = Contribution.objects.filter(member__book=load.book).select_related("member")
    others = (each for each in set(stored) - set(named) if each.amount)
    kept = (
        f"{titled(each.member.code, each.fund)}, {load.book.money(each.amount)}" for each in others
    )
    _remark_on_kept(load, "Contributions", kept)


def _within_32_bits(count: int) -> int:
    if count >= 2**31:
        raise ValueError("is too large")
    return count


@file_kind(
    "activity",
    [
        MEMBER,
        GROUP,
        CLUSTER,
        Column("date", Type.DATE, "2026-03-02"),
        Column("transactions", Type.INTEGER, "25", minimum=0, check=_within_32_bits),
        optional("volume", Type.DECIMAL, "1500000.00", minimum=0, default=Decimal(0)),
        optional("margin", Type.DECIMAL, minimum=0),
    ],
)
def activity(load: Load) -> None:
    """Transactions, cleared volume and margin by day. They decide who must bid. A volume or a
    margin that is not given keeps its stored value."""
    firms = by_code(load.book.members.all())
    known = by_code(load.book.groups.all())
    stored = Activity.objects.filter(group__book=load.book)
    clusters: dict[int, set[str]] = defaultdict(set)
    for group_id, cluster in stored.values_list("group", "cluster").distinct():
        clusters[group_id].add(cluster)
    rows = []

    @cache
    def figures_on(day: date) -> dict[tuple[Any, ...], tuple[Any, ...]]:
        own = stored.filter(date=day).values_list("member", "group", "cluster", "volume", "margin")
        return {each[:3]: each[3:] for each in own}

    def add(row: Row) -> None:
        member = find(row, "member", firms)
        group = find(row, "group", known)
        cluster = row["cluster"] or ""
        if alike := spelt_otherwise(cluster, clusters[group.pk]):
            raise row.refuse("cluster", differs_in_case(cluster, alike))
        clusters[group.pk].add(cluster)
        key = (member.pk, group.pk, cluster, row["date"])
        load.once(row, "date", *key)
        volume, margin = figures_on(row["date"]).get(key[:3], (row["volume"], None))
        if not load.table.leaves_open(row, "volume"):
            volume = row["volume"]
        if row["margin"] is not None:
            margin = row["margin"]
        margin_text = None if margin is None else number_text(margin)
        rows.append((*key, row["transactions"], number_text(volume), margin_text))

    load.each(add)
    key_columns = ["member_id", "group_id", "cluster", "date"]
    load.staged.insert(
        Activity, [*key_columns, "transactions", "volume", "margin"], rows, unique=key_columns
    )
    load.stores(len(rows), "rows of activity")


@file_kind(
    "users",
    [
        Column("username", example="alder-bidder"),
        optional("name", Type.TEXT, default=""),
        optional(
            "email",
            Type.EMAIL,
            "bidder@alder.example",
            default="",
            aliases=("e-mail address", "mail"),
        ),
        optional("kind", example="member", choices=User.Kind.values, default="member"),
        optional("member", example="ALDER"),
        optional("role", example="bidder", choices=Role.Kind.values),
        ANY_GROUP,
        optional("phone", default="", longest=40),
        optional("is_active", Type.BOOLEAN, "yes", aliases=("active",), only_if_present=True),
    ],
    four_eyes=True,
    live_only=True,
)
def users(load: Load) -> None:
    """Users, one row per role. A new user has no password until you send an invitation. An empty
    cell keeps what is stored, and the rows of one user must agree."""
    firms = by_code(load.book.members.all())
    known = by_code(load.book.groups.all())
    people = People(load)
    named: list[Role] = []

    def save(row: Row) -> None:
        user = people.save(row)
        if bool(row["member"]) != bool(row["role"]):
            raise row.refuse("role", "a role and its member are given together")
        if row["role"]:
            key = {"user": user, "member": find(row, "member", firms)}
            scope = {"kind": row["role"], "group": find_if_given(row, "group", known)}
            phone = {"phone": row["phone"]} if row["phone"] else {}
            named.append(load.save(row, Role, key | scope, **phone))

    load.each(save)
    stored = Role.objects.filter(member__book=load.book, user__in=people.saved.values())
    kept = set(stored.select_related("user", "member", "group")) - set(named)
    _remark_on_kept(load, "These users' roles", kept, "Remove one under Data, Users.")


@file_kind(
    "appointments",
    [
        MEMBER,
        Column("firm", example="WREN"),
        Column("kind", example="client", choices=Appointment.Kind.values),
        ANY_GROUP,
        Column("form_reference", Type.TEXT, "Form 2026/14"),
        Column("signed_on", Type.DATE, "2026-03-02"),
    ],
    four_eyes=True,
)
def appointments(load: Load) -> None:
    """Signed forms that let clients, agents and selected participants bid."""
    firms = by_code(load.book.members.all())
    known = by_code(load.book.groups.all())

    def save(row: Row) -> None:
        parties = {name: find(row, name, firms) for name in ("member", "firm")}
        key = {**parties, "kind": row["kind"], "group": find_if_given(row, "group", known)}
        form = {name: row[name] for name in ("form_reference", "signed_on")}
        load.save(row, Appointment, key, **form)

    load.each(save)
