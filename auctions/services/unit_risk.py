"""The unit's risk is worked out once, at the opening, and read from then on."""

from dataclasses import replace
from decimal import Decimal

from auctions.models import Auction, KeptUnitRisk
from auctions.rules.unit_risk import UnitRisk, unit_risk
from auctions.services.outlook import states_margin
from dmp.market.models import Instrument
from dmp.risk import services as risk
from dmp.risk.rules.contracts import Contracts, Positions


def keep(auction: Auction, prepared: UnitRisk | None = None) -> UnitRisk:
    worked_out = prepared or work_out(auction)
    KeptUnitRisk.objects.get_or_create(auction=auction, defaults={"content": worked_out.as_json()})
    return worked_out


def risk_of(auction: Auction) -> UnitRisk | None:
    """An auction that opened under 0.1.0 has none, and gets it only while it still runs."""
    if auction.state == Auction.State.DRAFT:
        return work_out(auction)
    if kept := KeptUnitRisk.objects.filter(auction=auction).first():
        return UnitRisk.model_validate(kept.content)
    return keep(auction) if auction.state == Auction.State.OPEN else None


def work_out(auction: Auction) -> UnitRisk:
    unit = _unit_as_shown(auction)
    contracts = risk.contracts_of(auction.book, unit.quantities)
    found = unit_risk(contracts, unit)
    if states_margin(auction):
        return found
    return found.model_copy(update=_estimated_margins(auction, contracts, unit))


def _unit_as_shown(auction: Auction) -> Positions:
    held = dict(auction.items.order_by("instrument").values_list("instrument", "quantity"))
    if auction.product in Instrument.OTC and states_margin(auction) and _is_all(auction, held):
        # So the account's figures by curve are this lot's, and its size is no secret.
        whole, units = risk.open_positions(auction.portfolio, auction.cluster), auction.units
        return replace(
            whole,
            quantities={id: net / units for id, net in whole.quantities.items()},
            summed={factor: value / units for factor, value in whole.summed.items()},
        )
    return Positions({id: quantity * auction.shown_sign for id, quantity in held.items()})


def _is_all(auction: Auction, unit: dict[int, int]) -> bool:
    on_offer = {id: quantity * auction.units for id, quantity in unit.items()}
    return on_offer == risk.net_quantities(auction.portfolio, auction.cluster)


def _estimated_margins(
    auction: Auction, contracts: Contracts, unit: Positions
) -> dict[str, Decimal]:
    """Nothing, rather than an estimate that leaves risk out."""
    simulation = risk.simulate(auction.portfolio, unit, contracts=contracts)
    if not (simulation.names and simulation.coverage(unit).complete):
        return {}
    profits = simulation.profits(unit)
    sides = {"margin": profits, **({"opposite_margin": -profits} if auction.is_two_sided else {})}
    return {name: risk.margin_of(auction.portfolio, own).amount for name, own in sides.items()}
