"""What became of one default: porting, hedges, auctions, holding periods and the waterfall."""

from collections import Counter
from collections.abc import Iterator

from auctions.models import Auction, HedgePlan, Invitation
from dmp.cases.models import Case, CaseAccount, Trade
from dmp.cases.situation import Situation
from dmp.cases.views.case import timeline_chart
from dmp.core.money import Money, percent_text
from dmp.core.words import counted
from dmp.reports.content import notices, resources
from dmp.reports.rules import Section
from dmp.wording import Payment, text
from drills.report.figures import DrillFigures, Timing
from drills.report.words import briefly, span, when
from drills.scorecards import NO_TIME, in_person, valid_bidders
from waterfall import access as fund
from waterfall.models import Call
from waterfall.services.booking import is_balanced


def sections(figures: DrillFigures, case: Case) -> Iterator[Section]:
    situation = Situation(case)
    timings = [each for each in figures.timings if each.portfolio.case_id == case.pk]
    found = [
        _porting(case),
        _hedging(case),
        _auctions(figures, case),
        _holding_periods(case, timings),
    ]
    found += _waterfall(situation)
    # Simulated staff tell no regulator.
    if figures.staffing.in_person and not figures.staffing.simulated:
        found.append(notices(situation))
    whose = f"{figures.defaulter(case.member.code)}: " if len(figures.cases) > 1 else ""
    return (each.model_copy(update={"title": whose + each.title}) for each in found)


def _client_row(client: CaseAccount) -> list[str]:
    money, taker = client.book.money, client.replacement
    if client.status == CaseAccount.Status.PORTED and taker:
        simulated = taker.was_simulated(client.accepted_at or client.case.porting_ends_at)
        outcome = f"Ported to {taker.code}{' (simulated)' * simulated}"
        outcome += f", which accepted on {briefly(client.accepted_at)}" * bool(client.accepted_at)
    elif client.loss is None:
        outcome = client.get_status_display()
    else:
        result = text(Payment(money(client.loss), "a loss of", "a gain of"))
        outcome = f"Liquidated, with {result}. Returned to the client: {money(client.returned)}"
    return [client.account.code, client.account.get_kind_display(), outcome]


def _porting(case: Case) -> Section:
    clients = [each for each in case.accounts.select_related("account") if each.account.is_client]
    ported = sum(each.status == CaseAccount.Status.PORTED for each in clients)
    said = (
        f"{ported} of {counted(len(clients), 'client account')} ported. The porting period ran to "
        f"{when(case.porting_ends_at)}."
    )
    return Section(
        title="Porting",
        head=["Account", "Kind", "Outcome"],
        rows=list(map(_client_row, clients)),
        wide=2,
        lines=[said if clients else "The defaulter had no clients, so porting was not tested."],
    )


def _hedge_row(plan: HedgePlan) -> list[str]:
    before, after = plan.margin_before, plan.margin_after
    margins = ["Not known" if e is None else str(plan.book.money(e)) for e in (before, after)]
    left = percent_text(round(after / before, 4)) if before and after is not None else ""
    return [f"{plan.portfolio} {plan.cluster}".strip(), briefly(plan.executed_at), *margins, left]


def _hedging(case: Case) -> Section:
    plans = HedgePlan.objects.filter(portfolio__case=case)
    executed = plans.exclude(executed_at=None, margin_before=None)
    rows = list(map(_hedge_row, executed))
    trades = Trade.objects.hedges().filter(portfolio__case=case).count()
    said = f"{counted(trades, 'hedge trade')} in all." if trades else "Nothing was hedged."
    return Section(
        title="Hedging",
        head=["Group", "Executed", "Margin before", "Margin after", "Risk left"],
        rows=rows,
        figures=[2, 3, 4],
        lines=[said],
    )


def _turnout(invited: list[Invitation], valid: set[str]) -> str:
    if not invited:
        return "None invited"
    bid, won = sum(e.code in valid for e in invited), sum(e.units_won for e in invited)
    return f"{bid:,} of {len(invited):,} bid" + f", won {won:,}" * bool(won)


def _result(auction: Auction) -> str:
    if auction.state != Auction.State.AWARDED:
        if auction.state == Auction.State.FAILED and auction.reason.startswith("Nothing"):
            return auction.reason
        return f"{auction.get_state_display()}. {auction.reason}".strip()
    outcome = auction.outcome
    cash = text(Payment(-outcome.proceeds, "The CCP paid", "The CCP received"))
    at_mid = auction.at_mid(outcome.sold)
    against = text(Payment(outcome.proceeds - at_mid, "better than mid by", "worse than mid by"))
    said = f"Awarded {outcome.sold:,} of {counted(auction.units, 'unit')}. {cash}, {against}."
    return said.replace(f"{auction.currency} ", f"{auction.currency}\u00a0")


