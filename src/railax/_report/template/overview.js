// Chooses the part of a long timetable that the graph opens on, and draws the overview of all of it.
const [day, overview, period] = ["day", "overview", "period"].map((id) => document.getElementById(id));
const [stripRoof, stripFloor] = [6, 66]; // the pixels between which the overview's trains run
let stripWidth, windowFrame;

// From a time to a pixel across the overview and back, and from a position to a pixel down it.
const acrossDay = (t) => 2 + ((t - whole[0]) / (whole[1] - whole[0])) * (stripWidth - 4);
const timeOfDay = (pixel) => whole[0] + ((pixel - 2) / (stripWidth - 4)) * (whole[1] - whole[0]);
const downDay = (x) => stripFloor - ((x - origin) / (terminus - origin)) * (stripFloor - stripRoof);

// Returns the start and the end of a span of time, moved and cut so as to lie within the whole graph.
function clamped(start, span) {
  span = Math.min(Math.max(span, 30), whole[1] - whole[0]);
  start = Math.min(Math.max(start, whole[0]), whole[1] - span);
  return [start, start + span];
}

// Returns the middle of the run of a train that has the most others within half an hour of it.
function busiest() {
  const counts = trains.map(({ middle }) => passing(middle - 1800, middle + 1800));
  return trains[counts.indexOf(Math.max(...counts))].middle;
}

// Returns the span of time to open on: the longest in which the trains can be told apart, and their lines are
// not upright. It starts a re-plan, or else is about the gap that most needs a look, or else the busiest hour.
function openingWindow() {
  const most = Math.max(8, (right - left) / (4 * EM));
  const longest = 8 * Math.max(...trains.map(({ t }) => t.at(-1) - t[0]));
  const about = data.focus ?? busiest();
  const around = (span) => clamped(data.now === null ? about - span / 2 : data.now - span / 10, span);
  let span = whole[1] - whole[0];
  while (span > 300 && (span > longest || passing(...around(span)) > most)) span *= 0.9;
  // It is not worth hiding a small part.
  return span > 0.7 * (whole[1] - whole[0]) ? whole : around(span);
}

// Draws every train and every flagged gap on the overview, for the present width of the graph.
function drawOverview() {
  stripWidth = chart.viewBox.baseVal.width;
  overview.replaceChildren();
  overview.setAttribute("viewBox", `0 0 ${stripWidth} ${stripFloor + 26}`);
  drawTimes(overview, whole, acrossDay, [stripRoof, stripFloor], stripWidth);
  for (const { t, x, colour } of trains) {
    const samples = Array.from({ length: 9 }, (_, k) => Math.round((k * (t.length - 1)) / 8));
    const d = "M" + samples.map((k) => `${acrossDay(t[k]).toFixed(1)},${downDay(x[k]).toFixed(1)}`).join(" ");
    add(overview, "path", { class: "sketch", color: colour, d });
  }
  windowFrame = add(overview, "rect", { class: "window", y: 1, height: stripFloor + 3 });
  for (const [block, from, , conflict] of data.marks.filter(([, , , , flagged]) => flagged).reverse()) {
    const { start, end } = data.blocks[block];
    const transform = `translate(${acrossDay(from)},${downDay((start + end) / 2)}) scale(0.8)`;
    add(overview, "use", { href: conflict ? "#conflict" : "#binds", transform });
  }
  frameWindow();
}

// Moves the overview's frame to the span in view, and says what that span is.
function frameWindow() {
  windowFrame.setAttribute("x", acrossDay(since));
  windowFrame.setAttribute("width", acrossDay(until) - acrossDay(since));
  const parts = until - since > 300 ? 2 : 3;
  period.textContent = `${shown(since, parts)} to ${shown(until, parts)}`;
}
