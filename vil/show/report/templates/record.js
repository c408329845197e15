// The record that explorer.py packed, and how to look a moment up in it.

const SLACK_S = 0.002; // Times may be in single precision.
const PLAN_LIFE_S = 2;

function unpackArray({ size, bytes, words }) {
  const text = atob(bytes);
  const raw = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) raw[i] = text.charCodeAt(i);
  const numbers = new (size === 4 ? Float32Array : Float64Array)(raw.buffer);
  return words ? Array.from(numbers, (code) => words[code]) : numbers;
}

function unpack(text) {
  const { arrays, data } = JSON.parse(text);
  const unpacked = arrays.map(unpackArray);
  const restored = (value) => {
    if (value === null || typeof value !== "object") return value;
    if (Array.isArray(value)) return value.map(restored);
    if (typeof value.$ === "number") return unpacked[value.$];
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, restored(item)]));
  };
  return restored(data);
}

const page = unpack(document.getElementById("record").textContent);
const clip = (value, low, high) => Math.min(Math.max(value, low), high);

/** The index of the last of the rising values that is at most `limit`, or -1. */
function lastUpTo(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function interpolate(x, xs, ys) {
  const i = lastUpTo(xs, x);
  if (i < 0 || i === xs.length - 1) return ys[Math.max(i, 0)];
  return ys[i] + ((ys[i + 1] - ys[i]) * (x - xs[i])) / (xs[i + 1] - xs[i]);
}

/** A table's row that is in force at a time, or null before its first. */
function rowAt(table, time_s) {
  const i = lastUpTo(table.time_s, time_s + SLACK_S);
  return i < 0 ? null : Object.fromEntries(Object.keys(table).map((name) => [name, table[name][i]]));
}

const positionAt = (run, time_s) => interpolate(time_s, run.log.time_s, run.furthest_m);
const timeAt = (run, at_m) => interpolate(at_m, run.furthest_m, run.log.time_s);
const pointAt = ({ street }, at_m) => [street.x, street.y].map((axis) => interpolate(at_m, street.at_m, axis));

function phaseAt(light, time_s) {
  const { time_s: from_s, until_s, phase } = light;
  const i = lastUpTo(from_s, time_s + SLACK_S);
  return i >= 0 && time_s <= until_s[i] + SLACK_S ? phase[i] : "unknown";
}

/** Its points as [time_s, position_m]. There are none if the agent has stopped telling its plan. */
function planAt({ plans, step_s }, time_s) {
  const i = lastUpTo(plans.time_s, time_s + SLACK_S);
  if (i < 0 || time_s - plans.time_s[i] > Math.max(PLAN_LIFE_S, step_s)) return [];
  const first = plans.first[i];
  return Array.from(plans.at_s.subarray(first, plans.first[i + 1]), (at_s, j) => [at_s, plans.at_m[first + j]]);
}

/** The times at which the filter began to change commands, or went by another rule. */
function changeTimes({ log }) {
  return log.time_s.filter((_, i) => log.filter_rule[i] && log.filter_rule[i] !== log.filter_rule[i - 1]);
}
