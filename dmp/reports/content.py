"""What a situation report says, from the same figures as the overview."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime

from django.http import HttpResponse

from dmp.cases.models import Case, CaseAccount
from dmp.cases.rules.cover import Payer
from dmp.cases.situation import GroupLine, Situation
from dmp.cases.views import loss_charts
from dmp.cases.views.headlines import headlines
from dmp.core.funds import titled
from dmp.core.words import counted
from dmp.reports.models import Draft
from dmp.reports.rules import Content, Figure, Section, paragraphs
from dmp.reports.services import regulator
from dmp.reports.services.issuing import IssueReport, draft_pdf, keep_draft
from dmp.users.models import User
from dmp.web.exports import DRILL, attachment
from dmp.web.pdf import typeset
from dmp.wording import moment, short_moment, text

Status = CaseAccount.Status
CHART_WIDTH = "720"
MOST_AUCTIONS, MOST_STEPS, MOST_WARNINGS, LONGEST_QUOTE = 8, 12, 3, 400


def pdf_of(content: Content, title: str, behind: str) -> bytes:
    # Everything reaches the template as data, so no user's text can become markup.
    given = {"title": title, "behind": behind, "banner": DRILL if content.is_drill else ""}
    return typeset(given | {"report": content.as_json()}, "situation_report.typ")


def write(by: User, case: Case, to: str, summary: str) -> IssueReport:
    """Keeps a draft with the figures of this moment, and gives the proposal to issue it."""
    situation = Situation(case)
    return IssueReport(keep_draft(by, situation, summary, _content(situation, to, summary)))


def pdf_file(draft: Draft) -> HttpResponse:
    pdf = bytes(draft.report.pdf) if hasattr(draft, "report") else draft_pdf(draft)
    return attachment(draft.book, f"{draft} {draft.case.member.code}", "pdf", pdf)


def _content(situation: Situation, to: str, summary: str) -> Content:
    case = situation.case
    return Content(
        ccp=case.book.ccp_name or case.book.title,
        case=str(case),
        as_at=moment(situation.at),
        to=to,
        is_drill=case.book.is_drill,
        headlines=[
            Figure(label=each.label, value=text(each.value), beneath=text(each.beneath))
            for each in headlines(situation)
        ],
        pages=[
            [_what_happened(situation, summary), _exposure(situation), *resources(situation)],
            [
                *_path(situation),
                _clients(situation),
                _auctions(situation),
                _liquidity(situation),
                notices(situation),
                _next_steps(situation),
            ],
        ],
    )


def _when(at: datetime | None) -> str:
    return short_moment(at) if at else ""


def _quoted(words: str) -> str:
    words = " ".join(words.split())
    return words if len(words) <= LONGEST_QUOTE else f"{words[:LONGEST_QUOTE]}…"


def _more(items: Sequence[object], most: int, noun: str) -> list[str]:
    return [f"And {counted(len(items) - most, f'more {noun}')}."] if len(items) > most else []


def _what_happened(situation: Situation, summary: str) -> Section:
    case = situation.case
    declared = (
        f"{case.member} is in default from {moment(case.effective_at)}, and is suspended. "
        f"Grounds: {_quoted(case.grounds)}"
    )
    return Section(title="What happened", lines=[declared, *paragraphs(summary)])


def _group_row(line: GroupLine) -> list[str]:
    risk, closed = line.risk, line.portfolio.closed_at
    margin = "None" if risk is None else "Not known" if risk.margin is None else str(risk.margin)
    return [
        f"{line.portfolio} {line.portfolio.group.name}",
        line.phase,
        f"Closed {_when(closed)}" if closed else _when(line.due),
        text(line.open_positions),
        "Price missing" if line.loss is None else str(line.loss),
        margin,
    ]


def _exposure(situation: Situation) -> Section:
    groups, warnings = situation.groups, situation.warnings
    if not groups:
        return Section(title="Exposure", lines=["No positions or margins are loaded yet."])
    sources: dict[str, list[str]] = {}
    for each in groups:
        if each.risk:
            sources.setdefault(each.risk.source, []).append(str(each.portfolio))
    return Section(
        title="Exposure",
        head=["Group", "Phase", "Holding period ends", "Positions", "Loss", "Open risk"],
        rows=[_group_row(each) for each in groups],
        figures=[3, 4, 5],
        lines=[
            f"Losses count from the close of {text(situation.case.settled_on)}; one below zero "
            "is a gain."
            + "".join(f" Open risk of {', '.join(own)}: {how}." for how, own in sources.items()),
            *map(_quoted, warnings[:MOST_WARNINGS]),
            *_more(warnings, MOST_WARNINGS, "warning"),
        ],
    )


def resources(situation: Situation, title: str = "Resources and headroom") -> Iterator[Section]:
    if (cover := situation.cover) is None:
        why = _quoted(str(situation.cover_or_refusal))
        yield Section(title=title, lines=[f"The loss cannot be estimated yet. {why}"])
        return
    paid = [f"{payer.value}: {cover.paid[payer]}." for payer in Payer]
    if cover.uncovered:
        paid.append(f"Uncovered: {cover.uncovered}.")
    if cover.from_gains.minor > 0:
        paid.append(f"Gains of {cover.from_gains} count as the defaulter's money.")
    for fund in cover.funds:
        who_pays = " ".join(["Who pays?", *paid]) if fund is cover.funds[-1] else ""
        yield Section(
            title=f"{title}, fund {fund.fund}"
            if len(cover.funds) > 1
            else titled(title, fund.fund),
            svg=str(loss_charts.cover_bar(fund, CHART_WIDTH)),
            head=["Layer, in the order of use", "Holds", "Used", "Left"],
            rows=[[e.title, str(e.holds), str(e.used), str(e.left)] for e in fund.funded],
            figures=[1, 2, 3],
            lines=[line for line in (fund.crossing, who_pays) if line],
        )


def _path(situation: Situation) -> Iterator[Section]:
    if svg := loss_charts.loss_path(situation, CHART_WIDTH):
        yield Section(title="The groups' loss over time", svg=str(svg))


def _clients(situation: Situation) -> Section:
    clients, cover = situation.clients, situation.cover
    if not clients:
        return Section(title="Clients", lines=["No client account is on record."])
    lines = [
        f"Of {counted(clients.total(), 'client account')}: {clients[Status.PORTED]:,} ported, "
        f"{clients[Status.AWAITING]:,} awaiting porting, {clients[Status.LIQUIDATING]:,} in the "
        "liquidation."
    ]
    if clients[Status.AWAITING]:
        lines.append(
            f"Porting ends on {moment(situation.case.porting_ends_at)}. What has not ported by "
            "then is liquidated, and is not yet in the loss above."
        )
    if cover and cover.from_clients.minor > 0:
        lines.append(f"Clients bear a further {cover.from_clients} from their own collateral.")
    return Section(title="Clients", lines=lines)


def _auctions(situation: Situation) -> Section:
    auctions = sorted(situation.auctions, key=lambda each: not each.is_live)
    states = Counter(each.state.lower() for each in auctions)
    tally = ", ".join(f"{count:,} {state}" for state, count in states.items())
    in_all = [f"In all: {tally}."] if len(auctions) > MOST_AUCTIONS else []
    return Section(
        title="Auctions",
        head=["Auction", "State", "Bids", "Deadline"],
        rows=[[e.title, e.state, e.turnout, _when(e.due)] for e in auctions[:MOST_AUCTIONS]],
        lines=in_all if auctions else ["None has been set up."],
    )


def _liquidity(situation: Situation) -> Section:
    lacking = ", ".join(map(str, situation.unpriced))
    return Section(
        title="Liquidity",
        head=["Currency", "On", "Lowest balance from today", "Shortfall"],
        rows=[
            [
                each.lowest.currency,
                text(each.day),
                str(each.lowest),
                str(-each.lowest) if each.lowest.minor < 0 else "None",
            ]
            for each in situation.liquidity
        ],
        figures=[2, 3],
        lines=[
            *([] if situation.liquidity else ["No cash is on record."]),
            *([f"This lacks the latest variation margin of {lacking}."] if lacking else []),
        ],
    )


def notices(situation: Situation) -> Section:
    case = situation.case
    standings = regulator.standings(case, situation.cover, situation.steps)
    first = {each.occasion: each for each in regulator.standing_notices(case.member).reverse()}
    return Section(
        title="Notices to the regulator",
        head=["Occasion", "State", "Given"],
        rows=[
            [each.label, standing.value, _when(first[each].given_at) if each in first else ""]
            for each, standing in standings.items()
        ],
    )


def _next_steps(situation: Situation) -> Section:
    # Earlier drafts that still wait are no news to a reader.
    drafts = situation.case.book.approvals.waiting().filter(kind=IssueReport.kind)
    own = {each.get_absolute_url() for each in drafts}
    tasks = [each for each in situation.tasks if each.step.url not in own]
    return Section(
        title="Next steps",
        head=["Step", "Owner", "By"],
        rows=[
            [t.step.text, t.owner.display_name if t.owner else "", _when(t.step.due)]
            for t in tasks[:MOST_STEPS]
        ],
        lines=_more(tasks, MOST_STEPS, "step") if tasks else ["Nothing is left to do."],
    )
