"""What the live CCP's data cannot support in a drill. It is said before anything is made."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date

from auctions.models import HedgeInstrument
from auctions.rulebooks import SECTION as AUCTIONS
from dmp.books.models import Book
from dmp.committees.access import filled_seats
from dmp.core.calendar import add_months
from dmp.core.errors import Invalid
from dmp.core.words import counted, first_few
from dmp.market.models import Instrument
from dmp.members.models import Licence, LiquidationGroup
from dmp.risk.rules.contracts import FX
from dmp.rulebooks.services import in_force
from drills.rules import market
from drills.rules.scenario import Participants, Scenario
from drills.world import copy, moves, position_files
from drills.world.own_market import OwnMarket, Part, factors_in
from waterfall import access as fund

LEAST_MEMBERS = 3
NAMED_AT_MOST = 5


def _some(names: Iterable[object]) -> str:
    return first_few(sorted({*map(str, names)}), NAMED_AT_MOST)


def of_live_ccp(scenario: Scenario, start: date, files: Mapping[str, bytes]) -> Iterator[str]:
    live = Book.live()
    if live.members.current().clearing().count() < LEAST_MEMBERS:
        raise Invalid.at("ccp.source", "the live CCP has too few members to copy")
    yield from _of_factors(live, scenario)
    check_nominations(live, scenario.participants)
    for plan in scenario.defaults:
        if plan.files:
            position_files.check_products(live, plan, files)
            position_files.check_prices(live, plan, files)
        elif not plan.real:
            yield from of_defaulter(OwnMarket(live, plan, start), scenario)
    for code, rate in copy.assumed_rates(live).items():
        yield (
            f"The rulebook's fines are in {code}, for which there is no FX rate. The drill assumes "
            f"{rate} per {live.currency}."
        )
    with_margin = live.members.current().filter(accounts__margins__isnull=False)
    if bare := with_margin.exclude(accounts__collateral__isnull=False).values_list(
        "code", flat=True
    ):
        yield f"No collateral is on record for {_some(bare)}, so their pages show none."
    if not live.members.current().filter(contribution__isnull=False).exists():
        yield "No contribution is on record, so the default fund is empty."
    if scenario.surprises.thin_bidding or scenario.surprises.no_swap_bids:
        yield "Members' positions are not copied, so nothing can be torn up against them."


def _of_factors(live: Book, scenario: Scenario) -> Iterator[str]:
    if scenario.market.is_historical:
        return
    rates = {FX + code for code in moves.exchange_rates(live) if code != live.currency}
    known = factors_in(live) | rates | {"EQUITY"}
    is_real = any(each.real for each in scenario.defaults)
    named = [factor for factor, move in scenario.market.moves.items() if move]
    for factor in market.unmatched(named, known, live.currency):
        cause = f"{market.with_suggestion(factor, known)} is none of the CCP's risk factors"
        if not (is_real or market.has_factor(factor, market.Home(live.currency))):
            raise Invalid.at("market.shock", f"{cause}, such as {_some(known)}")
        yield f"{cause}, so it moves no contract that the CCP lists."


def check_nominations(book: Book, participants: Participants) -> None:
    """Nobody is obliged without a licence."""
    if participants.mandatory and (
        others := {*participants.mandatory} - {m.code for m in book.members.all()}
    ):
        raise Invalid.at("participants.mandatory", f"{_some(others)} is not a member")
    groups = {each.code: each for each in book.groups.all()}
    for code, nominated in participants.mandatory_in.items():
        if code not in groups:
            cause = f"{code!r} is not one of the CCP's groups: {', '.join(groups)}"
            raise Invalid.at("participants.mandatory_in", cause)
        if others := set(nominated) - licensed(groups[code]):
            cause = f"{_some(others)} cannot be obliged in {code}, for lack of a licence"
            raise Invalid.at("participants.mandatory_in", cause)


def licensed(group: LiquidationGroup) -> set[str]:
    current = group.book.members.current().clearing()
    licences = Licence.objects.filter(group=group, can_process=True, member__in=current)
    return set(licences.values_list("member__code", flat=True))


def of_defaulter(own: OwnMarket, scenario: Scenario) -> Iterator[str]:
    plan, book = own.plan, own.book
    parts = [*own.parts, *([own.clients_part] if plan.clients else [])]
    yield from own.limits
    quoted = [each for part in parts for each in part.quoted]
    types = [each.instrument.type for each in quoted]
    if plan.risk == "options" and Instrument.Type.OPTION not in types:
        yield f"{plan.name} holds no options: none there has a price, and figures for its risk."
    if plan.risk == "spreads" and types.count("future") < 2 and not any(p.currency for p in parts):
        yield f"{plan.name} holds no spreads: they need two priced futures in a group, or swaps."
    if assumed := [each.instrument for each in quoted if each.risk_is_assumed]:
        yield (
            f"There are no sensitivities for {_some(assumed)}. A future or share then moves with "
            f"equities, and a bond with a duration of {moves.ASSUMED_DURATION} years."
        )
    eve = book.calendar.add(book.today(), -1)
    if old := [each for each in quoted if each.dated < eve]:
        yield (
            f"The drill opens at prices as old as {min(each.dated for each in old)}, for "
            f"{_some(each.instrument for each in old)}."
        )
    named = scenario.market.moves_in(book.currency)
    shock = moves.moves_in(book, named, historical=scenario.market.is_historical)
    if unadvised := [part.group for part in parts if not filled_seats(part.group).exists()]:
        yield f"No committee is seated for {_some(unadvised)}, so none will advise there."
    for part in parts:
        if part.quoted and not any(shock.gain(each.risk) for each in part.quoted):
            yield f"The shock moves nothing that {plan.name} holds in {part.group}."
        yield from _of_group(part, scenario.participants, own.start)
        if part.kind == "swaps":
            yield from _of_hedging(part, own)
        if book.funds.exists() and not any(fund.paid_in(book, part.group.fund).values()):
            yield f"Nobody has paid into the fund of {part.group}."


def _of_group(part: Part, participants: Participants, start: date) -> Iterator[str]:
    group, able = part.group, licensed(part.group)
    months = in_force(group.book, AUCTIONS).activity_months
    recent = group.activity.filter(date__range=(add_months(start, -months), start))
    if not able:
        yield f"Nobody is licensed for {group}, so nobody must bid there."
    elif others := set(participants.nominated(group.code)) - able:
        yield f"{_some(others)} will not be obliged in {group}, for lack of a licence."
    elif not (participants.nominated(group.code) or recent.exists()):
        yield (
            f"{group} has no activity on record in the {counted(months, 'month')} before the "
            "drill, so the rules oblige nobody. Nominate bidders, or staff will oblige some."
        )


def _of_hedging(part: Part, own: OwnMarket) -> Iterator[str]:
    hedges = HedgeInstrument.objects.filter(
        instrument__group=part.group, instrument__currency=part.currency, surveys__lots__gt=0
    )
    if not (
        hedges.exists() and own.book.factor_levels.filter(factor__startswith=part.currency)[:1]
    ):
        yield (
            f"The {part.currency} swaps cannot be hedged: that needs preferred instruments, a "
            "liquidity survey and the curve's history."
        )
