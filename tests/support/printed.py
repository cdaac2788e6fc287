"""Random timetables, and the ways in which a railway might print one."""

import datetime
import io
import re
from typing import NamedTuple

import openpyxl

from tables import joined

STATIONS = [
    *("Alder", "Mile End", "Zürich Süd", "Summit", "Glen Pass", "'s-Hertogenbosch", "Terminal 5"),
    *("Days Junction", "Łódź Fabryczna", "St Mary, East", "Point A", "Total Works", "Line End"),
]
TRAINS = [("T1", "T2", "T3"), ("4711", "4713", "4715"), ("1H05", "2A04", "2A06")]
TRAINS += [("Line 1", "Day Express", "M1"), ("IC 501", "RE 7", "S 1")]
HEADINGS = [  # a train, a station, an arrival and a departure
    ("Train", "Station", "Arrival", "Departure"),
    ("Service", "Location", "arr.", "dep."),
    ("train_id", "stop_name", "arrival_time", "departure_time"),
    ("Zug", "Bahnhof", "an", "ab"),
    ("N° de train", "Gare", "Arrivée", "Départ"),
    ("HEADCODE", "TIMING POINT", "a", "d"),
]


class Plan(NamedTuple):
    """Chains by point, and by train and point an arrival and a departure in minutes."""

    chains: dict
    trains: dict


def random_plan(random):
    """The second point of every train is a stop, and one point may be a signal."""
    names = random.sample(STATIONS, random.randint(5, 8))
    chains = {name: 150 * k + random.randrange(60) * bool(k) for k, name in enumerate(names)}
    signal, start, trains = random.choice([None, names[3]]), random.randrange(300, 1500), {}
    for k, name in enumerate(random.choice(TRAINS)[: random.randint(2, 3)]):
        run = names[random.randint(0, k > 0) :]
        calls = trains[name] = {}
        for j, point in enumerate(run):
            time = min(start, 1435) + 12 * k + 4 * names.index(point) - 4 * names.index(run[0])
            if j in (0, len(run) - 1):
                calls[point] = time, time
            elif point != signal and (j == 1 or k == 0 or random.random() < 0.7):
                calls[point] = time - random.randint(1, 2), time
    return Plan(chains, trains)


