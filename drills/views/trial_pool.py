"""Members: trying collateral with fictional assets. The pool lives in the page's address."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urlencode

from django.core.validators import MaxValueValidator
from django.urls import reverse

from collateral.rulebooks import SECTION
from collateral.views.valued import breaches_table, decided_by, gaps_note, known, remarks
from dmp.core.documents import Json
from dmp.members.models import Member
from dmp.rulebooks.catalogue import chosen_edition
from dmp.web.blocks import Block, Note, Table, Working
from dmp.web.doors import MEMBERS, Done, Operation
from dmp.web.fields import Number
from dmp.web.layout import Headline, Headlines
from dmp.web.values import Badge
from dmp.wording import Percent
from drills.rules.trial_pool import ASSETS, LARGEST, MARGIN, usual_pool
from drills.services import practice
from drills.world.markets import home_of

ELIGIBLE, REFUSED = Badge("Eligible", "good"), Badge("Not eligible", "bad")


def _amount(label: str, *, required: bool = False) -> Number:
    most = MaxValueValidator(LARGEST, f"This is at most {LARGEST:,}.")
    return Number(required=required, whole=True, least=0, validators=[most], label=label)


class TryCollateral(Operation):
    """Enter an amount to add a holding, or clear it to remove one. Nothing is saved."""

    route = "practice/<firm>/collateral/"
    heading = "Try collateral"
    who = MEMBERS
    template = "drills/trial_pool.html"
    stylesheets = ("drills/practice.css",)
    in_api = False
    changes_nothing = True
    firm: Member

    def bind(self, *args: Any, **options: Any) -> None:
        super().bind(*args, **options)
        home = home_of(self.book)
        self.fields["margin"] = _amount(f"Margin to cover, {home.currency}", required=True)
        self.fields |= {c: _amount(f"{a.name}, {a.currency(home)}") for c, a in ASSETS.items()}
        # One comma alone could be a decimal mark.
        self.initial.update({k: f"{n:,}" if n >= 10**6 else n for k, n in self._shown().items()})

    def _shown(self) -> dict[str, int]:
        """The pool in the address, unless that was mistyped."""
        query, home = self.request.GET, home_of(self.book)
        given = {name: query[name] for name in ("margin", *ASSETS) if name in query}
        readable = all(each.isdecimal() and len(each) < 17 for each in map(str, given.values()))
        if "margin" in given and readable:
            return {name: min(int(str(amount)), LARGEST) for name, amount in given.items()}
        return {"margin": MARGIN * home.scale, **usual_pool(home)}

    def blocks(self) -> Iterator[Block]:
        amounts = self._shown()
        trial = practice.try_collateral(self.book, amounts, amounts["margin"])
        pool, is_short = trial.pool, trial.surplus.minor < 0
        rulebook = chosen_edition(self.book, SECTION.family).name
        yield Headlines(
            Headline(
                "Short by" if is_short else "Covered, with a surplus of",
                abs(trial.surplus),
                f"The margin is {trial.margin}.",
                "bad" if is_short else "good",
            ),
            Headline("Value after haircuts", pool.total, f"Under the rulebook {rulebook}."),
            Headline(
                "Limits breached", len(pool.breaches), tone="bad" if pool.breaches else "good"
            ),
        )
        yield from gaps_note(pool.gaps)
        rows = [
            {
                "Holding": name,
                "State": ELIGIBLE if each.eligible else REFUSED,
                "Market value": known(each.market_value),
                "Haircut": Percent(each.haircut.share) if each.haircut else None,
                "Value": known(each.value),
                "Why": "; ".join(remarks(each) or [decided_by(each)]).replace("_", " "),
            }
            for name, each in pool.holdings.items()
        ]
        yield Table("Holdings", rows, empty="The pool is empty.", on_form=True)
        if pool.breaches:
            yield Note("A breach does not lower the value, but has to be cured.", "warn")
            breaches = breaches_table(pool.breaches)
            breaches.on_form = True
            yield breaches
        yield Working(pool.working)

    def back(self) -> str:
        return reverse("Practice", args=[self.firm.pk])

    def run(self, data: Json) -> Done:
        amounts = {name: int(amount) for name, amount in data.items() if amount is not None}
        return Done(url=f"{self.url(firm=self.firm)}?{urlencode(amounts)}", quiet=True)
