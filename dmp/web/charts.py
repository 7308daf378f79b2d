"""Charts drawn on the server, so that the page and the PDF show the same one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime

from django.utils.html import format_html

from dmp.core.spans import Span
from dmp.web.blocks import Chart
from dmp.web.values import moment
from dmp.wording import short_moment

# Told apart by colour-blind readers too. Each chart also has its figures in a table.
COLOURS = ("#1f5fa8", "#e08a00", "#00876c", "#b0468c", "#56a8dc", "#b8412c", "#6b5fb5", "#7a6a21")
UNUSED = "Not used"
WIDTH = 900
ROW = 28
LETTER, CAPITAL = 7.2, 9.4
LONGEST_LABEL = 56


def compact(number: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(number) >= size:
            return f"{number / size:,.1f}{suffix}"
    return f"{number:.4g}"


def _text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return format_html(
        '<text x="{}" y="{}" text-anchor="{}">{}</text>', round(x), round(y), anchor, words
    )


def _box(x: float, y: float, size: tuple[float, float], colour: str, title: str) -> str:
    return format_html(
        '<rect x="{}" y="{}" width="{}" height="{}" fill="{}" stroke="#fff" stroke-width=".5">'
        "<title>{}</title></rect>",
        *(f"{each:.1f}" for each in (x, y, *size)),
        colour,
        title,
    )


def _chart(title: str, height: float, parts: Sequence[str], role: str = "img") -> Chart:
    opening = format_html(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {} {}" role="{}" aria-label="{}" '
        'font-family="sans-serif" font-size="13" fill="#1b2430">',
        WIDTH,
        round(height),
        role,
        title,
    )
    return Chart(title, "".join([opening, *parts, "</svg>"]))


def _legend(names: Sequence[str], y: float) -> tuple[dict[str, str], list[str], float]:
    colours = {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(names)}
    colours |= {UNUSED: "#d9dee5"} if UNUSED in colours else {}
    parts, x = [], 10.0
    for name, colour in colours.items():
        if x + 8 * len(name) > WIDTH - 30:
            x, y = 10, y + 20
        parts += [_box(x, y, (12, 12), colour, name), _text(x + 17, y + 11, name)]
        x += 40 + 7 * len(name)
    return colours, parts, y + 22


def _label_width(labels: Iterable[str]) -> float:
    shown = (label[:LONGEST_LABEL] for label in labels)
    widths = (sum(CAPITAL if each.isupper() else LETTER for each in label) for label in shown)
    return 16 + max(widths, default=0)


def bars(title: str, rows: Mapping[str, Mapping[str, float]]) -> Chart:
    """One stacked bar per row. Negative sizes stack to the left of zero."""
    names = list(dict.fromkeys(name for row in rows.values() for name, size in row.items() if size))
    colours, parts, height = _legend(names, ROW * len(rows) + 12)
    below = {label: -sum(min(size, 0) for size in row.values()) for label, row in rows.items()}
    left = max(below.values(), default=0)
    right = max((sum(max(size, 0) for size in row.values()) for row in rows.values()), default=0)
    labels = _label_width(rows)
    scale = (WIDTH - labels - 150) / (left + right or 1)
    if left:
        parts.append(_box(labels + left * scale - 1, 0, (2, ROW * len(rows)), "#5b6675", "Zero"))
    for at, (label, row) in enumerate(rows.items()):
        x = labels + (left - below[label]) * scale
        y = at * ROW + 4
        parts.append(_text(labels - 8, y + 15, label[:LONGEST_LABEL], "end"))
        for name, size in sorted(row.items(), key=lambda part: part[1] >= 0):
            if size:
                hint = f"{name}: {size:,.2f}"
                parts.append(_box(x, y, (abs(size) * scale, ROW - 7), colours[name], hint))
                x += abs(size) * scale
        total = sum(row.values())
        used = f"{compact(total - row[UNUSED])} of " if UNUSED in row else ""
        parts.append(_text(x + 6, y + 15, used + compact(total)))
    return _chart(title, height, parts)


def ladder(
    title: str, steps: Mapping[str, Sequence[tuple[int, float]]], units: int, mid: float | None
) -> Chart:
    """Prices, best first, against the units that they add up to."""
    prices = [price for side in steps.values() for _, price in side] + (
        [] if mid is None else [mid]
    )
    low = min(prices, default=0)
    high = max(prices, default=0)
    most = max([units, *(sum(size for size, _ in side) for side in steps.values())])
    colours, parts, height = _legend(list(steps), 275)

    def x(count: float) -> float:
        return 110 + count / most * (WIDTH - 200)

    def y(price: float) -> float:
        return 230 - (price - low) / (high - low or 1) * 200

    def line(points: Sequence[tuple[float, float]], style: str) -> str:
        joined = " ".join(f"{left:.1f},{top:.1f}" for left, top in points)
        return f'<polyline points="{joined}" fill="none" {style}/>'

    dashed = 'stroke="#5b6675" stroke-dasharray="4 4"'
    parts += [line([(x(0), 20), (x(0), 240), (x(most), 240)], 'stroke="#5b6675"')]
    parts += [line([(x(units), 20), (x(units), 240)], dashed)]
    parts += [_text(x(units), 14, f"{units:,} on offer", "middle")]
    parts += [_text(x(most), 258, f"{most:,} units", "end")]
    parts += [_text(104, y(price) + 4, f"{price:,.2f}", "end") for price in {low, high}]
    if mid is not None:
        parts += [line([(x(0), y(mid)), (x(most), y(mid))], dashed)]
        parts += [_text(x(most) + 4, y(mid) + 4, "mid-market")]
    for name, side in steps.items():
        points, count = [], 0
        for size, price in side:
            points += [(x(count), y(price)), (x(count + size), y(price))]
            count += size
        parts.append(line(points, f'stroke="{colours[name]}" stroke-width="2.5"'))
    return _chart(title, height, parts)


def timeline(
    title: str, rows: Mapping[str, Sequence[Span]], deadlines: Mapping[str, datetime]
) -> Chart:
    """One row of spans each, and a mark at its deadline. Later spans lie over earlier ones."""
    spans = [span for row in rows.values() for span in row]
    first = min(span.start for span in spans)
    last = max(*(span.end for span in spans), *deadlines.values())
    labels = _label_width(rows)
    axis = ROW * len(rows) + 18
    colours, parts, height = _legend(list(dict.fromkeys(span.phase for span in spans)), axis + 14)

    def x(at: datetime) -> float:
        return labels + (WIDTH - labels - 80) * ((at - first) / (last - first) if at > first else 0)

    for number, (label, row) in enumerate(rows.items()):
        y = number * ROW + 4
        parts.append(_text(labels - 8, y + 15, label[:LONGEST_LABEL], "end"))
        for phase, start, end in row:
            size = (max(x(end) - x(start), 3), ROW - 7)
            hint = f"{phase}: {moment(start)} to {moment(end)}"
            parts.append(_box(x(start), y, size, colours[phase], hint))
        if due := deadlines.get(label):
            parts.append(_box(x(due) - 1, y - 2, (3, ROW - 3), "#1b2430", f"Due {moment(due)}"))
            parts.append(_text(x(due) + 6, y + 15, "due"))
    for at, anchor in ((first, "start"), (first + (last - first) / 2, "middle"), (last, "end")):
        parts.append(_text(x(at), axis, short_moment(at), anchor))
    return _chart(title, height, parts)


def heat_map(
    title: str,
    names: Sequence[str],
    heat: Sequence[Sequence[float]],
    url_of: Callable[[int, int], str],
) -> Chart:
    """Each cell is a link. The keyboard skips them, and finds the same links in a table."""
    size = min(24, 760 / max(len(names), 1))
    top = 80
    hottest = max((max(row) for row in heat), default=0) or 1
    parts = []
    for at, (name, row) in enumerate(zip(names, heat, strict=True)):
        parts.append(_text(110, top + (at + 0.75) * size, name[:14], "end"))
        turn = f'<g transform="translate({120 + (at + 0.75) * size:.0f},{top - 4}) rotate(-60)">'
        parts.append("".join([turn, _text(0, 0, name[:9]), "</g>"]))
        for across, value in enumerate(row):
            colour = f"hsl(12,80%,{97 - 65 * value / hottest:.0f}%)"
            hint = f"{' and '.join(dict.fromkeys((name, names[across])))}: {value:,.0f}"
            cell = _box(120 + across * size, top + at * size, (size, size), colour, hint)
            link = '<a href="{}" tabindex="-1" aria-label="{}">{}</a>'
            parts.append(format_html(link, url_of(at, across), hint, cell))
    bottom = top + len(names) * size + 20
    key = f"Palest: 0. Darkest: {compact(hottest)}. The diagonal is each member alone."
    parts.append(_text(120, bottom, key))
    return _chart(title, bottom + 10, parts, role="group")
