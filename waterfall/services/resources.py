"""What one default can use of the fund, of the assessments and of the CCP's own resources."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from django.db.models import QuerySet

from dmp.cases.models import Case
from dmp.cases.registries import follow_ups
from dmp.core.funds import MAIN, of_fund
from dmp.members import funds
from waterfall import access
from waterfall.models import Call, Run
from waterfall.rulebooks import SECTION
from waterfall.rules.caps import assessed_under
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import WaterfallDocument
from waterfall.rules.sources import DEFAULTER_CONTRIBUTION, Purse


@dataclass(frozen=True)
class Taken:
    """What defaults take of the money that they share: by member, and by the CCP's source."""

    fund: Counter[str] = field(default_factory=Counter)
    assessments: Counter[str] = field(default_factory=Counter)
    own: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Taken") -> "Taken":
        return Taken(
            self.fund + other.fund, self.assessments + other.assessments, self.own + other.own
        )

    @classmethod
    def in_result(cls, case: Case, result: WaterfallResult, fund: str) -> "Taken":
        taken, own = cls(), result.by_fund.get(fund)
        for each in own.payments() if own else ():
            if each.purse is Purse.CCP:
                taken.own[each.source] += each.amount.minor
            elif each.purse is Purse.ASSESSMENT:
                taken.assessments[each.member] += each.amount.minor
            elif each.purse is Purse.CONTRIBUTION or each.source == DEFAULTER_CONTRIBUTION:
                taken.fund[each.member or case.member.code] += each.amount.minor
        return taken

    @classmethod
    def booked(cls, cases: Iterable[Case], fund: str) -> "Taken":
        """Before recoveries."""
        bookings = filter(None, map(access.standing_booking, cases))
        return sum((cls.in_result(each.case, each.run.outcome, fund) for each in bookings), cls())


@dataclass(frozen=True)
class Available:
    payers: list[str]
    fund: Counter[str]
    own: Counter[str]
    bases: Counter[str]
    assessed: Counter[str]
    limits: Counter[str]


def record_fund(case: Case) -> None:
    """At the declaration."""
    book = case.book
    codes = book.members.clearing().values_list("code", flat=True)
    groups = book.groups.values_list("code", "fund") if funds.several(book) else ()
    for fund in funds.names(book):
        required, paid_in = access.required(book, fund), Counter(access.paid_in(book, fund))
        case.fund_records.create(
            fund=fund,
            groups=[code for code, own in groups if own == fund],
            required={code: required[code] for code in codes},
            at_risk=dict(paid_in if _in_order(case) else paid_in | required),
        )


def record_first_booking(case: Case, set_aside: Mapping[str, Taken]) -> None:
    for fund, groups in access.groups_by_fund(case).items():
        case.fund_records.filter(fund=fund).update(groups=groups)
    for fund, expected in set_aside.items():
        taken = Taken.booked(before(case), fund) + expected
        then = {"fund": taken.fund, "own": taken.own}
        case.fund_records.filter(fund=fund).update(taken_before=then)


def _first_terms(case: Case, fund: str) -> WaterfallDocument | None:
    """What the first booking found in this fund."""
    first = case.bookings.first()
    return first.run.terms_by_fund.get(fund) if first else None


def _in_order(case: Case) -> bool:
    return case.rules(SECTION).use_in_order_of_default


def _around(case: Case) -> tuple[list[Case], list[Case]]:
    """Defaults draw in their own order, or else in the order of their first bookings."""
    if _in_order(case):
        cases = list(case.book.cases.order_by("effective_at", "pk"))
    else:
        booked = case.book.cases.filter(bookings__isnull=False).order_by("bookings__pk")
        cases = list(dict.fromkeys([*booked, case]))
    place = cases.index(case)
    return cases[:place], cases[place + 1 :]


def before(case: Case) -> list[Case]:
    """The defaults that draw before this one."""
    return _around(case)[0]


def after(case: Case) -> list[Case]:
    """The defaults that draw after this one, and find only what it leaves."""
    return _around(case)[1]


def unbooked_before(case: Case) -> list[Case]:
    earlier = before(case) if _in_order(case) else []
    unbooked = (each for each in earlier if access.standing_booking(each) is None)
    return [each for each in unbooked if {*access.funds_of(each)} & {*access.funds_of(case)}]


def payers(case: Case) -> list[str]:
    if first := case.bookings.first():
        return [member.id for member in first.run.terms.members]
    firms = case.book.members.clearing().liable_on(case.day)
    firms = firms.active() | firms.filter(pk__in=[each.member_id for each in after(case)])
    members_then = set(access.fund_record(case).required) - {case.member.code}
    # With no other member on record at the declaration, the members were loaded late.
    return [firm.code for firm in firms if firm.code in members_then or not members_then]


