"""Which open positions an auction of each product sells, and in which formats."""

from collections.abc import Iterable

from auctions.models import Auction, rules_of
from auctions.rules.formats import Format, format_named
from auctions.rules.parameters import Product
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.cases.rules.loss import Exposure
from dmp.core.errors import Invalid
from dmp.market.models import Instrument

Type = Instrument.Type
# In the order in which they name a portfolio: swaps are sold with the futures that hedge them.
TYPES: dict[Product, tuple[str, ...]] = {
    "swap": (Type.SWAP,),
    "ndf": (Type.NDF,),
    "bond": (Type.BOND,),
    "listed": Instrument.LISTED,
}


def products_in(held: Iterable[Exposure]) -> list[Product]:
    types = {each.type for each in held}
    return [product for product, own in TYPES.items() if types.intersection(own)]


def usual_product(portfolio: CaseGroup) -> Product:
    return next((product for product in TYPES if product == portfolio.group.takes), "listed")


def usual_format(portfolio: CaseGroup, product: Product) -> Format:
    return format_named(rules_of(portfolio.case).formats_for(product)[0])


def formats_in_use(portfolio: CaseGroup) -> list[Format]:
    rules = rules_of(portfolio.case)
    names = (name for product in reversed(TYPES) for name in rules.formats_for(product))
    return [format_named(name) for name in dict.fromkeys(names)]


def check_allowed(portfolio: CaseGroup, format: Format, product: Product) -> None:
    allowed = rules_of(portfolio.case).formats_for(product)
    if format.name not in allowed or product not in format.products:
        labels = " or ".join(format_named(name).label.lower() for name in allowed)
        what = Auction.Product(product).label
        raise Invalid.at("format", f"{what} are sold by {labels} under this case's rulebook.")


def in_cluster(portfolio: CaseGroup, cluster: str) -> list[Exposure]:
    """What is open in the cluster, with the hedges that were made for it."""
    hedges = cases.cluster_hedges(portfolio, cluster)
    return [e for e in cases.exposures(portfolio) if cluster in ("", e.cluster) or e.id in hedges]


def product_for(portfolio: CaseGroup, format: Format, cluster: str) -> Product:
    """What an auction in this format would sell. Of several, one that the rulebook lets it."""
    able: list[Product] = list(format.products) or ["listed"]
    if len(able) > 1:
        held = products_in(in_cluster(portfolio, cluster))
        able = [each for each in held if each in able] or able
    rules = rules_of(portfolio.case)
    return next((each for each in able if format.name in rules.formats_for(each)), able[0])


def on_offer(portfolio: CaseGroup, product: str, cluster: str) -> list[Exposure]:
    found = in_cluster(portfolio, cluster)
    if product == "bond":
        return _long_bonds(found, cluster)
    if product == "listed":
        return _listed(portfolio, found)
    currencies = {each.currency for each in found if each.type == Type.SWAP}
    if currencies and not cluster:
        raise Invalid.at(
            "cluster", f"Swaps are auctioned per currency: {', '.join(sorted(currencies))}."
        )
    return found if any(each.type in Instrument.OTC for each in found) else []


def _long_bonds(held: list[Exposure], cluster: str) -> list[Exposure]:
    found = [each for each in held if each.type == Type.BOND and each.open > 0]
    # Bonds without a cluster cannot be chosen by name, so they go first.
    found = [each for each in found if each.cluster == cluster] or found
    if len({each.cluster for each in found}) > 1:
        raise Invalid.at("cluster", "Bonds are auctioned per cluster: choose one.")
    return found


def _listed(portfolio: CaseGroup, held: list[Exposure]) -> list[Exposure]:
    """Not those that go with swaps."""
    swapped = {each.cluster for each in held if each.type in Instrument.OTC}
    with_swaps = {id for name in swapped for id in cases.cluster_hedges(portfolio, name)}
    listed = [each for each in held if each.type in Instrument.LISTED]
    return [each for each in listed if each.cluster not in swapped and each.id not in with_swaps]
