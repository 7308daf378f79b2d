"""Declaring, porting, and closing a group out."""

from tests.accountant import checks, world
from tests.accountant.desk import LIVE


def declare(play, member):
    desk = play.desk
    notice = {"grounds": "Margin unpaid", "regulator_notice": "By telephone"}
    case = desk.approved(f"{LIVE}defaults/", member=member, **notice)["url"]
    default = play.ccp.declare(member)
    play.urls[default] = case
    for row in desk.table(case, "groups"):
        play.urls[default, row["group"]["text"]] = row["group"]["url"]
    if default.awaiting:
        play.porting_ends = play.next_business_day(13)
        for row in desk.table(f"{case}porting/", "client_accounts"):
            play.urls[default, row["account"]["text"]] = row["account"]["url"]


def find_replacement(play, default, account):
    url, member = play.urls[default, account], play.pick(world.HEDGERS)
    play.desk.post(f"{url}elect/", replacement=member, all_agree=True)
    play.desk.post(f"{url}answer/", answer="accept", cover=10_000_000)
    play.ready_to_port[account] = member


def port(play, default, account):
    def ported(answer):
        play.ccp.port(default, account, play.ready_to_port.pop(account))
        on_the_day = play.today == default.day
        play.reach("client ports early" if on_the_day else "client ports late")

    play.ask(f"{play.urls[default, account]}port/", ported)


def terminate(play, default, account):
    play.desk.post(f"{play.urls[default, account]}terminate/")
    play.ready_to_port.pop(account, None)
    default.liquidate(account)
    if any(trade.legs for trade in default.trades):
        play.reach("client joins after a trade")


def close(play, default, group):
    play.desk.post(f"{play.urls[default, group]}close/")
    default.close(group)
    checks.group(play, default, group)
    for (_, each), size in default.held(group).items():
        worth = play.ccp.price(each) if each.kind in ("swap", "ndf") else size
        play.reach(f"{'long' if worth > 0 else 'short'} {each.kind}")


def sell_collateral(play, default, share):
    holdings = play.desk.table(f"{play.urls[default]}collateral/", "holdings")
    url = play.pick(row["action"]["url"] for row in holdings if row["action"])
    quantity = max(int(unsold_foreign_cash(play) * share), 1)
    proceeds = play.amount(quantity * 0.8, quantity * 0.95)
    deal = {"quantity": quantity, "proceeds": proceeds, "currency": play.money.home}
    sale = play.desk.post(url, reference="FX", **deal)
    play.ccp.collateral_sales.append(sold := (default.house, quantity, proceeds))
    play.collateral_sales[sale.get("id")] = url, sold


def reverse_collateral_sale(play, id):
    url, sold = play.collateral_sales[id]
    play.desk.post(f"{url}reverse/", sale=id, reason="Keyed wrongly")
    play.ccp.collateral_sales.remove(sold)
    del play.collateral_sales[id]


def unsold_foreign_cash(play):
    return play.business.foreign_cash - sum(
        quantity for _, quantity, _ in play.ccp.collateral_sales
    )
