"use strict";
// Draws the train graph. Names only ever reach the page through textContent. The less-than sign
// is avoided in the scripts too, so that every one in the file is markup.
const data = JSON.parse(document.getElementById("data").textContent);
const chart = document.getElementById("chart");
const trains = data.trains;
for (const train of trains) {
  train.since = Math.min(train.t[0], ...train.boxes.map(([, from]) => from));
  train.middle = (train.t[0] + train.t.at(-1)) / 2;
  train.until = Math.max(train.t.at(-1), ...train.boxes.map(([, , to, buffer]) => to + buffer));
}
// `whole` is the span of time that there is to show, and `since` and `until` bound the part in view.
const starts = [...trains.map((r) => r.since), ...data.before.map(([t]) => t[0]), data.now ?? Infinity];
const whole = [Math.min(...starts), Math.max(...trains.map((r) => r.until))];
const [[, origin], [, terminus]] = data.stations;
const EM = 12; // pixels, as in the style sheet
const [roof, inset] = [14, 8]; // pixels above the plot, and inside each of its sides
const ruler = document.createElement("canvas").getContext("2d");
let [since, until] = whole;
let left, right, floor, printing; // the plot's other edges in pixels, and whether it is being printed

// From a time to a pixel across and back, from a position to a pixel down, and from both to a point.
const across = (t) => left + inset + ((t - since) / (until - since)) * (right - left - 2 * inset);
const timeAt = (pixel) => since + ((pixel - left - inset) / (right - left - 2 * inset)) * (until - since);
const down = (x) => floor - ((x - origin) / (terminus - origin)) * (floor - roof);
const xy = (t, x) => `${across(t).toFixed(1)},${down(x).toFixed(1)}`;

// Formats a time in seconds, or on a clock with so many of its hours, minutes and seconds.
function shown(seconds, parts = 3) {
  const s = Math.round(Math.abs(seconds));
  if (!data.clock) return `${Math.round(seconds)} s`;
  const digits = [s / 3600, (s / 60) % 60, s % 60].slice(0, parts).map((n) => String(Math.floor(n)).padStart(2, "0"));
  return (0 > seconds ? "-" : "") + digits.join(":");
}

// Appends an SVG element to a parent, and returns it.
function add(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS(chart.namespaceURI, tag));
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

// Shortens a name to fit a width, and returns it with its width. It keeps its ends, where names most differ.
function fitted(name, most, font) {
  ruler.font = `${font} system-ui, sans-serif`;
  const letters = [...name];
  for (let kept = Math.min(letters.length >> 1, 30); kept && ruler.measureText(name).width > most; kept--) {
    name = [...letters.slice(0, kept), "…", ...letters.slice(letters.length - kept + 1)].join("");
  }
  return [name, ruler.measureText(name).width];
}

// Returns each place's pixel down, its name and that name's width. The name is blank if an earlier one has taken the room.
function named(places, most, size) {
  const taken = [];
  return places.map(([name, x]) => {
    const fits = most > 0 && taken.every((y) => Math.abs(y - down(x)) > 1.2 * size);
    if (fits) taken.push(down(x));
    return [down(x), ...fitted(fits ? name : "", most, `${size}px`)];
  });
}

// Draws the bands of track, the names of the places and the scale of time, and sets `left` and `right`.
function drawAxes(width) {
  const [stations, signals] = [named(data.stations, Math.min(170, width / 4), EM), named(data.signals, width > 600 ? width / 9 : 0, 10)];
  const widest = (labels) => Math.max(0, ...labels.map(([, , wide]) => wide));
  [left, right] = [widest(stations) + 8, width - widest(signals) - 9];
  for (const [kind, start, end] of data.bands) {
    add(chart, "path", { class: kind, d: `M${left},${down(start)}H${right}V${down(end)}H${left}Z` });
  }
  for (const [y, name] of stations) {
    add(chart, "path", { class: "rule station", d: `M${left - 4},${y}H${right}` });
    if (name) add(chart, "text", { class: "station", x: left - 7, y: y + 4, "text-anchor": "end" }, name);
  }
  for (const [y, name] of signals) {
    add(chart, "path", { class: "tick", d: `M${right},${y}h5` });
    if (name) add(chart, "text", { class: "signal", x: right + 8, y: y + 3.5 }, name);
  }
  drawTimes(chart, [since, until], across, [roof, floor], width);
}

// Draws a scale of time over a span: a rule from `top` to `bottom` at each round time, and its label below.
function drawTimes(parent, [from, to], pixelAt, [top, bottom], width) {
  const steps = data.clock ? [5, 15, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600, 43200] : [5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 2e4, 5e4];
  const least = ((to - from) * 65) / (pixelAt(to) - pixelAt(from));
  const step = steps.find((s) => s > least) || 86400 * Math.ceil(least / 86400);
  for (let t = Math.ceil(from / step) * step; to >= t; t += step) {
    const [label, wide] = fitted(shown(t, step >= 60 ? 2 : 3), width, `${EM}px`);
    const x = Math.max(wide / 2, Math.min(pixelAt(t), width - wide / 2));
    add(parent, "path", { class: "rule", d: `M${pixelAt(t)},${top}V${bottom + 5}` });
    add(parent, "text", { x, y: bottom + 20, "text-anchor": "middle" }, label);
  }
}

// Counts the trains that are halfway through their runs within a span of time. That is about as many as pass one place.
const passing = (from, to) => trains.filter(({ middle }) => middle >= from && to >= middle).length;

