"use strict";
// Names only ever reach the page through textContent. The less-than sign is avoided
// here too, so that every one in the file is markup.
const data = JSON.parse(document.getElementById("data").textContent);
const [chart, tip, choice, profile] = ["chart", "tip", "train", "profile"].map((id) => document.getElementById(id));
const cards = [...document.querySelectorAll(".card")];
const trains = data.trains.map(([name, t, x, speed, mode], index) => ({ name, t, x, speed, mode, index }));
if (data.cycle) {
  const first = trains[0];
  trains.push({ ...first, name: `${first.name}, next cycle`, t: first.t.map((t) => t + data.cycle), repeat: true });
}
const whole = [Math.min(...trains.map((r) => r.t[0])), Math.max(...trains.map((r) => r.t.at(-1)))];
const [origin, terminus] = [data.points[0][1], data.points.at(-1)[1]];
const left = 14 + 7 * Math.min(22, Math.max(...data.points.map(([name]) => name.length)));
const [roof, floor] = [14, 490];
let [since, until] = whole;
let right, dragged;

const across = (t) => left + ((t - since) / (until - since)) * (right - left);
const down = (x) => floor - ((x - origin) / (terminus - origin)) * (floor - roof);
const timeAt = (pixel) => since + ((pixel - left) / (right - left)) * (until - since);
const pixelOf = (event) => [event.clientX - chart.getBoundingClientRect().left, event.clientY - chart.getBoundingClientRect().top];

function shown(seconds, parts = 3) {
  const s = Math.round(Math.abs(seconds));
  if (!data.clock) return `${Math.round(seconds)} s`;
  const digits = [s / 3600, (s / 60) % 60, s % 60].slice(0, parts).map((n) => String(Math.floor(n)).padStart(2, "0"));
  return (0 > seconds ? "-" : "") + digits.join(":");
}

function add(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS(chart.namespaceURI, tag));
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

function draw() {
  const width = chart.clientWidth || 1000;
  right = width - 24;
  chart.replaceChildren();
  chart.setAttribute("viewBox", `0 0 ${width} 520`);
  let last = Infinity;
  for (const [name, x] of data.points) {
    add(chart, "path", { class: "rule", d: `M${left},${down(x)}H${right}` });
    if (last - down(x) > 12) add(chart, "text", { x: left - 8, y: (last = down(x)) + 4, "text-anchor": "end" }, [...name].length > 22 ? `${[...name].slice(0, 21).join("")}…` : name);
  }
  const steps = data.clock ? [5, 15, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400] : [5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4];
  const least = ((until - since) * 80) / (right - left);
  const step = steps.find((s) => s > least) || 86400 * Math.ceil(least / 86400);
  for (let t = Math.ceil(since / step) * step; until >= t; t += step) {
    add(chart, "path", { class: "rule", d: `M${across(t)},${roof}V${floor}` });
    add(chart, "text", { x: across(t), y: floor + 20, "text-anchor": "middle" }, shown(t, step >= 60 ? 2 : 3));
  }
  const plot = add(chart, "svg", { x: left, width: right - left, height: 520, viewBox: `${left} 0 ${right - left} 520` });
  for (const gap of data.gaps) {
    const [start, end, from, to, conflict] = gap;
    const box = { x: across(from) - 1, y: down(end), width: Math.max(across(to) - across(from), 0) + 2, height: down(start) - down(end) };
    add(plot, "rect", { ...box, class: conflict ? "conflict" : "binds" }).gap = gap;
  }
  for (const train of trains) {
    const visible = until >= train.t[0] && train.t.at(-1) >= since;
    const d = () => "M" + train.t.map((t, k) => `${across(t).toFixed(1)},${down(train.x[k]).toFixed(1)}`).join(" ");
    train.node = visible && add(plot, "path", { class: train.repeat ? "train repeat" : "train", d: d() });
  }
}

function view(start, span) {
  span = Math.min(Math.max(span, 30), whole[1] - whole[0]);
  since = Math.min(Math.max(start, whole[0]), whole[1] - span);
  until = since + span;
  draw();
}

function zoom(factor, about = (since + until) / 2) {
  view(about - (about - since) * factor, (until - since) * factor);
}

// The point of any train's line that is nearest to a pixel, within reach of the pointer.
function nearest([px, py]) {
  let best = { distance: 14 };
  for (const train of trains.filter((r) => r.node)) {
    for (let k = 1; train.t.length > k; k++) {
      const [x, y] = [across(train.t[k - 1]), down(train.x[k - 1])];
      const [dx, dy] = [across(train.t[k]) - x, down(train.x[k]) - y];
      const share = Math.min(1, Math.max(0, ((px - x) * dx + (py - y) * dy) / (dx * dx + dy * dy || 1)));
      const distance = Math.hypot(x + share * dx - px, y + share * dy - py);
      if (best.distance > distance) best = { distance, train, k, share };
    }
  }
  return best;
}

function describe(event) {
  const { train, k, share } = nearest(pixelOf(event));
  chart.querySelector(".near")?.classList.remove("near");
  if (event.target.gap) {
    const [conflict, leader, follower, point, gap, price] = event.target.gap.slice(4);
    const verdict = conflict ? "a conflict" : `price ${price.toFixed(3)} J/kg per second`;
    return `${follower} behind ${leader} at ${point}\ngap ${gap.toFixed(1)} s, ${verdict}`;
  }
  if (!train) return "";
  train.node.classList.add("near");
  const at = (values) => values[k - 1] + share * (values[k] - values[k - 1]);
  const doing = train.x[k] === train.x[k - 1] ? "standing" : data.modes[train.mode[k]];
  return `${train.name}\n${shown(at(train.t))}, ${(at(train.x) / 1000).toFixed(2)} km\n${at(train.speed).toFixed(0)} km/h, ${doing}`;
}

function showProfile() {
  profile.replaceChildren(cards[choice.selectedIndex].querySelector("figure").cloneNode(true));
}

chart.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY > 0 ? 1.25 : 0.8, timeAt(pixelOf(event)[0]));
}, { passive: false });
chart.addEventListener("pointerdown", (event) => (dragged = timeAt(pixelOf(event)[0])));
chart.addEventListener("pointerleave", () => (tip.hidden = true));
chart.addEventListener("pointermove", (event) => {
  if (event.buttons && dragged !== undefined) return view(since + dragged - timeAt(pixelOf(event)[0]), until - since);
  tip.hidden = !(tip.textContent = describe(event));
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${event.clientY + 14}px`;
});
addEventListener("pointerup", () => (dragged = undefined));
document.getElementById("zoom-in").onclick = () => zoom(0.5);
document.getElementById("zoom-out").onclick = () => zoom(2);
document.getElementById("zoom-all").onclick = () => view(whole[0], Infinity);
choice.onchange = showProfile;
addEventListener("resize", draw);
addEventListener("beforeprint", () => cards.forEach((card) => ([card.wasOpen, card.open] = [card.open, true])));
addEventListener("afterprint", () => cards.forEach((card) => (card.open = card.wasOpen)));
draw();
showProfile();
