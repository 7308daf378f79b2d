"""The loss against its resources, and over time.

Places across are percentages, so that on a phone the drawing narrows and its text keeps its size.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise

from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString, mark_safe

from dmp.cases.registries import LossAt
from dmp.cases.rules.cover import FundCover, Layer, Payer
from dmp.cases.situation import Situation
from dmp.core.money import Money
from dmp.web.charts import compact
from dmp.wording import moment, short_moment

# The overview's stylesheet gives its key the same colours.
COLOURS = {
    Payer.DEFAULTER: "#1f5fa8",
    Payer.CCP: "#00876c",
    Payer.CONTRIBUTIONS: "#d97f00",
    Payer.ASSESSMENTS: "#b0468c",
}
UNCOVERED, INK, QUIET = "#a8211a", "#17202c", "#525d6b"
# How much of the bar's width the layers beyond the one that pays may take.
BEYOND = 0.25
NARROWEST_LABELLED = 0.11
PATH_TOP, PATH_BOTTOM, LINE_HEIGHT = 20, 88, 14
# A threshold further above the loss than this would flatten the path.
FURTHEST_THRESHOLD = 4


def _tag(name: str, inner: str = "", /, **attributes: object) -> SafeString:
    pairs = ((key.replace("_", "-"), value) for key, value in attributes.items())
    return format_html("<{0}{1}>{2}</{0}>", name, format_html_join("", ' {}="{}"', pairs), inner)


def _across(share: float) -> str:
    return f"{share * 100:.2f}%"


def _label(share: float, y: float, words: str, anchor: str, **more: object) -> SafeString:
    return _tag("text", words, x=_across(share), y=round(y), text_anchor=anchor, **more)


def _svg(about: str, height: int, width: str, parts: Iterator[SafeString]) -> SafeString:
    return _tag(
        "svg",
        mark_safe("".join(parts)),
        xmlns="http://www.w3.org/2000/svg",
        width=width,
        height=height,
        role="img",
        aria_label=about,
        font_size=12,
        fill=QUIET,
    )


def short(amount: Money) -> str:
    return compact(float(amount.amount))


def cover_bar(fund: FundCover, width: str = "100%") -> SafeString:
    """Each layer to scale, solid as far as it is used, up to the start of those not yet reached."""
    headroom = fund.headroom
    about = f"The loss against each layer. Headroom: {headroom.amount}."
    return _svg(about, 64, width, _bar_parts(fund))


def _bar_parts(fund: FundCover) -> Iterator[SafeString]:
    layers, paying = fund.funded, fund.headroom.paying
    starts = [0, *accumulate(each.holds.minor for each in layers)]
    reach = next(
        (end for e, end in zip(layers, starts[1:], strict=True) if e is paying), starts[-1]
    )
    whole = min(starts[-1], reach / (1 - BEYOND)) + fund.uncovered.minor or 1
    for layer, start in zip(layers, starts, strict=False):
        if start < whole:
            yield from _layer_parts(layer, start / whole, whole)
    if fund.uncovered:
        size = fund.uncovered.minor / whole
        yield _block(1 - size, size, UNCOVERED, f"Uncovered: {fund.uncovered}")
        yield _label(1, 60, f"{short(fund.uncovered)} uncovered" if size > 0.3 else "", "end")
    at = min(fund.drawn_on.minor / whole, 1)
    yield _tag("line", x1=_across(at), x2=_across(at), y1=16, y2=49, stroke=INK, stroke_width=2)
    edge = 0.4 if fund.passed_on else 0.15
    anchor = "start" if at < edge else "end" if at > 1 - edge else "middle"
    yield _label(at, 12, _drawn_on(fund), anchor, fill=INK, font_weight=700)


def _drawn_on(fund: FundCover) -> str:
    if not fund.passed_on:
        return f"{short(fund.drawn_on)} to cover" + " here" * bool(fund.received)
    own = fund.drawn_on - fund.passed_on
    return f"{short(own)} to cover + {short(fund.passed_on)} for other funds"


def _layer_parts(layer: Layer, start: float, whole: float) -> Iterator[SafeString]:
    size, colour = min(layer.holds.minor / whole, 1 - start), COLOURS[layer.payers[0]]
    hint = f"{layer.title}: {layer.used} used of {layer.holds}"
    yield _block(start, size, colour, hint, fill_opacity=0.25)
    if layer.used:
        yield _block(start, layer.used.minor / whole, colour, hint)
    if size > NARROWEST_LABELLED:
        runs_on = " →" if size < layer.holds.minor / whole - 1e-9 else ""
        yield _label(start + size / 2, 60, short(layer.holds) + runs_on, "middle")


def _block(start: float, size: float, colour: str, hint: str, **more: object) -> SafeString:
    place = {"x": _across(start), "y": 20, "width": _across(size), "height": 25}
    return _tag("rect", _tag("title", hint), **place, fill=colour, stroke="#fff", **more)


def loss_path(situation: Situation, width: str = "100%") -> SafeString | None:
    points = situation.path
    if len(points) < 2 or not any(each.loss for each in points):
        return None
    about = "The loss over time. " + "; ".join(f"{moment(p.at)}: {p.loss}" for p in points[1:])
    return _svg(about, PATH_BOTTOM + 20, width, _path_parts(points, _thresholds(situation)))


def _thresholds(situation: Situation) -> dict[int, str]:
    """By the groups' loss, in minor units, at which each is reached. Several funds share none."""
    cover, total = situation.cover, situation.groups_loss
    if cover is None or total is None or len(cover.funds) != 1:
        return {}
    [fund] = cover.funds
    found, ahead, following = {}, total - fund.to_cover, fund.headroom.following
    if following:
        before = fund.funded[: fund.funded.index(following)]
        found[ahead.minor + sum(each.holds.minor for each in before)] = "Next layer"
    for words, payers in (
        ("CCP pays", [Payer.CCP]),
        ("Survivors pay", [Payer.CONTRIBUTIONS, Payer.ASSESSMENTS]),
    ):
        if (start := fund.ahead_of(*payers)) is not None:
            found[(ahead + start).minor] = words
    return found


