// What the page does when it is zoomed, pointed at, switched to other units or printed.
const [tip, choice, profile, units, extent] = ["tip", "train", "profile", "units", "print"].map((id) => document.getElementById(id));
const cards = [...document.querySelectorAll(".card")];
const pixelOf = (event) => [event.clientX - chart.getBoundingClientRect().left, event.clientY - chart.getBoundingClientRect().top];
let dragged;
let imperial = false;

// Shows a span of time from a start, kept within the whole graph.
function view(start, span) {
  [since, until] = clamped(start, span);
  draw();
  frameWindow();
}

// Multiplies the span in view by a factor, and keeps the time `about` where it is.
function zoom(factor, about = (since + until) / 2) {
  view(about - (about - since) * factor, (until - since) * factor);
}

// The point of any train's line that is nearest to a pixel, within reach of the pointer.
function nearest([px, py]) {
  let best = { distance: 8 };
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

// Whether a pixel is in a box, or within some reach of it.
function within([px, py], [block, from, to], reach) {
  const { start, end } = data.blocks[block];
  return px >= across(from) - reach && across(to) + reach >= px && py >= down(end) - reach / 2 && down(start) + reach / 2 >= py;
}

// Returns the tooltip's text for a pixel: that of a ring, a mark, a train's line or else its boxes.
function describe(pixel) {
  chart.querySelector(".near")?.classList.remove("near");
  const remarks = { reported: " (only reported)", whole: " (single track)" };
  const where = (block) => data.blocks[block].name + (remarks[data.blocks[block].kind] || "");
  const ring = data.rings.find(([t, x]) => 7 >= Math.hypot(across(t) - pixel[0], down(x) - pixel[1]));
  if (ring) return ring[2];
  const mark = [0, 6].map((reach) => data.marks.find((box) => within(pixel, box, reach))).find(Boolean);
  if (mark) {
    const [pair, gap, verdict] = mark.slice(5);
    return `${pair}\n${where(mark[0])}\ngap ${gap} s, ${verdict}`;
  }
  const { train, k, share } = nearest(pixel);
  if (train) {
    train.node.classList.add("near");
    const at = (values) => values[k - 1] + share * (values[k] - values[k - 1]);
    const waits = train.waits.some(([, from, to]) => at(train.t) >= from && to >= at(train.t));
    const doing = waits ? "waiting beyond its dwell" : train.x[k] === train.x[k - 1] ? "standing" : data.modes[train.mode[k]];
    const place = imperial ? `${(at(train.x) * data.imperial.perMetre).toFixed(2)} mi` : `${(at(train.x) / 1000).toFixed(2)} km`;
    const speed = imperial ? `${(at(train.speed) * data.imperial.perKmh).toFixed(0)} mph` : `${at(train.speed).toFixed(0)} km/h`;
    return `${train.name}\n${shown(at(train.t))}, ${place}\n${speed}, ${doing}`;
  }
  // Several trains may hold one place, on two tracks or in one direction. A block comes before its stretch.
  const holders = trains.flatMap(({ name, boxes }) => {
    const box = boxes.find((each) => within(pixel, each, 0));
    return box ? `${name}\n${where(box[0])}\nheld from ${shown(box[1])} until ${shown(box[2])}` : [];
  });
  return holders.slice(0, 4).join("\n\n");
}

// Fills in the tooltip and puts it beside the pointer, or hides it if there is nothing to say.
function point(event) {
  tip.hidden = !(tip.textContent = describe(pixelOf(event)));
  tip.style.left = "0";
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${event.clientY + 14}px`;
}

function showProfile() {
  profile.replaceChildren(cards[choice.selectedIndex].querySelector("figure").cloneNode(true));
}

// Shows the units that are chosen. Whatever has a distance or a speed holds its other text in an attribute.
function showUnits() {
  if (imperial === (units.value === "imperial")) return;
  imperial = document.body.classList.toggle("miles");
  for (const node of document.querySelectorAll("[data-other]")) {
    const text = node.firstChild.data;
    node.firstChild.data = node.getAttribute("data-other");
    node.setAttribute("data-other", text);
  }
}

// Shows only the chosen sheet of each direction's timetable.
function showSheets() {
  for (const menu of document.querySelectorAll(".direction select")) {
    menu.closest(".direction").querySelectorAll(".sheet").forEach((sheet, k) => (sheet.hidden = k !== menu.selectedIndex));
  }
}

// Brings the page into line with its menus, whose choices a browser may also restore after a reload.
function followMenus() {
  showUnits();
  showSheets();
  showProfile();
  document.body.dataset.print = extent.value;
}

function redraw() {
  draw();
  drawOverview();
}

// Centres the graph on the time that is pressed on the overview.
function pick(event) {
  const time = timeOfDay(event.clientX - overview.getBoundingClientRect().left);
  if (event.buttons) view(time - (until - since) / 2, until - since);
}

overview.addEventListener("pointerdown", pick);
overview.addEventListener("pointermove", pick);
chart.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY > 0 ? 1.25 : 0.8, timeAt(pixelOf(event)[0]));
}, { passive: false });
chart.addEventListener("pointerdown", (event) => {
  dragged = timeAt(pixelOf(event)[0]);
  point(event);
});
// A finger leaves as soon as it has tapped, so its tip stays until the page scrolls.
chart.addEventListener("pointerleave", (event) => (tip.hidden ||= event.pointerType !== "touch"));
addEventListener("scroll", () => (tip.hidden = true));
chart.addEventListener("pointermove", (event) => {
  if (event.buttons && dragged !== undefined) view(since + dragged - timeAt(pixelOf(event)[0]), until - since);
  else point(event);
});
addEventListener("pointerup", () => (dragged = undefined));
document.getElementById("earlier").onclick = () => view(since - 0.8 * (until - since), until - since);
document.getElementById("later").onclick = () => view(since + 0.8 * (until - since), until - since);
document.getElementById("zoom-in").onclick = () => zoom(0.5);
document.getElementById("zoom-out").onclick = () => zoom(2);
document.getElementById("zoom-all").onclick = () => view(whole[0], Infinity);
addEventListener("change", followMenus);
addEventListener("pageshow", followMenus);
addEventListener("resize", redraw);
addEventListener("beforeprint", () => {
  cards.forEach((card) => ([card.wasOpen, card.open] = [card.open, card.open || extent.value === "all"]));
  printing = true;
  redraw();
});
addEventListener("afterprint", () => {
  cards.forEach((card) => (card.open = card.wasOpen));
  printing = false;
  redraw();
});
layOut(); // to learn how wide the plot is
[since, until] = openingWindow();
day.hidden = until - since >= whole[1] - whole[0];
redraw();
followMenus();
