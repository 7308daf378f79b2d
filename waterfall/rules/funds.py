"""Several ring-fenced funds in one default. Each has a waterfall document of its own, and only
what is the defaulter's passes between them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import TypeVar

from dmp.core.documents import require_unique
from dmp.core.errors import Invalid
from dmp.core.funds import MAIN
from dmp.core.prorata import pro_rata
from waterfall.rules.segments import (
    ZERO,
    Ccp,
    Defaulter,
    FundTerms,
    Stake,
    Survivor,
    WaterfallDocument,
    assessment_base,
)

T = TypeVar("T")
BY_GROUP = ("margin", "junior", "senior", "classes", "distance")
AMOUNTS = ("contribution", "assessed", "assessment_base")
NOT_THE_SUM = "must be the sum over the funds"


def by_fund(terms: WaterfallDocument) -> dict[str, WaterfallDocument]:
    """A document that names no funds is the main fund's."""
    if not terms.funds:
        return {MAIN: terms}
    _check(terms)
    collateral = _collateral(terms)
    return {
        code: terms.model_copy(
            update={
                "funds": {},
                "losses": _within(terms.losses, fund),
                "defaulter": Defaulter(
                    collateral=terms.money(collateral[code]).amount,
                    contribution=fund.defaulter_contribution,
                    margin=_within(terms.defaulter.margin, fund),
                ),
                "ccp": fund.ccp,
                "members": [_member(m, fund) for m in terms.members if m.id in fund.members],
            }
        )
        for code, fund in sorted(terms.funds.items())
    }


def _within(by_group: Mapping[str, T], fund: FundTerms) -> dict[str, T]:
    return {group: value for group, value in by_group.items() if group in fund.groups}


def _member(member: Survivor, fund: FundTerms) -> Survivor:
    given = (name for name in BY_GROUP if name in member.model_fields_set)
    own = {name: _within(getattr(member, name), fund) for name in given}
    return member.model_copy(update=own | dict(fund.members[member.id]))


def _collateral(terms: WaterfallDocument) -> dict[str, int]:
    """By the defaulter's margin in each fund; without any, by its losses; without any, equally."""
    losses = {group: max(loss, ZERO) for group, loss in terms.losses.items()}
    whole = terms.minor("defaulter.collateral", terms.defaulter.collateral)
    for key in (terms.defaulter.margin, losses):
        weights = {code: sum(_within(key, fund).values()) for code, fund in terms.funds.items()}
        if any(weights.values()):
            return pro_rata(whole, weights)
    return pro_rata(whole, dict.fromkeys(terms.funds, 1))


def _check(terms: WaterfallDocument) -> None:
    groups = [group for fund in terms.funds.values() for group in fund.groups]
    require_unique("funds.groups", groups)
    require_unique("members", (member.id for member in terms.members))
    for group in sorted(set(terms.losses) - set(groups)):
        raise Invalid.at(f"losses.{group}", "is in none of the funds")
    ids = {member.id for member in terms.members}
    for code, fund in terms.funds.items():
        for id in sorted(set(fund.members) - ids):
            raise Invalid.at(f"funds.{code}.members.{id}", "is not among the members")
    for field in _differing(terms, with_funds(terms, terms.funds)):
        raise Invalid.at(field, NOT_THE_SUM)


def _differing(stated: WaterfallDocument, summed: WaterfallDocument) -> Iterator[str]:
    if stated.defaulter.contribution != summed.defaulter.contribution:
        yield "defaulter.contribution"
    if stated.ccp.amounts != summed.ccp.amounts:
        yield "ccp"
    for index, (one, other) in enumerate(zip(stated.members, summed.members, strict=True)):
        own, total = stake_of(one), stake_of(other)
        yield from (f"members[{index}].{name}" for name, v in own if v != getattr(total, name))


def stake_of(member: Survivor | Stake) -> Stake:
    return Stake(
        contribution=member.contribution,
        assessed=member.assessed,
        assessment_base=assessment_base(member),
        assessment_limit=member.assessment_limit,
    )


def fund_terms(own: WaterfallDocument, groups: Sequence[str]) -> FundTerms:
    """From a document that holds one fund's money."""
    return FundTerms(
        groups=sorted(groups),
        defaulter_contribution=own.defaulter.contribution,
        ccp=own.ccp,
        members={member.id: stake_of(member) for member in own.members},
    )


def with_funds(terms: WaterfallDocument, funds: Mapping[str, FundTerms]) -> WaterfallDocument:
    """Its contributions, assessments and resources become the sums over these funds."""
    zero = terms.money(0).amount

    def summed(member: Survivor) -> Survivor:
        own = [stake_of(f.members[member.id]) for f in funds.values() if member.id in f.members]
        totals = {name: sum((getattr(s, name) for s in own), zero) for name in AMOUNTS}
        limits = [s.assessment_limit for s in own if s.assessment_limit is not None]
        limit = sum(limits, zero) if limits else None
        return member.model_copy(update={**totals, "assessment_limit": limit})

    ccp: dict[str, Decimal] = {}
    for fund in funds.values():
        ccp |= {name: ccp.get(name, zero) + held for name, held in fund.ccp.amounts.items()}
    contribution = sum((fund.defaulter_contribution for fund in funds.values()), zero)
    return terms.model_copy(
        update={
            "funds": dict(funds),
            "defaulter": terms.defaulter.model_copy(update={"contribution": contribution}),
            "ccp": Ccp.of(ccp),
            "members": list(map(summed, terms.members)),
        }
    )


def share_recovery(amount: int, lost: Mapping[str, int], first: str = "") -> Counter[str]:
    """Pro rata to what each fund is still out, as more collateral would have been. `first` is a
    fund that the money is owed to."""
    ahead = Counter({first: min(amount, lost[first])} if first in lost else {})
    rest = Counter(lost) - ahead
    return ahead + Counter(pro_rata(min(amount - ahead.total(), rest.total()), rest))
