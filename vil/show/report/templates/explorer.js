// The one cursor and the one span of time in view, which all charts share.

const KINDS = { time: Plot, distance: DistancePlot, map: MapPlot };
const NARROWEST_S = 1;
const byId = (id) => document.getElementById(id);
const plots = [...document.querySelectorAll(".chart")].map(
  (figure) => new KINDS[page.charts[figure.dataset.chart].against](figure),
);

let run = page.runs[0];
let view = [0, page.end_s];
let held_s = run.fault_s; // Where the cursor returns to when the pointer leaves a chart.
let shown_s = held_s;
let drawTimer;

function show(time_s) {
  shown_s = clip(time_s, 0, run.log.time_s.at(-1));
  if (document.activeElement !== byId("time")) byId("time").value = Number(shown_s.toFixed(2));
  showReadout(run, shown_s);
  for (const plot of plots) plot.showCursor(shown_s);
}

/** Keep the cursor at a time, which the page's address then links to. */
function hold(time_s) {
  show(time_s);
  held_s = shown_s;
  if (held_s < view[0] || held_s > view[1]) zoom(1);
  history.replaceState(null, "", `#t=${Number(held_s.toFixed(2))}`);
}

function setView(from_s, until_s) {
  const span_s = clip(until_s - from_s, NARROWEST_S, page.end_s);
  from_s = clip(from_s, 0, page.end_s - span_s);
  view = [from_s, from_s + span_s];
  redraw();
}

function zoom(factor) {
  const half_s = (view[1] - view[0]) / factor / 2;
  setView(held_s - half_s, held_s + half_s);
}

/** One chart at a time and those on the screen first, so that the page stays responsive. */
function redraw() {
  const offScreen = ({ figure }) => Math.abs(figure.getBoundingClientRect().top - innerHeight / 3);
  const waiting = plots.filter(({ figure }) => !figure.hidden).sort((a, b) => offScreen(a) - offScreen(b));
  const next = () => {
    const plot = waiting.shift();
    byId("explorer").ariaBusy = String(plot !== undefined);
    if (plot === undefined) return;
    const isNew = !plot.size;
    plot.draw(view);
    plot.showCursor(shown_s);
    if (isNew) listenTo(plot);
    drawTimer = setTimeout(next);
  };
  clearTimeout(drawTimer);
  next();
}

function nearestTick(time_s) {
  const ticks_s = run.log.time_s;
  const i = Math.max(lastUpTo(ticks_s, time_s), 0);
  return ticks_s[i + 1] - time_s < time_s - ticks_s[i] ? ticks_s[i + 1] : ticks_s[i];
}

function listenTo(plot) {
  const pointed_s = (event) => nearestTick(plot.timeOf(...plot.pointOf(event)));
  plot.frame.onpointermove = (event) => show(pointed_s(event));
  plot.frame.onpointerleave = () => show(held_s);
  plot.frame.onpointerup = () => TOUCH && hold(shown_s);
  plot.frame.onpointerdown = (event) => {
    document.activeElement.blur();
    if (TOUCH) show(pointed_s(event));
    else hold(pointed_s(event));
  };
  plot.div.on("plotly_doubleclick", () => setView(0, page.end_s));
  plot.div.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) setView(plot.timeOf(change["xaxis.range[0]"]), plot.timeOf(change["xaxis.range[1]"]));
  });
}

function choose(index) {
  run = page.runs[index];
  for (const plot of plots) plot.choose(index);
  byId("changes").hidden = !changeTimes(run).length;
  byId("explorer").classList.toggle("unplanned", !run.plans.time_s.length);
  redraw();
  show(held_s);
}

function followAddress() {
  const time_s = parseFloat(new URLSearchParams(location.hash.slice(1)).get("t"));
  if (Number.isFinite(time_s)) hold(time_s);
}

byId("run").onchange = (event) => choose(event.target.selectedIndex);
byId("time").oninput = (event) => Number.isFinite(event.target.valueAsNumber) && hold(event.target.valueAsNumber);
byId("zoom-in").onclick = () => zoom(2);
byId("zoom-out").onclick = () => zoom(1 / 2);
byId("zoom-all").onclick = () => setView(0, page.end_s);
byId("earlier").onclick = () => hold(changeTimes(run).findLast((time_s) => time_s < held_s - SLACK_S) ?? held_s);
byId("later").onclick = () => hold(changeTimes(run).find((time_s) => time_s > held_s + SLACK_S) ?? held_s);
addEventListener("keydown", (event) => {
  const ticks = { ArrowLeft: -1, ArrowRight: 1 }[event.key] * (event.shiftKey ? 10 : 1);
  if (!ticks || event.altKey || event.metaKey || event.target.matches("input, select")) return;
  const ticks_s = run.log.time_s;
  hold(ticks_s[clip(lastUpTo(ticks_s, held_s + SLACK_S) + ticks, 0, ticks_s.length - 1)]);
});
addEventListener("hashchange", followAddress);

let drawnWidth = byId("charts").clientWidth;
addEventListener("resize", () => {
  if (drawnWidth !== (drawnWidth = byId("charts").clientWidth)) redraw(); // A phone's height changes as it scrolls.
});

choose(byId("run").selectedIndex);
followAddress();