def twelve(minutes, form):
    hours = minutes // 60 % 24
    return form.format((hours - 1) % 12 + 1, minutes % 60, "ap"[hours // 12])


def on_the_clock(form):
    return lambda minutes: form.format(minutes // 60 % 24, minutes % 60)


TIMES = {
    "colon": on_the_clock("{:02}:{:02}"),
    "counting on": lambda minutes: f"{minutes // 60}:{minutes % 60:02}:00",
    "dotted": on_the_clock("{}.{:02}"),
    "dotted numbers": lambda minutes: f"{minutes // 60 % 24 + minutes % 60 / 100:g}",
    "digits": on_the_clock("{:02}{:02}"),
    "digits as numbers": lambda minutes: str(minutes // 60 * 100 + minutes % 60),
    "spaced": on_the_clock("{:02} {:02}"),
    "french": on_the_clock("{}h{:02}"),
    "starred": lambda minutes: TIMES["colon"](minutes) + ["", "*", "s", " †", "¹"][minutes % 5],
    "a and p": lambda minutes: twelve(minutes, "{}:{:02}{}"),
    "am and pm": lambda minutes: twelve(minutes, "{}.{:02} {}.m."),
}
POSITIONS = {  # the headings, and the cells for so many chains
    "km": (["km"], lambda c: [f"{c * 0.0201168:.7f}"]),
    "commas": (["Distance (km)"], lambda c: [f"{c * 0.0201168:.7f}".replace(".", ",")]),
    "metres": (["Position"], lambda c: [f"{c * 20.1168:.4f}"]),
    "miles": (["Miles"], lambda c: [f"{c / 80:g}"]),
    "miles and chains": (["Mileage"], lambda c: [f"{c // 80}m {c % 80:02}ch"]),
    "dotted chains": (["Miles.Chains"], lambda c: [f"{c // 80}.{c % 80:02}"]),
    "dashed chains": (["Mileage"], lambda c: [f"{c // 80}-{c % 80:02}"]),
    "two columns": (["Miles", "Chains"], lambda c: [str(c // 80), str(c % 80)]),
    "two letters": (["M", "C"], lambda c: [str(c // 80), str(c % 80)]),
    "yards": (["Distance"], lambda c: [f"{c // 80}m {c % 80 * 22}yd"]),
}
OF_POINTS = {
    "Platform": lambda k: ["1", "2a", "", "3/4", "12"][k % 5],
    "Code": lambda k: ["ALD", "BIR", "CED"][k % 3] + "X" * (k // 3),
    "UIC code": lambda k: str(8500100 + k),
    "No.": lambda k: str(k + 1),
    "Notes": lambda k: ["", "change for the 07:15 bus", "step-free"][k % 3],
    "Height (m)": lambda k: str(700 + 5 * k),
    "Journey time": lambda k: f"0:{4 * k:02}",
    "Speed limit (km/h)": lambda k: ["100", "120"][k % 2],
}
OF_TRAINS = {
    "Days": ["Mo-Fr", "Daily", "1-5"],
    "Operator": ["GW", "XC", "GW"],
    "Platform": ["1", "2", "1"],
    "Train type": ["IC", "RE", "S"],
    "Cars": ["4", "8", "12"],
}
NO_STOP = ["", "-", "|", "…", "↓", "--:--", "—"]
PAIRS = ["one cell", "marked rows", "suffixed rows", "bare rows"]
PAIRS += ["suffixed columns", "prefixed columns", "two headers", "names below", "bare columns"]


def some(random, choices):
    return random.sample(list(choices), random.choice([0, 0, 1, 2]))


def grid(random, plan, time):
    """With the points down the side. Any extra may be there, and the whole may be turned."""
    (train, station, *sides), pairs = random.choice(HEADINGS), random.choice(PAIRS)
    (headings, position), sign = POSITIONS[random.choice(list(POSITIONS))], random.choice(NO_STOP)
    wide, tall = "columns" in pairs or pairs in ("two headers", "names below"), "rows" in pairs
    both_ends, extras, names = random.random() < 0.5, some(random, OF_POINTS), list(plan.trains)
    blocks = ["name", "position", "trains", *extras]
    if random.random() < 0.5:
        random.shuffle(blocks)

    def row(name="", position=(), trains=(), mark="", extra=lambda _: ""):
        parts = {
            "name": [name, *[mark] * (pairs == "marked rows")],
            "position": [*position, "", ""][: len(headings)],
            "trains": list(trains) or [""] * len(names) * (1 + wide),
        }
        return [cell for block in blocks for cell in parts.get(block) or [extra(block)]]

    def spread(cells):
        return [each for cell in cells for each in (cell, "")[: 1 + wide]]

    def halves(name, point):
        calls = plan.trains[name]
        if point not in calls:
            return sign, sign
        first, *_, last = calls
        hidden = [point == first and not both_ends, point == last and not both_ends]
        return tuple("" if gone else time(t) for t, gone in zip(calls[point], hidden, strict=True))

    def heading(trains):
        return row(station, headings, trains, extra=str)

    rows = {
        "suffixed columns": [heading(f"{name} {side}" for name in names for side in sides)],
        "prefixed columns": [heading(f"{side} {name}" for name in names for side in sides)],
        "two headers": [heading(spread(names)), row(trains=sides * len(names))],
        "names below": [row(train, trains=spread(names)), heading(sides * len(names))],
    }.get(pairs) or [heading(spread(names))]
    rows += [row(k, trains=spread(OF_TRAINS[k][: len(names)])) for k in some(random, OF_TRAINS)]
    header = list(rows)
    for k, (point, chains) in enumerate(plan.chains.items()):
        cells = [halves(name, point) for name in names]
        keys = {"position": position(chains), "extra": lambda key, k=k: OF_POINTS[key](k)}
        if k == 2:
            rows += random.choice([[], [], header, [row("Coast section")]])
        if tall:
            label = f"{point} {{}}" if pairs == "suffixed rows" else point
            rows.append(
                row(label.format(sides[0]), **keys, trains=[a for a, _ in cells], mark=sides[0])
            )
            again = pairs == "suffixed rows" or both_ends
            second = {"name": label.format(sides[1]), "position": position(chains)} if again else {}
            rows.append(row(**second, trains=[d for _, d in cells], mark=sides[1]))
        else:
            single = ["/".join(dict.fromkeys(filter(None, cell))) for cell in cells]
            rows.append(row(point, **keys, trains=sum(cells, ()) if wide else single))
    foot = [
        row("Total", position(chains + 5)),
        row("Journey time", trains=spread(["0:24"] * len(names))),
        row("Total (min)", position(chains), spread(["24"] * len(names))),
        row("Notes", trains=spread(["A", "", "Runs in summer"][: len(names)])),
    ]
    rows += some(random, foot)
    return [list(each) for each in zip(*rows, strict=True)] if random.random() < 0.4 else rows


def call_list(random, plan, time):
    headings, position = POSITIONS[random.choice(list(POSITIONS))]
    calls = [(t[1], name, p, t) for name, each in plan.trains.items() for p, t in each.items()]
    if by_time := random.random() < 0.4:
        calls.sort()
    called = {point for _, _, point, _ in calls}
    calls += [(0, calls[-1][1], point, ()) for point in plan.chains if point not in called]
    once = not by_time and random.random() < 0.5
    own, others = some(random, OF_POINTS), some(random, ["Days", "Operator", "Train type"])
    rows = [[*([h] for h in random.choice(HEADINGS)), headings, *([h] for h in own + others)]]
    for k, (_, name, point, times) in enumerate(calls):
        shown = "" if once and k and calls[k - 1][1] == name else name
        extras = [OF_POINTS[key](list(plan.chains).index(point)) for key in own]
        extras += [OF_TRAINS[key][list(plan.trains).index(name)] for key in others]
        cells = [shown, point, *([*map(time, times)] or ["", ""])]
        rows.append([*([c] for c in cells), position(plan.chains[point]), *([e] for e in extras)])
    order = random.sample(range(len(rows[0])), len(rows[0]))
    return [[cell for k in order for cell in row[k]] for row in rows]


def saved(random, rows):
    """With a title and a footnote, perhaps, as text or with a spreadsheet's kinds of cell."""
    rows = [*[["Winter timetable"]] * random.randint(0, 1), *rows]
    rows += [["* Not on 25 December"]] * random.randint(0, 1)
    if random.random() < 0.85:
        return joined(rows, random.choice(",;\t")).encode(random.choice(["utf-8", "utf-16"]))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([typed(cell) for cell in row])
    book.save(file := io.BytesIO())
    return file.getvalue()


def typed(text):
    if re.fullmatch(r"\d\d:\d\d", text):
        return datetime.time.fromisoformat(text)
    return float(text) if re.fullmatch(r"[1-9]\d*(\.\d+)?|0(\.\d+)?", text) else text or None


def random_table(random):
    plan, time = random_plan(random), TIMES[random.choice(list(TIMES))]
    rows = random.choice([grid, grid, grid, call_list])(random, plan, time)
    return plan, rows, saved(random, rows)


def figure(pattern, message):
    return float(re.search(pattern.replace("#", r"(-?[\d.]+)"), message)[1])
