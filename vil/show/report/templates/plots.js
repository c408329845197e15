// One chart. Plotly draws only what is in view, and the cursor lies over it, so that moving that redraws nothing.

const MARGINS = { l: 60, r: 8, t: 4, b: 26 };
const NO_MARGINS = { l: 0, r: 0, t: 0, b: 0 };
const SYMBOLS = { dot: "circle", ring: "circle-open", cross: "x", arrow: "triangle-left" };
const MAP_MARGIN_M = 60;
const TOUCH = matchMedia("(pointer: coarse)").matches; // There, a drag must scroll the page.

const isRising = (values) => values.every((value, i) => Number.isFinite(value) && !(value < values[i - 1]));

/** The indices in view. Of each pixel's, it keeps the ends, the extremes and any break between those. */
function thinned({ x, y }, [left, right], pixels) {
  const first = Math.max(lastUpTo(x, left), 0);
  const end = Math.min(lastUpTo(x, right) + 2, x.length);
  const each = Math.ceil((end - first) / pixels);
  const kept = [];
  for (let from = first; from < end; from += each) {
    const last = Math.min(from + each, end) - 1;
    let [least, most] = [from, from];
    for (let i = from; i <= last; i++) {
      if (Number.isNaN(y[i])) continue;
      if (!(y[i] >= y[least])) least = i;
      if (!(y[i] <= y[most])) most = i;
    }
    for (let i = from; i <= last; i++) {
      const breaks = Number.isNaN(y[i]) && !Number.isNaN(y[kept.at(-1)]);
      if (breaks || i === from || i === least || i === most || i === last) kept.push(i);
    }
  }
  return { x: kept.map((i) => x[i]), y: kept.map((i) => y[i]) };
}

/** Of a series with breaks, the pieces that reach into view. */
function culled({ x, y }, [left, right]) {
  const kept = { x: [], y: [] };
  let [first, least, most] = [0, Infinity, -Infinity];
  x.forEach((value, i) => {
    if (!Number.isNaN(value)) [least, most] = [Math.min(least, value), Math.max(most, value)];
    if (!Number.isNaN(value) && i < x.length - 1) return;
    for (let j = first; j <= i && least <= right && most >= left; j++) {
      kept.x.push(x[j]);
      kept.y.push(y[j]);
    }
    [first, least, most] = [i + 1, Infinity, -Infinity];
  });
  return kept;
}

/** The outline of a shade's stretches in view. Each is a pixel wide at least, and those that touch are one. */
function outline({ from_s, until_s, lane }, [left, right], [low, high], pixels) {
  const pixel_s = (right - left) / pixels;
  const [bottom, top] = lane.map((share) => low + share * (high - low));
  const spans = [];
  for (let i = Math.max(lastUpTo(from_s, left), 0); from_s[i] <= right; i++) {
    const end_s = Math.max(until_s[i], from_s[i] + pixel_s);
    if (from_s[i] <= spans.at(-1)?.[1]) spans.at(-1)[1] = end_s;
    else spans.push([from_s[i], end_s]);
  }
  return {
    x: spans.flatMap(([from, until]) => [from, until, until, from, NaN]),
    y: spans.flatMap(() => [bottom, bottom, top, top, NaN]),
  };
}

function traceOf({ x, y }, { shape = "area", colour, opacity, size, dash }, xRange, yRange) {
  const toEdge = (values, range) => Array.from(values, (v) => (Math.abs(v) === Infinity ? range[+(v > 0)] : v));
  const trace = { x: toEdge(x, xRange), y: toEdge(y, yRange), opacity, mode: "lines" };
  if (shape === "area") return { ...trace, fill: "toself", fillcolor: colour, line: { color: colour, width: 0 } };
  if (shape in SYMBOLS) {
    const marker = { symbol: SYMBOLS[shape], color: colour, size: 1.3 * size };
    return { ...trace, mode: "markers", marker: shape === "ring" ? { ...marker, line: { width: size / 6 } } : marker };
  }
  return { ...trace, line: { color: colour, width: 1.2 * size, dash, shape: shape === "steps" ? "hv" : "linear" } };
}