const inView = (from, to) => timeAt(right) >= from && to >= timeAt(left);

// Draws the boxes of one kind that are in view, all in one path, since there may be thousands.
function drawBoxes(parent, kind, boxes) {
  const outlines = boxes.filter(([, from, to]) => inView(from, to)).map(([block, from, to]) => {
    const { start, end } = data.blocks[block];
    return `M${xy(from, start)} ${xy(to, start)} ${xy(to, end)} ${xy(from, end)}Z`;
  });
  if (outlines.length) add(parent, "path", { class: kind, d: outlines.join("") });
}

// Draws a train's name along its line, at the first spot that is clear of the pixels that are `taken`.
// Where the lines are crowded, only some are named, and on the line itself.
function drawName(parent, train, taken, crowded) {
  const [name, wide] = fitted(train.name, 160, `600 ${EM}px`);
  for (const k of train.spots.slice(0, crowded ? 1 : undefined)) {
    const [t, x] = [train.t[k], train.x[k]];
    const angle = Math.atan2(down(x + (train.heading * train.speed[k]) / 3.6) - down(x), across(t + 1) - across(t));
    const [dx, dy, aside] = [Math.cos(angle), Math.sin(angle), crowded ? 0 : 0.85 * EM];
    const [cx, cy] = [across(t) + aside * dy, down(x) - aside * dx];
    const parts = Math.ceil((2 * wide) / EM) + 1;
    const spine = Array.from({ length: parts + 1 }, (_, j) => (j / parts - 0.5) * wide).map((s) => [cx + s * dx, cy + s * dy]);
    const inside = ([px, py]) => px > left + EM / 2 && right - EM / 2 > px && py > EM / 2 && floor > py;
    const free = ([px, py]) => taken.every(([qx, qy]) => Math.hypot(px - qx, py - qy) > EM * (crowded ? 2.5 : 1.3));
    if (spine.every(inside) && spine.every(free)) {
      const transform = `translate(${cx},${cy}) rotate(${(angle * 180) / Math.PI})`;
      add(parent, "text", { class: "name", color: train.colour, transform, y: 4, "text-anchor": "middle" }, name);
      return taken.push(...spine);
    }
  }
}

// Clears the graph, sizes it for the screen or for paper, and draws its axes. Returns its height in pixels.
function layOut() {
  const width = printing ? 760 : chart.clientWidth || 1000;
  const height = width > 600 ? 560 : 460;
  floor = height - 30;
  chart.replaceChildren();
  chart.setAttribute("viewBox", `0 0 ${width} ${height}`);
  drawAxes(width);
  return height;
}

// Draws the whole graph afresh, for the present size and span of time.
function draw() {
  const height = layOut();
  const seen = trains.filter((train) => inView(train.since, train.until));
  const crowded = 2 * EM * passing(since, until) > right - left;
  const frame = { x: left, width: right - left, height, viewBox: `${left} 0 ${right - left} ${height}` };
  const plot = add(chart, "svg", { ...frame, class: crowded ? "crowded" : "" });
  for (const { colour, boxes } of seen) {
    const group = add(plot, "g", { color: colour });
    for (const kind of ["whole", "held", "beside", "reported"]) {
      drawBoxes(group, kind, boxes.filter(([block]) => data.blocks[block].kind === kind));
    }
    drawBoxes(group, "buffer", boxes.filter((box) => box[3]).map(([block, , to, buffer]) => [block, to, to + buffer]));
  }
  for (const [t, x] of data.before) add(plot, "path", { class: "before", d: "M" + t.map((time, k) => xy(time, x[k])).join(" ") });
  if (data.now !== null) add(plot, "path", { class: "now", d: `M${across(data.now)},${roof}V${floor}` });
  for (const train of trains) train.node = null;
  for (const train of seen) {
    const d = "M" + train.t.map((t, k) => xy(t, train.x[k])).join(" ");
    train.node = add(plot, "path", { class: train.repeat ? "train repeat" : "train", color: train.colour, d });
    for (const [x, from, to] of train.waits) add(plot, "path", { class: "wait", d: `M${xy(from, x)} ${xy(to, x)}` });
  }
  for (const [kind, x, from, to] of data.ties) {
    if (inView(Math.min(from, to), Math.max(from, to))) add(plot, "path", { class: kind, d: `M${xy(from, x)} ${xy(to, x)}` });
  }
  const taken = [];
  for (const [t, x] of data.rings.filter(([t]) => inView(t, t))) {
    add(plot, "use", { href: "#meeting", transform: `translate(${xy(t, x)}) scale(${crowded ? 0.5 : 1})` });
    taken.push([across(t), down(x)]);
  }
  ["binds", "conflict"].forEach((kind, conflict) => {
    const marks = data.marks.filter(([, from, to, own]) => own === conflict && inView(from, to));
    drawBoxes(plot, kind, marks);
    for (const [block, from, to, , flagged] of marks) {
      const { start, end } = data.blocks[block];
      const [x, y] = [across((Math.max(from, since) + Math.min(to, until)) / 2), down((start + end) / 2)];
      if (flagged) add(plot, "use", { href: `#${kind}`, x, y });
      if (flagged || conflict) taken.push([x, y]);
      if (conflict) taken.push(...[0.2, 0.8].map((share) => [x, down(start + share * (end - start))]));
    }
  });
  for (const train of seen) drawName(plot, train, taken, crowded);
}
