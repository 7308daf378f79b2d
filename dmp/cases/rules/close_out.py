"""From each account's result to the loss that each group brings to the waterfall."""

from dataclasses import replace
from typing import Literal

from dmp.cases.rules.close_out_result import AccountResult, CloseOut
from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Document, Id, Json, NonNegative, Number, require_unique
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.prorata import pro_rata


class AccountGroup(Document):
    margin: NonNegative
    market_loss: Number


class Account(Document):
    id: Id
    kind: Literal["house", "client"]
    collateral: NonNegative | None = None
    groups: dict[Id, AccountGroup]


class Premium(Document):
    """Of trades that moved the positions of only some of a group's accounts."""

    group: Id
    accounts: list[Id]
    amount: Number


class CloseOutDocument(CalculationDocument):
    accounts: list[Account]
    shared_costs: dict[Id, Number] = {}
    premiums: list[Premium] = []

    def for_storage(self) -> Json:
        """Without what plays no part, so that it compares equal to what earlier runs stored."""
        unused = {"rulebook", "parameters"} | (set() if self.premiums else {"premiums"})
        return self.model_dump(mode="json", exclude=unused, exclude_none=True)


def close_out(terms: CloseOutDocument) -> Json:
    """For `dmp calc`, and for programs written against 0.1.0."""
    return settle_accounts(terms).as_json()


def settle_accounts(terms: CloseOutDocument) -> CloseOut:
    require_unique("accounts", (account.id for account in terms.accounts))
    by_account = {
        account.id: {
            group: terms.minor(f"accounts[{index}].groups.{group}.market_loss", own.market_loss)
            for group, own in account.groups.items()
        }
        for index, account in enumerate(terms.accounts)
    }
    groups = {*terms.shared_costs, *(group for own in by_account.values() for group in own)}
    losses = dict.fromkeys(sorted(groups), 0)
    working = []
    for group, amount in sorted(terms.shared_costs.items()):
        cost = terms.minor(f"shared_costs.{group}", amount)
        if not (keys := _cost_keys(terms.accounts, group)):
            losses[group] += cost
            working.append(f"No account holds {group}: the house bears its {terms.money(cost)}.")
            continue
        for id, part in pro_rata(cost, keys).items():
            by_account[id][group] += part
            working.append(f"{id} bears {terms.money(part)} of the shared costs in {group}.")
    for index, premium in enumerate(terms.premiums):
        for id, part in _premium_parts(terms, index).items():
            by_account[id][premium.group] += part
            working.append(
                f"{id} bears {terms.money(part)} of the premium of trades that moved its "
                f"positions in {premium.group}."
            )
    accounts = {}
    for index, account in enumerate(terms.accounts):
        own = by_account[account.id]
        accounts[account.id], to_house, words = _settle(terms, index, own)
        working.append(words)
        for group, amount_to_house in to_house.items():
            losses[group] += amount_to_house
    return CloseOut(_amounts(terms, losses), accounts, tuple(working))


def _amounts(terms: CloseOutDocument, minor: dict[str, int]) -> dict[str, Money]:
    return {group: terms.money(own) for group, own in minor.items()}


def _cost_keys(accounts: list[Account], group: str) -> dict[str, Number | int]:
    margins = {each.id: each.groups[group].margin for each in accounts if group in each.groups}
    return {id: margin if any(margins.values()) else 1 for id, margin in margins.items()}


def _premium_parts(terms: CloseOutDocument, index: int) -> dict[str, int]:
    premium = terms.premiums[index]
    keys = _cost_keys([e for e in terms.accounts if e.id in premium.accounts], premium.group)
    if not keys or set(keys) != set(premium.accounts):
        cause = f"must name one or more accounts, each of which holds {premium.group}"
        raise Invalid.at(f"premiums[{index}].accounts", cause)
    return pro_rata(terms.minor(f"premiums[{index}].amount", premium.amount), keys)


def _settle(
    terms: CloseOutDocument, index: int, own: dict[str, int]
) -> tuple[AccountResult, dict[str, int], str]:
    account, loss = terms.accounts[index], sum(own.values())
    field = f"accounts[{index}].collateral"
    result = AccountResult(terms.money(loss), _amounts(terms, own))
    if account.kind == "house":
        if account.collateral:
            raise Invalid.at(field, "is for clients only: house collateral enters the waterfall")
        return result, own, f"House account {account.id} has a net loss of {terms.money(loss)}."
    if account.collateral is None:
        raise Invalid.at(field, "is required for a client account; give 0 if it has none")
    cover = terms.minor(field, account.collateral)
    shortfall = max(loss - cover, 0)
    surplus = max(cover - loss, 0)
    return (
        replace(result, shortfall=terms.money(shortfall), surplus=terms.money(surplus)),
        pro_rata(shortfall, {group: lost for group, lost in own.items() if lost > 0}),
        f"Client account {account.id} has a net loss of {terms.money(loss)} against collateral of "
        f"{terms.money(cover)}: {terms.money(shortfall)} joins the house loss and "
        f"{terms.money(surplus)} returns to the client.",
    )
