"""Who is invited, who must bid, and for how much."""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal

from auctions.models import Auction, Invitation
from auctions.rules.obligations import minimum_units
from auctions.rules.parameters import Product
from auctions.services import direct_clients, margin, standings
from dmp.books.services import writing
from dmp.cases.models import CaseGroup
from dmp.core.errors import Invalid, Refused
from dmp.members.access import in_group
from dmp.members.models import Appointment, Member
from dmp.users.models import User


def require_draft(auction: Auction) -> None:
    if auction.state != Auction.State.DRAFT:
        raise Refused(f"This auction is {auction.get_state_display().lower()}.")


def invite(auction: Auction, chosen: Sequence[Member] = ()) -> None:
    if auction.mechanism.is_request:
        firms = chosen or auction.book.members.current().clearing()
        for firm in firms:
            _require_not_left(firm, "invited")
        found = [Invitation(firm=firm, mandatory=False, reason="Asked to quote.") for firm in firms]
    elif auction.mechanism.is_hedge:
        found = list(_hedgers(auction))
    else:
        found = list(_members(auction))
    _add(auction, found)


def _require_not_left(firm: Member, field: str) -> None:
    if firm.left_on:
        raise Invalid.at(field, f"{firm.code} left the CCP on {firm.left_on}.")


def invite_again(auction: Auction, earlier: Auction) -> None:
    """As in the earlier round, overrides included. A last look adds every other member."""
    kept = earlier.invitations.taking_part()
    columns = ("firm_id", "via_id", "mandatory", "reason", "margin")
    found = [Invitation(**row) for row in kept.values(*columns)]
    if auction.is_last_look:
        others = auction.book.members.current().clearing()
        found += [
            Invitation(firm=member, mandatory=False, reason="A last look is open to all.")
            for member in others.exclude(pk__in=kept.filter(via=None).values("firm"))
        ]
    _add(auction, found)


def _add(auction: Auction, invitations: list[Invitation]) -> None:
    """Adds them with the firms that their members have appointed, and sets every minimum."""
    stored = list(auction.invitations.all())
    new = [*invitations, *_appointed(auction, [*stored, *invitations])]
    held = Counter(each.firm_id for each in (*stored, *new))
    for each in (*stored, *new):
        each.auction = auction
        each.apart = each.via_id is not None and held[each.firm_id] > 1
    Invitation.objects.bulk_update(stored, ["apart"])
    Invitation.objects.bulk_create(new)
    set_minimums(auction)


def must_bid(portfolio: CaseGroup, product: Product, cluster: str) -> list[Member]:
    """Who would be obliged in such an auction, before any release from bidding for swaps."""
    duties = standings.obligations(portfolio, product, cluster)
    return [member for member, (mandatory, _) in duties.items() if mandatory]


def _members(auction: Auction) -> Iterator[Invitation]:
    margins = standings.margins_for_minimums(auction)
    currencies = standings.currencies_of_swaps(auction)
    duties = standings.obligations(auction.portfolio, auction.product, auction.cluster, currencies)
    for member, (mandatory, reason) in duties.items():
        own = margins.get(member.code, Decimal(0))
        yield Invitation(firm=member, mandatory=mandatory, reason=reason, margin=own)


def _permissions(auction: Auction) -> list[Appointment]:
    """The latest form for each firm and member. An agent needs none: it acts as the member."""
    current = auction.book.members.current()
    forms = Appointment.objects.filter(
        in_group(auction.portfolio.group_id),
        member__in=current,
        firm__in=current,
        signed_on__lte=auction.book.today(),
    ).exclude(kind__in=Appointment.AGENTS)
    latest = {(form.firm_id, form.member_id): form for form in forms.select_related("member")}
    return list(latest.values())


def _via(form: Appointment) -> Invitation:
    reason = f"{form.get_kind_display()}, for {form.member.name} ({form.form_reference})."
    return Invitation(firm_id=form.firm_id, via=form.member, mandatory=False, reason=reason[:300])


def _appointed(auction: Auction, invitations: list[Invitation]) -> list[Invitation]:
    """Firms that an invited member has appointed, and that are not yet invited for it."""
    if auction.mechanism.is_request:
        return []
    forms = _permissions(auction)
    if auction.mechanism.is_hedge:
        opted = set(auction.portfolio.group.opt_ins.values_list("firm", flat=True))
        forms = [form for form in forms if _hedges_for_its_member(form, opted)]
    invited = {(each.firm_id, each.via_id) for each in invitations}
    return [
        _via(form)
        for form in forms
        if (form.member_id, None) in invited and (form.firm_id, form.member_id) not in invited
    ]


