// What the page does when it is zoomed, pointed at or printed.
const [tip, choice, profile] = ["tip", "train", "profile"].map((id) => document.getElementById(id));
const cards = [...document.querySelectorAll(".card")];
const pixelOf = (event) => [event.clientX - chart.getBoundingClientRect().left, event.clientY - chart.getBoundingClientRect().top];
let dragged;

// Shows a span of time from a start, kept within the whole graph.
function view(start, span) {
  span = Math.min(Math.max(span, 30), whole[1] - whole[0]);
  since = Math.min(Math.max(start, whole[0]), whole[1] - span);
  until = since + span;
  draw();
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
    return `${train.name}\n${shown(at(train.t))}, ${(at(train.x) / 1000).toFixed(2)} km\n${at(train.speed).toFixed(0)} km/h, ${doing}`;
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
document.getElementById("zoom-in").onclick = () => zoom(0.5);
document.getElementById("zoom-out").onclick = () => zoom(2);
document.getElementById("zoom-all").onclick = () => view(whole[0], Infinity);
choice.onchange = showProfile;
addEventListener("resize", draw);
addEventListener("beforeprint", () => {
  cards.forEach((card) => ([card.wasOpen, card.open] = [card.open, true]));
  printing = true;
  draw();
});
addEventListener("afterprint", () => {
  cards.forEach((card) => (card.open = card.wasOpen));
  printing = false;
  draw();
});
draw();
showProfile();