def _path_parts(points: Sequence[LossAt], thresholds: Mapping[int, str]) -> Iterator[SafeString]:
    losses, currency = [each.loss.minor for each in points], points[0].loss.currency
    near = {at: w for at, w in thresholds.items() if 0 < at <= FURTHEST_THRESHOLD * max(losses)}
    low, high = min(losses), max([*losses, *near])
    first, span = points[0].at, points[-1].at - points[0].at

    def y(minor: int) -> float:
        return round(PATH_BOTTOM - (minor - low) / (high - low) * (PATH_BOTTOM - PATH_TOP), 1)

    def rule(minor: int, **style: object) -> SafeString:
        return _tag("line", x1=0, x2="100%", y1=y(minor), y2=y(minor), stroke="#a9b2bf", **style)

    yield rule(0)
    drawn: list[float] = []
    # Of thresholds too close to tell apart, the later and graver one is drawn.
    for minor, words in reversed(near.items()):
        if all(abs(y(minor) - other) >= LINE_HEIGHT for other in drawn):
            drawn.append(y(minor))
            yield rule(minor, stroke_dasharray="4 4")
            yield _label(0, y(minor) - 3, f"{words} above {short(Money(minor, currency))}", "start")
    shares = [
        (p.at - first) / span if span else n / (len(points) - 1) for n, p in enumerate(points)
    ]
    places = [(_across(0.01 + 0.98 * s), y(m)) for s, m in zip(shares, losses, strict=True)]
    for (x1, y1), (x2, y2) in pairwise(places):
        yield _tag("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=INK, stroke_width=2)
    for (x, level), point in zip(places, points, strict=True):
        hint = _tag("title", f"{moment(point.at)}: {point.loss}")
        yield _tag("circle", hint, cx=x, cy=level, r=3.5, fill=INK)
    yield _label(1, places[-1][1] - 8, short(points[-1].loss), "end", fill=INK, font_weight=700)
    for share, point, anchor in ((0, points[0], "start"), (1, points[-1], "end")):
        yield _label(share, PATH_BOTTOM + 17, short_moment(point.at), anchor)
