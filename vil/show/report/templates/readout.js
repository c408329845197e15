// What the panel says of one moment. Users' words go in as text, and never as markup.

const LIGHTS_LISTED = 3;

const fixed = (value, unit, digits = 1) =>
  Number.isFinite(value) ? `${(Number(value.toFixed(digits)) + 0).toFixed(digits)} ${unit}` : "–";
const acceleration = (value) => (value > 0.005 ? "+" : "") + fixed(value, "m/s²", 2);
const noted = (value) =>
  typeof value === "string" ? value || "–" : Number.isNaN(value) ? "–" : String(Number(value.toPrecision(7)));
const lightsAhead = (run, now) => run.lights.filter((light) => light.at_m >= now.position_m);
const lightName = (light) => `Light, ${fixed(light.at_m, "m", 0)}`;

function leadText(gap_m, speed_mps, isLine) {
  if (Number.isNaN(gap_m)) return "none";
  return isLine ? `give-way line in ${fixed(gap_m, "m")}` : `${fixed(gap_m, "m")}, at ${fixed(speed_mps, "m/s")}`;
}

function toldText(told, time_s) {
  if (told === null) return "not recorded";
  if (told.phase === "unknown") return "nothing heard";
  const [least, likely, most] = [told.min_end_s, told.likely_end_s, told.max_end_s].map((end_s) => end_s - time_s);
  const parts = [told.phase];
  if (least === Infinity) parts.push("with no end");
  else if (least === most) parts.push(`ends in ${fixed(least, "s")}`);
  else if (Number.isFinite(least + most)) parts.push(`ends in ${least.toFixed(1)} to ${fixed(most, "s")}`);
  else if (Number.isFinite(least)) parts.push(`at least ${fixed(least, "s")} left`);
  else if (Number.isFinite(most)) parts.push(`at most ${fixed(most, "s")} left`);
  if (least !== most && Number.isFinite(likely)) parts.push(`likely ${fixed(likely, "s")}`);
  return parts.join(", ");
}

/** The observation that the agent last answered. Behind a filter, that may be older than the last step. */
function toldSection(run, now) {
  const step = run.sensed && rowAt(run.sensed, now.time_s);
  const seen = step && rowAt(run.sensed, step.asked_s);
  const time_s = (seen ?? now).time_s;
  const then = rowAt(run.log, time_s);
  const fix_m = seen ? seen.position_m : now.gps_position_m;
  const age = seen?.fix_age_s > 0.05 ? `, ${fixed(seen.fix_age_s, "s")} old` : "";
  const rows = [
    ["Position", Number.isNaN(fix_m) ? "no fix" : fixed(fix_m, "m") + age],
    ["Speed", fixed((seen ?? now).speed_mps, "m/s")],
  ];
  if (run.traffic) rows.push(["Lead", seen ? leadText(seen.lead_gap_m, seen.lead_speed_mps) : "not recorded"]);
  for (const light of lightsAhead(run, then).slice(0, LIGHTS_LISTED)) {
    const told = rowAt(light.told, time_s);
    rows.push([lightName(light), toldText(told, time_s), told?.phase]);
  }
  return [`The agent was told, at ${fixed(time_s, "s")}`, rows];
}

function agentSection(run, now) {
  const plan = planAt(run, now.time_s);
  const rows = [];
  if (plan.length) {
    const [times_s, positions_m] = [0, 1].map((axis) => plan.map((point) => point[axis]));
    const line_m = lightsAhead(run, now)[0]?.at_m;
    const to_m = line_m < positions_m.at(-1) ? line_m : positions_m.at(-1);
    rows.push(["Planned", `${fixed(to_m, "m", 0)} at ${fixed(interpolate(to_m, positions_m, times_s), "s")}`]);
  }
  rows.push(["Asked for", acceleration(now.accel_request_mps2) + (now.fallback ? ", by its fallback" : "")]);
  const notes = run.others.filter((name) => name.startsWith("agent_"));
  return ["The agent", [...rows, ...notes.map((name) => [name.slice("agent_".length), noted(now[name])])]];
}

function filterSection(now) {
  const rule = now.filter_rule;
  const cut = Math.abs(now.accel_request_mps2 + (now.agent_filtered_mps2 || 0) - now.accel_cmd_mps2) > 0.005;
  const rows = [["Sent", acceleration(now.accel_cmd_mps2) + (cut ? ", within the car's limits" : "")]];
  if (!rule) return ["No filter changed it", rows];
  const why = Object.hasOwn(page.rules, rule) ? `${rule}: ${page.rules[rule]}` : rule;
  const change = [["Rule", why, "bad"], ["By", acceleration(now.agent_filtered_mps2)]];
  return ["The filter changed it", [...change, ...rows], "changed"];
}

function truthSection(run, now) {
  const rows = [
    ["Car", `${fixed(now.position_m, "m")}, at ${fixed(now.speed_mps, "m/s")}`],
    ["Acceleration", acceleration(now.accel_mps2)],
    ["Power", fixed((now.battery_voltage_v * now.battery_current_a) / 1000, "kW")],
  ];
  if (run.traffic) rows.push(["Lead", leadText(now.lead_gap_m, now.lead_speed_mps, now.lead_is_line > 0)]);
  for (const light of lightsAhead(run, now).slice(0, 1)) {
    const phase = phaseAt(light, now.time_s);
    rows.push([lightName(light), phase, phase]);
  }
  const signals = run.others.filter((name) => !name.startsWith("agent_"));
  return [`In truth, at ${fixed(now.time_s, "s")}`, [...rows, ...signals.map((name) => [name, noted(now[name])])]];
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function showReadout(run, time_s) {
  const now = rowAt(run.log, Math.max(time_s, run.log.time_s[0]));
  const decision = Number.isNaN(now.accel_cmd_mps2)
    ? [["The agent was not in charge", []]]
    : [toldSection(run, now), agentSection(run, now), filterSection(now)];
  const parts = [...decision, truthSection(run, now)].map(([title, rows, className]) => {
    const [part, list] = [element("div", "", className), element("dl", "")];
    list.append(...rows.flatMap(([name, text, style]) => [element("dt", name), element("dd", text, style)]));
    part.append(element("h4", title), list);
    return part;
  });
  document.getElementById("readout").replaceChildren(...parts);
}
