"""Who is invited, who must bid, and for how much."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from django.db.models import Sum

from auctions.models import Auction, BondSheet, Invitation
from auctions.rules.obligations import Standing, minimum_units, obligation
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.core.calendar import add_months
from dmp.core.errors import Refused
from dmp.members.access import in_group
from dmp.members.models import Appointment, Member
from dmp.users.models import User


def require_draft(auction: Auction) -> None:
    if auction.state != Auction.State.DRAFT:
        raise Refused(f"This auction is {auction.get_state_display().lower()}.")


def invite(auction: Auction, chosen: Sequence[Member] = ()) -> None:
    if auction.format in Auction.REQUESTS:
        firms = chosen or cases.survivors(auction.case)
        found = [Invitation(firm=firm, mandatory=False, reason="Asked to quote.") for firm in firms]
    elif auction.format == Auction.Format.HEDGE:
        found = list(_hedgers(auction))
    else:
        found = list(_members(auction))
    _add(auction, found)


def invite_again(auction: Auction, earlier: Auction) -> None:
    """As in the earlier round, overrides included. A last look adds every other member."""
    kept = earlier.invitations.filter(firm__suspended_at=None, via__suspended_at=None)
    columns = ("firm_id", "via_id", "mandatory", "reason", "margin")
    found = [Invitation(**row) for row in kept.values(*columns)]
    if auction.is_last_look:
        found += [
            Invitation(firm=member, mandatory=False, reason="A last look is open to all.")
            for member in cases.survivors(auction.case).exclude(pk__in=kept.values("firm"))
        ]
    _add(auction, found)


def _add(auction: Auction, invitations: list[Invitation]) -> None:
    for each in invitations:
        each.auction = auction
    Invitation.objects.bulk_create(invitations)
    _invite_clients(auction)
    set_minimums(auction)


def _members(auction: Auction) -> Iterator[Invitation]:
    case, group, cluster = auction.case, auction.portfolio.group, auction.cluster
    licences = dict(group.licences.values_list("member", "can_process"))
    transactions = _transactions(auction)
    sheets = BondSheet.objects.filter(
        member__book=case.book, cluster=cluster, takes_gc_pooling=True
    )
    on_sheet = set(sheets.values_list("member", flat=True))
    margins = cases.cluster_margins(auction.portfolio, cluster)
    for member in cases.survivors(case):
        standing = Standing(
            member.pk in licences,
            licences.get(member.pk, False),
            transactions.get(member.pk, 0),
            margins.get(member.code, Decimal(0)),
            member.pk in on_sheet,
        )
        mandatory, reason = obligation(standing, auction.format, auction.rules)
        if mandatory or standing.licensed:
            yield Invitation(
                firm=member, mandatory=mandatory, reason=reason, margin=standing.margin
            )


def _transactions(auction: Auction) -> dict[int, int]:
    """By member, in the months before the default."""
    day = auction.case.day
    first_day = add_months(day, -auction.rules.activity_months)
    activity = auction.portfolio.group.activity.filter(date__range=(first_day, day))
    if auction.cluster and activity.filter(cluster=auction.cluster).exists():
        activity = activity.filter(cluster=auction.cluster)
    elif auction.cluster and auction.format != Auction.Format.TWO_WAY:
        # Figures for the whole group stand in, but never those of another currency or cluster.
        activity = activity.filter(cluster="")
    return dict(activity.values_list("member").annotate(Sum("transactions")))


def _permissions(auction: Auction) -> dict[int, Appointment]:
    forms = Appointment.objects.filter(
        in_group(auction.portfolio.group_id),
        member__book=auction.book,
        member__suspended_at=None,
        firm__suspended_at=None,
        signed_on__lte=auction.book.today(),
    )
    return {
        form.firm_id: form
        for form in forms.exclude(kind__in=Appointment.AGENTS).select_related("member")
    }


def _via(auction: Auction, form: Appointment) -> Invitation:
    reason = f"{form.get_kind_display()}, for {form.member.name} ({form.form_reference})."
    return Invitation(
        auction=auction, firm_id=form.firm_id, via=form.member, mandatory=False, reason=reason[:300]
    )


def _invite_clients(auction: Auction) -> None:
    """Those that an invited member has permitted. Hedgers opt in, and quotes are asked by name."""
    if auction.format in (*Auction.REQUESTS, Auction.Format.HEDGE):
        return
    invited = set(auction.invitations.values_list("firm", flat=True))
    Invitation.objects.bulk_create(
        _via(auction, form)
        for form in _permissions(auction).values()
        if form.member_id in invited and form.firm_id not in invited
    )


def _hedgers(auction: Auction) -> Iterator[Invitation]:
    forms = _permissions(auction)
    for opted in auction.portfolio.group.opt_ins.filter(firm__suspended_at=None).select_related(
        "firm"
    ):
        form = forms.get(opted.firm_id)
        if opted.firm.is_clearing or (form and form.kind == Appointment.Kind.DIRECT_CLIENT):
            yield Invitation(
                firm=opted.firm, mandatory=True, reason="Opted in to hedging auctions."
            )
        elif form:
            yield _via(auction, form)


def set_minimums(auction: Auction) -> None:
    invitations = list(auction.invitations.all())
    margins = {str(each.pk): each.margin for each in invitations if each.mandatory}
    if auction.format in (Auction.Format.HEDGE, Auction.Format.SINGLE_UNIT):
        margins = dict.fromkeys(margins, Decimal(1))
    minimums = minimum_units(margins, auction.units, auction.rules.coverage)
    for each in invitations:
        each.min_units = (auction.hedge_minimum or minimums[str(each.pk)]) if each.mandatory else 0
    Invitation.objects.bulk_update(invitations, ["min_units"])


def override(by: User, auction: Auction, member: Member, *, mandatory: bool, reason: str) -> None:
    """Obliges or releases a member. In a hedging auction, this is how the CCP appoints one."""
    with writing(auction.book, auction):
        require_draft(auction)
        if auction.format in Auction.REQUESTS and mandatory:
            raise Refused("A request for quotes obliges nobody.")
        if auction.format == Auction.Format.HEDGE and mandatory:
            others = auction.invitations.filter(mandatory=True).exclude(firm=member).count()
            if others >= auction.rules.hedge_least_participants:
                raise Refused("Members are appointed only while too few have opted in.")
        margin = cases.cluster_margins(auction.portfolio, auction.cluster).get(member.code, 0)
        standing = {
            "mandatory": mandatory,
            "margin": margin,
            "via": None,
            "reason": f"Set by the CCP: {reason}",
        }
        auction.invitations.update_or_create(firm=member, defaults=standing)
        _invite_clients(auction)
        set_minimums(auction)
        auction.record(
            by, "overridden", f"{member.code} {'must' if mandatory else 'need not'} bid. {reason}"
        )