function drawing(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

/** A chart against time. */
class Plot {
  margins = MARGINS;
  unit = " s";

  constructor(figure) {
    this.figure = figure;
    this.chart = page.charts[figure.dataset.chart];
    [this.frame, this.div, this.overlay] = [".frame", ".plot", ".overlay"].map((name) => figure.querySelector(name));
    this.rising = this.chart.series.map((series) => isRising(series.x));
    this.run = page.runs[this.chart.runs[0] ?? 0];
  }

  /** Follow that run, if the chart is about it. */
  choose(index) {
    this.chosen = !this.chart.runs.length || this.chart.runs.includes(index);
    if (this.chosen) this.run = page.runs[index];
  }

  xOf(time_s) {
    return time_s;
  }

  timeOf(x) {
    return x;
  }

  xRangeOf(view) {
    return view;
  }

  yRangeOf(inView) {
    const fitted = inView.filter((_, i) => this.chart.series[i].fits).flatMap((points) => [...points.y]);
    const values = [...this.chart.least, ...fitted].filter(Number.isFinite);
    if (!values.length) return [0, 1];
    const high = Math.min(values.reduce((a, b) => Math.max(a, b)), this.chart.most ?? Infinity);
    const low = values.reduce((a, b) => Math.min(a, b));
    const margin = 0.05 * (high - low || Math.abs(high) || 1);
    return [low - margin, high + margin];
  }

  draw(view) {
    const { chart, margins, frame } = this;
    const [width, height] = [frame.clientWidth, frame.clientHeight];
    const size = (this.size = [width - margins.l - margins.r, height - margins.t - margins.b]);
    const xRange = (this.xRange = this.xRangeOf(view));
    const inView = chart.series.map((series, i) => (this.rising[i] ? thinned : culled)(series, xRange, size[0]));
    const yRange = (this.yRange = this.yRangeOf(inView, view));
    const traces = [
      ...chart.shades.map((shade) => traceOf(outline(shade, xRange, yRange, size[0]), shade, xRange, yRange)),
      ...chart.series.flatMap((series, i) => (series.size ? traceOf(inView[i], series, xRange, yRange) : [])),
    ];
    const axis = { visible: chart.against !== "map", gridcolor: "#e8ebef", zerolinecolor: "#cfd6de" };
    const numbers = { exponentformat: "e", minexponent: 6, separatethousands: false };
    const layout = {
      ...{ width, height, margin: margins, showlegend: false, hovermode: false },
      dragmode: TOUCH || chart.against === "map" ? false : "zoom",
      font: { family: "system-ui, sans-serif", size: 11, color: "#566070" },
      ...{ paper_bgcolor: "transparent", plot_bgcolor: "transparent" },
      xaxis: { ...axis, ...numbers, range: [...xRange], ticksuffix: this.unit, tickangle: 0, zeroline: false },
      yaxis: { ...axis, ...numbers, range: [...yRange], fixedrange: true, title: { text: chart.y_name } },
    };
    layout.yaxis.visible &&= chart.series.length > 0;
    Object.assign(this.overlay.style, { left: `${margins.l}px`, top: `${margins.t}px` });
    Object.assign(this.overlay.style, { width: `${size[0]}px`, height: `${size[1]}px` });
    const config = { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false };
    Plotly.react(this.div, traces, layout, config);
  }

  toPixels([x, y]) {
    const share = (value, [low, high]) => (value - low) / (high - low);
    return [share(x, this.xRange) * this.size[0], (1 - share(y, this.yRange)) * this.size[1]];
  }

  /** The pointer's place, in the chart's own units. */
  pointOf({ clientX, clientY }) {
    const { left, bottom, width, height } = this.overlay.getBoundingClientRect();
    const along = (share, [low, high]) => low + clip(share, 0, 1) * (high - low);
    return [along((clientX - left) / width, this.xRange), along((bottom - clientY) / height, this.yRange)];
  }

  line(points, className) {
    return drawing("polyline", { class: className, points: points.map((point) => this.toPixels(point)).join(" ") });
  }

  /** What lies over the chart at a time. */
  marks(time_s) {
    const cursor = this.line(this.yRange.map((y) => [this.xOf(time_s), y]), "cursor");
    let plan = this.chosen && this.chart.plan ? planAt(this.run, time_s) : [];
    if (this.chart.plan === "speed") {
      const legs = plan.slice(1).map((to, i) => [plan[i], to]).filter(([from, to]) => to[0] > from[0]);
      plan = legs.map(([from, to]) => [(from[0] + to[0]) / 2, (to[1] - from[1]) / (to[0] - from[0])]);
    }
    return [this.line(plan, "plan"), cursor];
  }

  showCursor(time_s) {
    if (this.size) this.overlay.replaceChildren(...this.marks(time_s));
  }
}

class DistancePlot extends Plot {
  unit = " m";

  xOf(time_s) {
    return positionAt(this.run, time_s);
  }

  timeOf(at_m) {
    return timeAt(this.run, at_m);
  }

  xRangeOf(view) {
    const runs = this.chart.runs.map((index) => page.runs[index]);
    const [from_m, to_m] = view.map((time_s) => runs.map((run) => positionAt(run, time_s)));
    return [Math.min(...from_m), Math.max(...to_m) + 1];
  }
}

/** It shows the stretch of the street that was driven in the time in view, with north up. */
class MapPlot extends Plot {
  margins = NO_MARGINS;

  choose(index) {
    super.choose(index);
    this.figure.hidden = !this.chosen;
  }

  xRangeOf(view) {
    return this.ranges(view)[0];
  }

  yRangeOf(_, view) {
    return this.ranges(view)[1];
  }

  ranges([from_s, until_s]) {
    const { street } = this.run;
    const whole = from_s <= 0 && until_s >= page.end_s;
    const ends_m = whole ? [0, Infinity] : [from_s, until_s].map((time_s) => positionAt(this.run, time_s));
    const between_m = street.at_m.filter((at_m) => at_m > ends_m[0] && at_m < ends_m[1]);
    const points = [...ends_m, ...between_m].map((at_m) => pointAt(this.run, at_m));
    const extents = [0, 1].map((axis) => points.map((point) => point[axis]).sort((a, b) => a - b));
    const widths_m = extents.map((sorted) => 1.08 * (sorted.at(-1) - sorted[0]) + 2 * MAP_MARGIN_M);
    const pixel_m = Math.max(widths_m[0] / this.size[0], widths_m[1] / this.size[1]);
    return extents.map((sorted, axis) =>
      [-1, 1].map((side) => (sorted[0] + sorted.at(-1) + side * pixel_m * this.size[axis]) / 2),
    );
  }

  /** When the car was nearest to a point. */
  timeOf(x, y) {
    const { time_s } = this.run.log;
    let [nearest, least_m] = [0, Infinity];
    this.run.points ??= Array.from(this.run.furthest_m, (at_m) => pointAt(this.run, at_m));
    this.run.points.forEach((point, row) => {
      const apart_m = Math.hypot(point[0] - x, point[1] - y);
      if (apart_m < least_m) [nearest, least_m] = [row, apart_m];
    });
    return time_s[nearest];
  }

  dot(at_m, r, fill, className) {
    const [cx, cy] = this.toPixels(pointAt(this.run, at_m));
    return drawing("circle", { cx, cy, r, fill, class: className });
  }

  marks(time_s) {
    const { run } = this;
    const now = rowAt(run.log, Math.max(time_s, run.log.time_s[0]));
    const lights = run.lights.map((light) => this.dot(light.at_m, 5, page.phaseColours[phaseAt(light, time_s)], "light"));
    const leadColour = now.lead_is_line > 0 ? "#8a5a2b" : "#66707d";
    const lead = now.lead_gap_m >= 0 ? [this.dot(now.position_m + now.lead_gap_m, 4, leadColour, "lead")] : [];
    return [...lights, ...lead, this.dot(now.position_m, 6.5, "#1c2430", "car")];
  }
}
