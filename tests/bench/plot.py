"""The database benchmark's plot, as SVG: a panel for each scenario, of the live p99 against the
batch work done. A mark is a contender's median, and its whisker spans the rounds."""

import math

from arena import NONE, OURS

PANEL_WIDTH, PANEL_HEIGHT, COLUMNS = 430, 270, 2
LEFT, RIGHT, TOP, BOTTOM = 48, 24, 48, 50
INK, GRID, THEIRS, OWN = "#374151", "#e5e7eb", "#6b7280", "#1d4ed8"


def ticks(most):
    """Round values from 0 to just past the most."""
    power = 10 ** math.floor(math.log10(most / 4))
    step = next(power * each for each in (1, 2, 5, 10) if power * each * 5 >= most)
    return [step * number for number in range(math.ceil(most / step) + 1)]


def text(x, y, words, anchor="start", colour=INK, more=""):
    return (f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}"{more}>'
            f"{words}</text>")


def line(x1, y1, x2, y2, colour):
    return f'<path d="M{x1:.0f} {y1:.0f}L{x2:.0f} {y2:.0f}" stroke="{colour}"/>'


def place_label(x, y, width, taken):
    """The box beside a mark that covers the fewest others, and of those the nearest."""
    def overlaps(box):
        return sum(box[0] < other[2] and other[0] < box[2] and box[1] < other[3]
                   and other[1] < box[3] for other in taken)
    boxes = [(left, y + down - 6, left + width, y + down + 6) for down in (0, -12, 12, -22, 22)
             for gap in [3 if down else 10] for left in (x + gap, x - gap - width)]
    return min((box for box in boxes if LEFT < box[0] and box[2] < PANEL_WIDTH), key=overlaps,
               default=boxes[0])


def panel(title, results):
    across = ticks(max(results.median(name, "work") for name in results) / 1000)
    up = ticks(1.15 * max(results.median(name, "p99") for name in results))

    def x(thousands):
        return LEFT + (PANEL_WIDTH - LEFT - RIGHT) * thousands / across[-1]

    def y(ms):
        return PANEL_HEIGHT - BOTTOM - (PANEL_HEIGHT - TOP - BOTTOM) * min(ms / up[-1], 1)

    yield text(10, 18, title, more=' font-weight="bold" font-size="13"')
    yield text(10, 36, "Live p99, ms")
    yield text(x(across[-1]), y(0) + 34, "Batch work, thousands of rows a second", "end")
    for value in up:
        yield line(x(0), y(value), x(across[-1]), y(value), GRID)
        yield text(LEFT - 8, y(value) + 4, f"{value:g}", "end")
    for value in across:
        yield text(x(value), y(0) + 17, f"{value:,g}", "middle")
    spots = {name: (x(results.median(name, "work") / 1000), y(results.median(name, "p99")))
             for name in results}
    taken = [(at_x - 6, at_y - 6, at_x + 6, at_y + 6) for at_x, at_y in spots.values()]
    for name, rounds in results.items():
        at_x, at_y = spots[name]
        colour, p99s = OWN if name == OURS else THEIRS, [each["p99"] for each in rounds]
        yield line(at_x, y(min(p99s)), at_x, y(max(p99s)), colour)
        yield (f'<path d="M{at_x:.0f} {at_y - 7:.0f}l7 7l-7 7l-7 -7z" fill="{colour}"/>'
               if name == OURS else
               f'<circle cx="{at_x:.0f}" cy="{at_y:.0f}" r="4" fill="{colour}"/>')
        words = "None" if name == NONE else name
        taken.append(place_label(at_x, at_y, 6 * len(words), taken))
        left, _, right, bottom = taken[-1]
        is_after = left > at_x - 5
        yield text(left if is_after else right, bottom - 2, words, "start" if is_after else "end",
                   colour)


def draw(panels):
    height = PANEL_HEIGHT * math.ceil(len(panels) / COLUMNS)
    groups = [f'<g transform="translate({place % COLUMNS * PANEL_WIDTH} '
              f'{place // COLUMNS * PANEL_HEIGHT})">\n' + "\n".join(panel(*each)) + "\n</g>"
              for place, each in enumerate(panels)]
    return ('<svg xmlns="http://www.w3.org/2000/svg"'
            f' viewBox="0 0 {COLUMNS * PANEL_WIDTH} {height}" font-size="11"'
            ' font-family="sans-serif">\n'
            '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(groups) + "\n</svg>\n")
