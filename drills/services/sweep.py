"""Running the stress sweep in chunks, over any number of workers."""

import io
from collections import Counter, defaultdict
from collections.abc import Container
from dataclasses import fields, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from dmp.audit.services import announce, record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.documents import Json
from dmp.core.errors import Refused
from dmp.core.funds import MAIN
from dmp.jobs.services import job, schedule
from dmp.members import funds
from dmp.members.models import Margin
from dmp.risk.rules import Array
from dmp.rulebooks.services import in_force
from dmp.store import live
from dmp.users.models import User
from drills.models import Sweep
from drills.rules import sweep as engine
from drills.rules import sweep_inputs
from drills.rules.sweep_inputs import Exposures
from drills.rules.sweep_waterfall import Resources
from drills.services import holdings
from drills.services.sweep_risk import MOST_HISTORY_DAYS as MOST_HISTORY_DAYS
from drills.services.sweep_risk import BookRisk, book_risk, swept_scenarios
from waterfall import access
from waterfall.rulebooks import SECTION
from waterfall.rules.result import layer_title

CHUNK_SCENARIOS = 500
ONE_FUND = (
    "This sweep covers fund {} only. Each account's collateral counts by its share of margin in "
    "that fund's groups. Gains and spare collateral in other funds are left out, so a real default "
    "may cost less."
)


def _resources(
    book: Book, fund: str, members: list[str], groups: list[str], collateral: Array
) -> Resources:
    margins = np.zeros((len(members), len(groups)))
    places = {code: at for at, code in enumerate(members)}
    stored = Margin.objects.filter(
        account__member__code__in=members, group__book=book, group__fund=fund
    )
    for member, group, amount in stored.values_list(
        "account__member__code", "group__code", "amount"
    ):
        margins[places[member], groups.index(group)] += float(amount)
    unit = float(book.from_minor(1).amount)
    liabilities = access.liabilities_in(book, fund)
    paid_in = np.array([liabilities[code].in_fund for code in members]) * unit
    amounts = {
        "defaulter_collateral": collateral,
        "defaulter_contribution": paid_in,
        "standard": paid_in,
        "assessments": np.array([liabilities[code].callable for code in members]) * unit,
    }
    own = {source: minor * unit for source, minor in access.own_resources(book, fund).items()}
    return sweep_inputs.resources(in_force(book, SECTION), margins, amounts, own)


def _pledged(book: Book, fund: str) -> dict[str, float]:
    """By account. With several funds, its share by margin; without margin, an equal one."""
    pledged = defaultdict(
        float, {k: float(v) for k, v in holdings.account_collateral(book).items()}
    )
    if not funds.several(book):
        return pledged
    accounts = {each.label: each for each in holdings.active_accounts(book)}
    # A member's house accounts share one pool.
    pools = {k: k if each.is_client else each.member.code for k, each in accounts.items()}
    margins: dict[str, Counter[str]] = defaultdict(Counter)
    for label, own, amount in Margin.objects.filter(group__book=book).values_list(
        "account__label", "group__fund", "amount"
    ):
        margins[pools.get(label, "")][own] += book.money(amount).minor
    equal = Counter(funds.with_groups(book))
    for label, pool in pools.items():
        key = +margins[pool] or equal
        pledged[label] *= key[fund] / key.total()
    return pledged


def _only_in(fund_groups: Container[str], risks: BookRisk, moves: Array) -> tuple[BookRisk, Array]:
    """The other funds' positions keep their places in the arrays, and neither gain nor lose."""
    kept = {key: value * (key[1] in fund_groups) for key, value in risks.sensitivities.items()}
    counted = [True] * len(risks.factors) + [group in fund_groups for _, group in risks.valued]
    return replace(risks, sensitivities=kept), moves * np.array(counted)


def _exposures(
    book: Book, fund: str, risks: BookRisk, members: list[str], groups: list[str]
) -> tuple[Exposures, Array]:
    """Also each member's house collateral."""
    factors, at_risk = risks.factors, risks.accounts
    pledged = _pledged(book, fund)
    accounts = list(holdings.active_accounts(book))
    owners = {each.label: members.index(each.member.code) for each in accounts}
    clients = [each.label for each in accounts if each.is_client and each.label in at_risk]
    places = owners | {label: len(members) + 1 + at for at, label in enumerate(clients)}
    held = np.zeros((len(members) + 1 + len(clients), len(factors), len(groups) + 1))
    for (label, group, factor), value in risks.sensitivities.items():
        held[places[label], factors.index(factor), groups.index(group)] += value
    collateral = np.zeros(len(members))
    for label in (each.label for each in accounts if not each.is_client):
        collateral[owners[label]] += pledged[label]
    exposures = Exposures(
        held[: len(members) + 1],
        held[len(members) + 1 :],
        np.array([owners[label] for label in clients], int),
        np.array([pledged[label] for label in clients], float),
        np.array([(places[label], groups.index(group)) for label, group in risks.valued], int),
    )
    return exposures, collateral