def _hedges_for_its_member(form: Appointment, opted: set[int]) -> bool:
    """A client opts in itself. A selected participant takes over its member's duty to bid."""
    if form.kind == Appointment.Kind.CLIENT:
        return form.firm_id in opted
    return form.kind == Appointment.Kind.SELECTED_PARTICIPANT


def _hedgers(auction: Auction) -> Iterator[Invitation]:
    forms = _permissions(auction)
    opt_ins = auction.portfolio.group.opt_ins.filter(firm__in=auction.book.members.current())
    for firm in (opted.firm for opted in opt_ins.select_related("firm")):
        own = [form for form in forms if form.firm_id == firm.pk]
        for_members = [form for form in own if form.kind != Appointment.Kind.DIRECT_CLIENT]
        if firm.is_clearing or own != for_members:
            yield Invitation(firm=firm, mandatory=True, reason="Opted in to hedging auctions.")
        if not firm.is_clearing:
            yield from map(_via, for_members)


def set_minimums(auction: Auction) -> None:
    invitations = list(auction.invitations.all())
    margins = {str(each.pk): each.margin for each in invitations if each.mandatory}
    if auction.mechanism.equal_minimums:
        margins = dict.fromkeys(margins, Decimal(1))
    minimums = minimum_units(margins, auction.units, auction.rules.coverage)
    for each in invitations:
        least = (auction.hedge_minimum or minimums[str(each.pk)]) if each.mandatory else 0
        each.min_units = min(least, auction.units)
    Invitation.objects.bulk_update(invitations, ["min_units"])


def override(by: User, auction: Auction, member: Member, *, mandatory: bool, reason: str) -> None:
    """Obliges or releases a member. In a hedging auction, this is how the CCP appoints one."""
    with writing(auction.book, auction):
        require_draft(auction)
        _require_not_left(member, "member")
        if auction.mechanism.is_request and mandatory:
            raise Refused("A request for quotes obliges nobody.")
        licence = member.licences.filter(group=auction.portfolio.group_id)
        if mandatory and auction.book.is_drill and not licence.exists():
            raise Invalid.at("member", f"{member.code} has no licence for {auction.portfolio}.")
        if auction.mechanism.is_hedge and mandatory:
            others = auction.invitations.taking_part().filter(mandatory=True).exclude(firm=member)
            if others.count() >= auction.rules.hedge_least_participants:
                raise Refused("Members are appointed only while too few have opted in.")
        standing = {
            "mandatory": mandatory,
            "margin": standings.margins_for_minimums(auction).get(member.code, 0),
            "reason": f"Set by the CCP: {reason}",
        }
        was_invited = auction.invitations.filter(firm=member, via=None).update(**standing)
        _add(auction, [] if was_invited else [Invitation(firm=member, **standing)])
        auction.record(
            by, "overridden", f"{member.code} {'must' if mandatory else 'need not'} bid. {reason}"
        )


def drop_absent(by: User, auction: Auction) -> None:
    """Whoever defaulted or left since the draft is not invited, and the minimums follow."""
    with writing(auction.book, auction):
        require_draft(auction)
        absent = auction.invitations.exclude(pk__in=auction.invitations.taking_part())
        if codes := ", ".join(absent.by_code()):
            absent.delete()
            _add(auction, [])
            auction.record(by, "uninvited", f"no longer invited, as in default or gone: {codes}.")


def invitation_of(auction: Auction, firm: Member, member: Member | None = None) -> Invitation:
    """The one that the firm holds for the member named; else its own, or its only one."""
    held = {each.via_id: each for each in auction.invitations.filter(firm=firm)}
    if not held:
        raise Invalid.at("firm", f"{firm.code} was not invited to this auction.")
    if member is None and None not in held:
        if len(held) > 1:
            raise Invalid.at("for_member", f"{firm.code} bid for several members: name one.")
        return next(iter(held.values()))
    if (found := held.get(None if member is None or member == firm else member.pk)) is None:
        raise Invalid.at("for_member", f"{firm.code} was not invited to bid for this member.")
    return found


def doubts(auction: Auction) -> list[str]:
    """What would leave a bidder that misses its minimum without its due penalty."""
    return [*margin.doubts(auction), *direct_clients.doubts(auction)]