def non_payers(case: Case, fund: str = MAIN) -> list[str]:
    called = access.period_of(case, fund).calls(Call.Kind.ASSESSMENT)
    return sorted({call.member.code for call in called.filter(state=Call.State.UNPAID)})


def debtors(case: Case) -> list[str]:
    """The non-payers of all its funds, each marked with the fund that it has not paid."""
    return [of_fund(code, f) for f in access.funds_of(case) for code in non_payers(case, f)]


def _paid(calls: QuerySet[Call], kind: Call.Kind) -> Counter[str]:
    return access.by_member(calls.filter(kind=kind), lambda call: call.paid - call.returned)


def _raised(case: Case, fund: str) -> Counter[str]:
    """Contributions paid in since the default. Where none was on record then, only those that
    were called: the others stand in for the missing figure."""
    record = access.fund_record(case, fund)
    since = access.calls_to(case.book, fund).filter(called_on__gt=case.day)
    raised = _paid(since, Call.Kind.CONTRIBUTION) - _paid(since, Call.Kind.REFUND)
    for code, minor in access.paid_in(case.book, fund).items():
        if record.required.get(code):
            raised[code] = minor - record.at_risk.get(code, 0)
    return +raised


def stand_ins(case: Case, fund: str) -> Iterator[str]:
    book = case.book
    record, paid_in = access.fund_record(case, fund), Counter(access.paid_in(book, fund))
    raised, codes, money = _raised(case, fund), payers(case), book.from_minor
    taking_part = funds.contributors(book, fund)
    licensed = set(taking_part.values_list("code", flat=True))
    concerned = licensed | set(+paid_in) if access.groups_by_fund(case) else set(codes)
    for code in (code for code in codes if code in concerned):
        if not record.required.get(code):
            yield (
                f"No contribution of {code} was on record at the declaration. "
                f"{money((paid_in - raised)[code])} stands in."
            )
        if raised[code]:
            yield f"{code} has paid in {money(raised[code])} since, which is for later defaults."
    for code, minor in sorted(withdrawn(case, fund).items()):
        yield f"{code} has taken out {money(minor)} since, which this default can still use."
    for firm in taking_part.exclude(code__in=codes):
        yield f"{firm.code} joined after this default, and pays nothing toward it."


def _used_of_fund(cases: list[Case], fund: str) -> Counter[str]:
    used = access.lost(cases, Purse.CONTRIBUTION, fund)
    own = access.standing_charges(cases, fund).filter(source=DEFAULTER_CONTRIBUTION)
    for code, minor, repaid in own.values_list("booking__case__member__code", "minor", "repaid"):
        used[code] += minor - repaid
    return used


def withdrawn(case: Case, fund: str) -> Counter[str]:
    """What members have taken out since the default, and not paid in again. It stays at risk."""
    record = access.fund_record(case, fund)
    if not record.withdrawn:
        return Counter()
    lacking = Counter(record.at_risk) - Counter(access.paid_in(case.book, fund))
    return Counter(record.withdrawn) & lacking


def whole_fund(run: Run, fund: str) -> Counter[str]:
    """By member, the defaulter included: its contribution before any default used it."""
    case, terms = run.case, run.terms_by_fund[fund]
    found = {each.id: each.contribution for each in terms.members}
    found[case.member.code] = terms.defaulter.contribution
    before_use = Counter(access.fund_record(case, fund).at_risk)
    return Counter({c: max(case.book.money(v).minor, before_use[c]) for c, v in found.items()})


def _contributions(
    case: Case, period: access.Period, behind: list[Case], set_aside: Taken
) -> tuple[Counter[str], Counter[str]]:
    """What this case can use of the fund, apart from its own booking. Also the replenishment
    that it leaves alone."""
    book, fund = case.book, period.fund
    calls = access.calls_to(book, fund)
    raised = _raised(case, fund)
    new_money = raised + _paid(calls.filter(called_on__gt=period.span.end), Call.Kind.REPLENISHMENT)
    taken_out = withdrawn(case, fund)
    held = access.in_fund(book, fund)
    held.update(_used_of_fund(behind, fund) + taken_out)
    held -= set_aside.fund
    defaulter = held[case.member.code]
    if _in_order(case):
        refills = calls.filter(case__in=behind, called_on__lte=period.span.end)
        left_alone = _paid(refills, Call.Kind.REPLENISHMENT)
        held -= new_money + left_alone
    else:
        left_alone = Counter()
        later = [
            each for each in book.cases.all() if each.day > period.span.end and each not in behind
        ]
        new_money -= access.lost(later, Purse.CONTRIBUTION, fund)
        held = (held - new_money) | (held & _used_of_fund([case], fund))
    if first := _first_terms(case, fund):
        at_first = {each.id: each.contribution for each in first.members}
        beyond = held - _as_at_first(case, fund, at_first, "fund", set_aside)
        if _in_order(case):
            beyond |= held - (Counter(access.paid_in(book, fund)) + taken_out - raised)
        held -= beyond
        left_alone += beyond
    held[case.member.code] = defaulter
    return held, left_alone


