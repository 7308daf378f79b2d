"""The default fund through its defaults: what each default finds, takes and gives back."""

from collections import Counter
from dataclasses import dataclass, field

from . import auctions
from .rulebooks import ASSESSMENTS, CONTRIBUTION
from .waterfall import NOBODY, class_segments, repay, segments, share_out


@dataclass
class Booking:
    """A later booking of the same default has the first one's payers, and finds no more."""

    payers: list
    assessable: set
    replenished: Counter
    # By payer and source: what the first booking found, and the defaults before it had taken.
    most: Counter | None = None
    facts: tuple = ()
    resources: dict = field(default_factory=dict)  # by segment
    charges: Counter = field(default_factory=Counter)  # by payer and source
    outstanding: Counter = field(default_factory=Counter)
    recoveries: list = field(default_factory=list)

    @property
    def charges_others(self):
        return any(not source.startswith("defaulter_") for _, source in self.charges)

    def layer_sizes(self, rules):
        return {
            sources: sum(size for each, size in self.resources.items() if each.source in sources)
            for sources in rules.layers
        }


class Fund:
    def __init__(self, ccp):
        self.ccp = ccp
        self.contributions, self.own_resources = {}, {}
        self.flat_on = {}
        self.replenished, self.refunded = Counter(), Counter()
        self.assessments_paid, self.to_set_off = Counter(), Counter()
        self.bookings = {}

    @property
    def rules(self):
        return self.ccp.rules

    def surviving(self):
        """The contributions of those not in default. A leaver's counts until it is refunded."""
        return {
            code: max(amount - self.refunded[code], 0)
            for code, amount in self.contributions.items()
            if code not in self.ccp.defaults
        }

    def is_provisional(self, default):
        """Until an earlier default is booked, what it leaves of the fund is only an estimate."""
        unbooked = set(self.earlier(default)) - set(self.bookings)
        return self.rules.draws_in_order_of_default and bool(unbooked)

    def earlier(self, default):
        declared = list(self.ccp.defaults.values())
        return declared[: declared.index(default)]

    def ahead_of(self, default):
        """The other defaults that have a first call on the fund."""
        order = self.in_drawing_order()
        return order[: order.index(default)]

    def in_drawing_order(self):
        """The defaults that are booked."""
        if self.rules.draws_in_order_of_default:
            return [each for each in self.ccp.defaults.values() if each in self.bookings]
        return list(self.bookings)

    def lost(self, defaults, payer, sources):
        own = [self.bookings[each].outstanding for each in defaults]
        return sum(outstanding[payer, source] for outstanding in own for source in sources)

    def taken_from_fund(self, defaults, member):
        as_defaulter = [each for each in defaults if each.member == member]
        own_default = self.lost(as_defaulter, NOBODY, ["defaulter_contribution"])
        return own_default + self.lost(defaults, member, CONTRIBUTION)

    def cap(self, member):
        return self.rules.assessment_multiple * self.contributions[member]

    def first_booking(self, default):
        fallen = set(self.ccp.defaults)
        out = {each.member for each in [*self.earlier(default), default]}
        if not self.rules.draws_in_order_of_default:
            out = fallen
        out |= {code for code, day in self.flat_on.items() if day < default.day}
        payers = sorted(set(self.contributions) - out)
        refilled = self.replenished.copy() if self.earlier(default) else Counter()
        return Booking(payers, set(payers) - fallen, refilled)

    def charged_before(self, default):
        """Before recoveries, by the defaults that draw first."""
        charged = Counter()
        for each in self.ahead_of(default):
            for (payer, source), amount in self.bookings[each].charges.items():
                charged[payer, "contribution" if source in CONTRIBUTION else source] += amount
        return charged

    def available(self, default, booking):
        """By payer and source."""
        ahead, found = self.ahead_of(default), Counter()
        for member in [*booking.payers, default.member]:
            refilled = min(booking.replenished[member], self.replenished[member])
            left = self.contributions[member] - self.taken_from_fund(ahead, member)
            left -= self.refunded[member]
            found[member, "contribution"] = left + refilled
        for source, amount in self.own_resources.items():
            found[NOBODY, source] = amount - self.lost(ahead, NOBODY, [source])
        own = found.pop((default.member, "contribution"))
        booking.most = booking.most or found + self.charged_before(default)
        found &= booking.most - self.charged_before(default)
        for member in booking.assessable - self.released() - set(self.rules.exempt_members):
            found[member, "assessments"] = self.assessable(default, booking, member)
        found[default.member, "contribution"] = own
        return found

    def assessable(self, default, booking, member):
        rules = self.rules
        period = [e for e in self.ahead_of(default) if rules.share_a_period(e.day, default.day)]
        room = self.cap(member) - self.lost(period, member, ASSESSMENTS)
        if rules.replenishment_capped:
            room -= min(booking.replenished[member], self.replenished[member])
        if multiple := rules.assessment_multiple_per_default:
            room = min(room, multiple * self.contributions[member])
        return max(room, 0)

    def released(self):
        return set(self.flat_on if self.rules.releases_leavers else ())

    def resources(self, default, payers, available):
        rules, own = self.rules, default.member_margins(default.member)
        collateral = self.ccp.collateral(default.house)
        contribution = available[default.member, "contribution"]
        found = segments(rules, NOBODY, "defaulter_collateral", collateral, own)
        found |= segments(rules, NOBODY, "defaulter_contribution", contribution, own)
        everyone = Counter()
        for member in payers:
            everyone.update(margins := default.member_margins(member))
            shares = auctions.shares(member, default.lots)
            held = available[member, "contribution"]
            found |= class_segments(rules, member, held, margins, shares)
            room = available[member, "assessments"]
            if "assessments" in rules.sources:
                found |= segments(rules, member, "assessments", room, margins)
            else:
                found |= class_segments(rules, member, room, margins, shares, "assessments.")
        for source in self.own_resources:
            found |= segments(rules, NOBODY, source, available[NOBODY, source], everyone)
        return found

    def facts(self, default):
        return default.account_losses(), self.ccp.collateral(default.house)

    def book(self, default):
        booking = self.bookings.get(default) or self.first_booking(default)
        self.bookings[default] = booking
        booking.facts = self.facts(default)
        self.charge(default, booking)
        order = self.in_drawing_order()
        for later in order[order.index(default) + 1 :]:
            # Otherwise it waits for a booking of its own.
            if self.rules.draws_in_order_of_default or self.bookings[later].charges_others:
                self.charge(later, self.bookings[later])
        self.give_back_replenishment()

    def charge(self, default, booking):
        available = self.available(default, booking)
        booking.resources = resources = self.resources(default, booking.payers, available)
        losses, distances = default.waterfall_losses(), auctions.distances(default.lots)
        booking.charges, uncovered = share_out(self.rules, losses, resources, distances)
        booking.charges += Counter({(NOBODY, "uncovered"): uncovered})
        self.share_recoveries(booking)

    def share_recoveries(self, booking):
        booking.outstanding = booking.charges.copy()
        for amount in booking.recoveries:
            booking.outstanding -= repay(self.rules, amount, booking.outstanding)

    def recover(self, default, amount):
        booking = self.bookings[default]
        booking.recoveries.append(amount)
        booking.outstanding -= repay(self.rules, amount, booking.outstanding)
        self.give_back_replenishment()

    def reverse_recovery(self, default, amount):
        self.bookings[default].recoveries.remove(amount)
        self.share_recoveries(self.bookings[default])

    def sharing_calls_with(self, default):
        """In a rolling period, each default has its own."""
        return list(self.bookings) if self.rules.rolling_days is None else [default]

    def pay_assessment(self, default, member, amount):
        self.assessments_paid[self.sharing_calls_with(default)[0], member] += amount

    def return_unused_assessments(self, default):
        """A member in default gets no cash."""
        defaults = self.sharing_calls_with(default)
        for member in self.contributions:
            paid = self.assessments_paid[defaults[0], member]
            unused = max(paid - self.lost(defaults, member, ASSESSMENTS), 0)
            self.assessments_paid[defaults[0], member] -= unused
            if member in self.ccp.defaults:
                self.to_set_off[member] += unused

    def set_off(self, default):
        """What goes back to a defaulter is a recovery in its own default."""
        self.recover(default, self.to_set_off.pop(default.member, 0))

    def refund(self, leaver):
        left = self.contributions[leaver] - self.taken_from_fund(self.bookings, leaver)
        self.refunded[leaver] = left + self.replenished[leaver]

    def give_back_replenishment(self):
        """Nobody keeps in more than was used, or than its assessments leave of its cap."""
        for member, paid in self.replenished.items():
            room = self.cap(member) - self.lost(self.bookings, member, ASSESSMENTS)
            paid = min(paid, room) if self.rules.replenishment_capped else paid
            self.replenished[member] = min(paid, self.taken_from_fund(self.bookings, member))

    def is_up_to_date(self, default):
        booking = self.bookings[default]
        assessed = any(booking.charges[code, "assessments"] for code in self.released())
        contribution = self.available(default, booking)[default.member, "contribution"]
        overdrawn = booking.outstanding[NOBODY, "defaulter_contribution"] > contribution
        return booking.facts == self.facts(default) and not assessed and not overdrawn