def _packed(arrays: dict[str, Array]) -> bytes:
    out = io.BytesIO()
    np.savez(out, allow_pickle=False, **arrays)
    return out.getvalue()


def inputs_of(sweep: Sweep) -> tuple[Resources, Exposures, Array]:
    """The last is each scenario's moves, as `Exposures.losses` takes them."""
    stored = dict(np.load(io.BytesIO(sweep.inputs)))
    own = [field.name for field in fields(Exposures) if field.name in stored]
    exposures = Exposures(**{name: stored.pop(name) for name in own})
    moves = stored.pop("moves")
    return Resources(**stored), exposures, moves


def findings_of(sweep: Sweep) -> engine.Findings | None:
    return engine.Findings(**np.load(io.BytesIO(sweep.findings))) if sweep.findings else None


class Inputs(NamedTuple):
    # Of its members, factors, scenarios and layers.
    names: Json
    resources: Resources
    exposures: Exposures
    moves: Array


def gather(book: Book, horizon: int, fund: str) -> Inputs:
    """From the book as it is now."""
    members = list(book.members.current().clearing().values_list("code", flat=True))
    groups = list(book.groups.values_list("code", flat=True))
    risks = book_risk(book)
    swept = swept_scenarios(book, risks, horizon)
    if funds.several(book):
        own = set(book.groups.filter(fund=fund).values_list("code", flat=True))
        risks, moves = _only_in(own, risks, swept.moves)
        swept = replace(swept, moves=moves, gaps=[ONE_FUND.format(fund), *swept.gaps])
    exposures, collateral = _exposures(book, fund, risks, members, groups)
    resources = _resources(book, fund, members, groups, collateral)
    shared = sweep_inputs.split_layers(in_force(book, SECTION), access.own_resources(book, fund))[1]
    layers = [
        "The defaulters' own resources",
        *(layer_title(list(layer)) for layer in shared),
        "Uncovered",
    ]
    names = {
        "members": members,
        "factors": risks.factors,
        "scenarios": swept.titles,
        "layers": layers,
        "without_history": swept.without_history,
        "without_sensitivities": risks.left_out,
        "method": swept.method,
        "gaps": swept.gaps,
        "horizon": horizon,
        "fund": fund,
        "valued": list(risks.valued),
    }
    return Inputs(names, resources, exposures, swept.moves)


def start(by: User | None, book: Book, horizon: int, fund: str = MAIN) -> Sweep:
    names, resources, exposures, moves = gather(book, horizon, fund)
    arrays = {
        f.name: getattr(each, f.name) for each in (resources, exposures) for f in fields(each)
    }
    with writing(book):
        sweep = book.sweeps.create(
            started_at=book.now(),
            names=names,
            inputs=_packed(arrays | {"moves": moves}),
            chunks=ceil(len(moves) / CHUNK_SCENARIOS),
        )
        _queue(by, sweep, "Started")
        return sweep


def _queue(by: User | None, sweep: Sweep, verb: str) -> None:
    for chunk in sorted(set(range(sweep.chunks)) - set(sweep.chunks_done)):
        schedule(sweep.book, sweep_chunk, sweep_id=sweep.pk, chunk=chunk)
    record(sweep.book, by, "sweep.started", f"{verb} {sweep}.")


def set_cancelled(by: User, sweep: Sweep, cancelled: bool) -> None:
    with writing(sweep.book, sweep):
        if sweep.cancelled == cancelled or sweep.is_complete:
            raise Refused("This sweep is complete, or is already in that state.")
        sweep.cancelled = cancelled
        sweep.save(update_fields=["cancelled"])
        if cancelled:
            record(sweep.book, by, "sweep.cancelled", f"Cancelled {sweep}.")
        else:
            _queue(by, sweep, "Resumed")


@job(long=True)
def sweep_chunk(book: Book, sweep_id: int, chunk: int) -> None:
    sweep = book.sweeps.get(pk=sweep_id)
    if sweep.cancelled or chunk in sweep.chunks_done:
        return
    resources, exposures, moves = inputs_of(sweep)
    offset = chunk * CHUNK_SCENARIOS
    found = engine.sweep(
        resources, exposures.losses(moves[offset : offset + CHUNK_SCENARIOS]), offset
    )
    with writing(book, sweep):
        if chunk not in sweep.chunks_done:
            if earlier := findings_of(sweep):
                found.merge(earlier)
            sweep.findings, sweep.chunks_done = _packed(found.arrays()), [*sweep.chunks_done, chunk]
            sweep.save(update_fields=["findings", "chunks_done"])
            if sweep.is_complete:
                announce(book, "sweep.finished", book)
            live.publish(live.STAFF, about=[live.subject(book)])