def _as_at_first(
    case: Case, fund: str, found: Mapping[str, Decimal], part: str, set_aside: Taken
) -> Counter[str]:
    """A rebooking finds no more than the first booking did, but for what the defaults before it
    have given up or taken since."""
    most = Counter({key: case.book.money(v).minor for key, v in found.items()})
    if (then := access.fund_record(case, fund).taken_before.get(part)) is None:
        return most
    return most + Counter(then) - getattr(Taken.booked(before(case), fund) + set_aside, part)


def _own_resources(case: Case, fund: str, behind: list[Case], set_aside: Taken) -> Counter[str]:
    """The CCP's, apart from this case's own booking."""
    book = case.book
    own = access.own_held(book, fund)
    for charge in access.standing_charges(behind, fund).out_of(Purse.CCP):
        own[charge.source] += charge.outstanding
    own -= set_aside.own
    # A refill and then a recovery leave more in the account than the CCP has committed.
    stated = book.own_resources.filter(fund=fund)
    own &= Counter({each.source: access.committed(each, since=case.day) for each in stated})
    if first := _first_terms(case, fund):
        own &= _as_at_first(case, fund, first.ccp.amounts, "own", set_aside)
    return own


def _assessed(
    case: Case,
    period: access.Period,
    behind: list[Case],
    left_alone: Counter[str],
    set_aside: Taken,
) -> Counter[str]:
    """What is gone of each member's cap. Replenishment that this case cannot use, because it is
    unpaid or came too late, does not count: the booking gives it back and assesses instead."""
    elsewhere = _assessed_elsewhere(period, behind, set_aside)
    nearby = period.used_nearby(ignoring=behind)
    if period.rules.period_rolls:
        nearby.update(set_aside.assessments)
    replenished = _paid(period.capped_replenishment(), Call.Kind.REPLENISHMENT)
    return elsewhere + nearby + (replenished - left_alone)


def _assessed_elsewhere(
    period: access.Period, behind: list[Case], set_aside: Taken
) -> Counter[str]:
    """What the defaults ahead of this one take of the period's calls."""
    others = [each for each in period.cases if each not in behind]
    taken = access.lost(others, Purse.ASSESSMENT, period.fund)
    return taken if period.rules.period_rolls else taken + set_aside.assessments


def _limits(
    case: Case, period: access.Period, behind: list[Case], set_aside: Taken
) -> Counter[str]:
    """A member that has not paid is taken only for what it did pay, and a leaver for the calls
    that still bind it."""
    if not (limited := {*non_payers(case, period.fund), *period.spared()}):
        return Counter()
    good_for = access.by_member(period.calls(Call.Kind.ASSESSMENT), _not_in_arrears)
    good_for -= _assessed_elsewhere(period, behind, set_aside)
    return Counter({code: good_for[code] for code in limited})


def _not_in_arrears(call: Call) -> int:
    return (call.paid if call.state == Call.State.UNPAID else call.minor) - call.returned


def _never_assessed(case: Case, period: access.Period) -> set[str]:
    """Members in default by the first booking, those that left in time, and the exempt."""
    in_default = set(case.book.cases.values_list("member__code", flat=True))
    if first := _first_terms(case, period.fund):
        in_default -= {each.id for each in first.members if each.assessment_base}
    left = {code for code, binding in period.spared().items() if not binding}
    return in_default | left | set(case.rules(SECTION).exempt_members)


def available(case: Case, fund: str, set_aside: Taken) -> Available:
    """`set_aside` is for earlier defaults that are not booked yet."""
    period, behind = access.period_of(case, fund), [case, *after(case)]
    held, left_alone = _contributions(case, period, behind, set_aside)
    bases, assessed = period.bases(), _assessed(case, period, behind, left_alone, set_aside)
    limits = _limits(case, period, behind, set_aside)
    # One that is good for nothing takes no share, as if its cap were used up.
    for code in limits.keys() - +limits:
        assessed[code] = max(assessed[code], period.caps()[code])
    for code in _never_assessed(case, period):
        del bases[code], assessed[code], limits[code]
    rules = case.rules(SECTION)
    for code, base in bases.items():
        assessed[code] = assessed_under(rules, code, base, assessed[code])
    own = _own_resources(case, fund, behind, set_aside)
    return Available(payers(case), held, own, bases, assessed, +limits)


follow_ups.add("fund", record_fund)