def _auction_row(figures: DrillFigures, auction: Auction) -> list[str]:
    turnout = ["Sealed", "Sealed"]
    if auction.calculation_id:
        invited, valid = auction.invitations.by_code().values(), valid_bidders(auction)
        people, simulated = (
            [e for e in invited if in_person(figures.drill, e.firm, auction) == side]
            for side in (True, False)
        )
        turnout = [_turnout(people, valid), _turnout(simulated, valid)]
        silent = [each for each in people if each.code not in valid]
        if silent and auction in figures.rushed:
            turnout[0] = NO_TIME if silent == people else f"{turnout[0]}. The rest had no time"
    label = auction.mechanism.label
    outage = " The platform had an outage." * bool(auction.outage)
    return [
        str(auction) if label in auction.title else f"{auction}\n{label}",
        briefly(auction.closes_at),
        _result(auction) + outage,
        *turnout,
    ]


def _auctions(figures: DrillFigures, case: Case) -> Section:
    opened = Auction.objects.filter(portfolio__case=case).exclude(opened_at=None)
    rows = [_auction_row(figures, each) for each in opened.select_related("calculation")]
    return Section(
        title="Auctions",
        head=["Auction", "Deadline", "Result", "In person", "Simulated seats"],
        rows=rows,
        wide=2,
        lines=["A firm counts as having bid if a valid line of its own stood at the deadline."]
        if rows
        else ["None was held."],
    )


def _timing_row(timing: Timing) -> list[str]:
    portfolio, closed = timing.portfolio, timing.portfolio.closed_at
    trades = portfolio.trades.standing().exclude(kind__in=(Trade.Kind.EXPENSE, Trade.Kind.SLICING))
    kinds = Counter(trades.values_list("kind", flat=True))
    return [
        f"{portfolio} {portfolio.group.name}",
        ", ".join(Trade.Kind(kind).label.lower() for kind in kinds).capitalize(),
        f"{briefly(portfolio.holding_ends)}\n{counted(portfolio.holding_days, 'business day')}",
        f"{briefly(closed)}\nafter {span(closed - portfolio.case.effective_at)}" if closed else "",
        timing.verdict,
    ]


def _holding_periods(case: Case, timings: list[Timing]) -> Section:
    held = [each for each in timings if each.held_positions]
    lines = [f"The default took effect on {when(case.effective_at)}."]
    if empty := [str(each.portfolio) for each in timings if not each.held_positions]:
        lines.append(f"Not counted, since there was no position to close: {', '.join(empty)}.")
    return Section(
        title="Time against holding periods",
        svg=str(timeline_chart([each.portfolio for each in held]).svg) if held else "",
        head=["Group", "Closed by", "Holding period ends", "Closed out", "In time"],
        rows=list(map(_timing_row, held)),
        lines=lines,
    )


def _charges(case: Case) -> Iterator[str]:
    if (booking := fund.standing_booking(case)) is None:
        yield "Nothing is booked yet, so these figures are an estimate."
        return
    currency, charged = case.book.currency, booking.run.outcome.members
    agrees = "equals" if is_balanced(case) else "does NOT equal"
    yield (
        f"Booked on {when(booking.booked_at)}. The loss in the ledger {agrees} the sum of the "
        "default's cash flows."
    )
    if booking.run.outcome.from_survivors and case.book.drill.scenario.participants.people:
        firms = case.book.members.filter(code__in=charged)
        paid = {
            firm: charged[firm.code].contribution + charged[firm.code].assessment for firm in firms
        }
        # A charge follows the bids, so a seat that people took over after them stays simulated.
        decided = Auction.objects.filter(portfolio__case=case).exclude(calculation=None)
        at = max(decided.values_list("closes_at", flat=True), default=booking.booked_at)
        people, simulated = (
            Money.total((v for firm, v in paid.items() if firm.was_simulated(at) == side), currency)
            for side in (False, True)
        )
        yield f"Members invited in person bore {people}, and simulated seats {simulated}."
    refused = case.book.drill.surprised.get("unpaid_assessment", {}).get("call")
    for call in case.calls.filter(kind=Call.Kind.ASSESSMENT, state=Call.State.UNPAID):
        owed = case.book.from_minor(call.owed)
        mark = " (simulated)" * (call.member.is_simulated or call.pk == refused)
        yield f"{call.member.code}{mark} left {owed} of its assessment unpaid."


def _losses(situation: Situation) -> Iterator[str]:
    if (cover := situation.cover) is None:
        return
    groups = [f"{each.portfolio} {each.loss}" for each in situation.groups if each.loss]
    yield f"Loss by group, a gain below zero: {'; '.join(groups) or 'none'}."
    if cover.from_clients:
        yield f"Clients bore {cover.from_clients} of it from their own collateral."
    yield f"That left a loss of {cover.loss}."


def _waterfall(situation: Situation) -> list[Section]:
    *before, last = resources(situation, "The waterfall")
    lines = [*_losses(situation), *last.lines, *_charges(situation.case)]
    return [*before, last.model_copy(update={"lines": lines})]
