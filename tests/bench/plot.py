"""The database benchmark's plot, as SVG."""

import math

WIDTH, LEFT, RIGHT = 860, 60, 690
COLOURS = ("#6b7280", "#c2410c", "#0f766e", "#1d4ed8")


def draw(others, adaptive, rates, step_sec):
    """The limits of the adaptive runs are drawn below the latencies."""
    results = others + adaptive
    values = [value for result in results for _, value in result["series"]]
    low, high = math.floor(math.log10(min(values))), math.ceil(math.log10(max(values)))
    most = max(2, math.ceil(max(limit for run in adaptive for _, limit in run["limits"])))
    parts = []

    def x(second):
        return LEFT + (RIGHT - LEFT) * second / (len(rates) * step_sec)

    def latency_y(value):
        return 300 - 250 * (math.log10(value) - low) / (high - low)

    def limit_y(value):
        return 420 - 80 * value / most

    def text(at_x, at_y, words, anchor="start", colour="#374151"):
        parts.append(f'<text x="{at_x:.0f}" y="{at_y:.0f}" text-anchor="{anchor}" fill="{colour}">'
                     f"{words}</text>")

    def line(points, colour, more=""):
        path = " ".join(f"{a:.0f},{b:.0f}" for a, b in points)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" {more}/>')

    for step, rate in enumerate(rates):
        if rate == max(rates):
            parts.append(f'<rect x="{x(step * step_sec):.0f}" y="50" height="370" '
                         f'width="{x(step_sec) - LEFT:.0f}" fill="#f3f4f6"/>')
        text(x((step + 0.5) * step_sec), 44, f"{rate:,} a second", "middle")
        text(x((step + 1) * step_sec), 438, f"{(step + 1) * step_sec} s", "middle")
    ticks = [(f"{10 ** power:,g}", latency_y(10 ** power)) for power in range(low, high + 1)]
    ticks += [(limit, limit_y(limit)) for limit in range(0, most + 1, 1 + most // 5)]
    for label, at_y in ticks:
        line([(LEFT, at_y), (RIGHT, at_y)], "#d1d5db")
        text(LEFT - 8, at_y + 4, label, "end")
    for place, (result, colour) in enumerate(zip(results, COLOURS)):
        line([(x(at + 0.5), latency_y(value)) for at, value in result["series"]], colour,
             'stroke-width="1.8"')
        text(RIGHT + 14, 70 + 44 * place, result["name"], colour=colour)
        text(RIGHT + 14, 86 + 44 * place, f"{result['p99']:,.1f} ms, {result['scans']} scans")
        if result in adaptive:
            line([(x(at), limit_y(limit)) for at, limit in result["limits"]], colour,
                 'stroke-width="1.8"')
    text(LEFT, 22, "Foreground p99 in each second (ms)")
    text(LEFT, 330, "The adaptive limit (tasks at a time)")
    return (f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} 450" font-size="13" '
            f'font-family="sans-serif">\n<rect width="{WIDTH}" height="450" fill="white"/>\n'
            + "\n".join(parts) + "\n</svg>\n")
