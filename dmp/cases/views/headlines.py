"""The five figures that lead the overview and the situation report."""

from django.urls import reverse

from dmp.cases.models import CaseAccount
from dmp.cases.registries import Cover
from dmp.cases.rules.cover import Payer, hardest_hit
from dmp.cases.situation import Situation
from dmp.core.funds import titled
from dmp.core.words import counted
from dmp.web.layout import Headline
from dmp.wording import Deadline, text

Status = CaseAccount.Status
UNKNOWN = "Not known yet"


def headlines(situation: Situation) -> list[Headline]:
    return [*_cost(situation), _liquidity(situation), _porting(situation)]


def not_priced(label: str, url: str = "") -> Headline:
    return Headline(label, UNKNOWN, "A price or a rate is missing", "warn", url)


def _cost(situation: Situation) -> list[Headline]:
    cover = situation.cover
    if cover is None:
        return [not_priced("Loss")]
    if len(situation.without_positions) == len(situation.results) and not cover.loss:
        return [Headline("Loss", UNKNOWN, "No positions are loaded", "warn"), _headroom(cover)]
    return [_loss(situation, cover), _headroom(cover), _survivors(cover)]


def _loss(situation: Situation, cover: Cover) -> Headline:
    if cover.booked_at:
        basis = f"Booked on {text(situation.case.book.local(cover.booked_at).date())}"
    elif empty := situation.without_positions:
        basis = f"Estimate. No positions yet in {counted(len(empty), 'group')}"
    elif all(each.closed_at for each in situation.results):
        basis = "Closed out, and still to be booked"
    elif cover.awaiting_award:
        basis = "Estimate, as if the closed auctions were awarded"
    else:
        basis = "Estimate on older prices" if situation.warnings else "Estimate at today's prices"
    return Headline("Gain" if cover.loss.minor < 0 else "Loss", abs(cover.loss), basis)


def _headroom(cover: Cover) -> Headline:
    fund = hardest_hit(cover.funds)
    if cover.uncovered:
        return Headline("Uncovered", cover.uncovered, "Beyond the last layer", "bad")
    room = fund.headroom
    if room.paying is None:
        return Headline("Headroom", room.amount, "No resources are on record", "bad")
    following = f"Next layer: {room.following.title}" if room.following else "No layer follows"
    tone = "good" if room.paying.payers == (Payer.DEFAULTER,) else "warn"
    return Headline(titled("Headroom", fund.fund), room.amount, following, tone)


def _survivors(cover: Cover) -> Headline:
    beneath = f"The CCP pays {cover.paid[Payer.CCP]}"
    tone = "bad" if cover.from_survivors else "warn" if cover.paid[Payer.CCP] else "good"
    return Headline("Survivors pay", cover.from_survivors, beneath, tone)


def _liquidity(situation: Situation) -> Headline:
    label, url = "Liquidity shortfall", reverse("Cash", args=[situation.case.pk])
    partial = ", without unpriced groups" if situation.unpriced else ""
    if shortfalls := situation.shortfalls:
        first, *others = shortfalls
        also = "".join(f"; also {-each.lowest}" for each in others)
        return Headline(label, -first.lowest, f"On {text(first.day)}{partial}{also}", "bad", url)
    if partial:
        return not_priced(label, url)
    if not situation.liquidity:
        return Headline(label, "None", "No cash is on record", url=url)
    return Headline(label, "None", "The cash on record meets what is due", "good", url)


def _porting(situation: Situation) -> Headline:
    case, clients = situation.case, situation.clients
    url = reverse("Porting", args=[case.pk])
    if not clients:
        return Headline("Porting", "No clients", url=url)
    if waiting := clients[Status.AWAITING]:
        value = f"{waiting:,} of {clients.total():,} waiting"
        return Headline("Porting", value, Deadline(case.porting_ends_at), "warn", url)
    value = f"{clients[Status.PORTED]:,} of {clients.total():,} ported"
    rest = clients[Status.LIQUIDATING]
    fate = "liquidated" if all(e.closed_at for e in situation.results) else "in the liquidation"
    return Headline("Porting", value, f"{rest:,} {fate}" if rest else "", url=url)
