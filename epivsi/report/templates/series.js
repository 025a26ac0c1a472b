// Reading the page's data, and writing numbers, dates and elements. Text is never parsed as HTML.

const WHOLE = -1;
const MS_A_DAY = 864e5;
const UNINFORMED = "The counts do not yet inform this date.";

function unpack(block) {
  if (!block) return null;
  const columns = {};
  for (const [name, text] of Object.entries(block.columns)) {
    const letters = atob(text), bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    columns[name] = new Float32Array(bytes.buffer);
  }
  return { days: block.days, columns };
}

// One region's days and columns. A quantity that has no regions falls back on the whole area's.
function seriesOf(chart, region) {
  const own = region !== WHOLE && chart.parts;
  const { days, columns } = (own ? chart.parts : chart.whole) ?? { days: [], columns: {} };
  const start = own ? region * days.length : 0, series = { days, own };
  for (const name in columns) series[name] = columns[name].subarray(start, start + days.length);
  return series;
}

function nearest(days, day) {
  return days.reduce((best, d, i) => (Math.abs(d - day) < Math.abs(days[best] - day) ? i : best), 0);
}

// Between two dates, a day belongs to the period that ends on the later one; -1 if to none.
const periodOf = (days, day) => (day < days[0] ? -1 : days.findIndex((end) => end >= day));
const isUninformed = (chart, day) => chart.informed !== null && day > chart.informed;

function sortedFinite(...arrays) {
  const all = new Float32Array(arrays.reduce((size, array) => size + (array?.length ?? 0), 0));
  let size = 0;
  for (const array of arrays) for (const v of array ?? []) if (Number.isFinite(v)) all[size++] = v;
  return all.subarray(0, size).sort();
}

const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0;

// At most about `count` round numbers from `low` to `high`.
function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high && ticks.length < 20; i++) ticks.push(i * step);
  return ticks;
}

function numberText(value, figures = 3) {
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e10)) return value.toExponential(1);
  const digits = size >= 10 ** figures ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: figures };
  return (value || 0).toLocaleString("en", digits).replace("-", "−");
}

function amountText(chart, value) {
  if (!Number.isFinite(value)) return "not defined";
  // Growth and reproduction numbers have fixed decimals, so that they line up in a column.
  const decimals = { 0: 3, 1: 2 }[chart.threshold];
  if (decimals && Math.abs(value) < 100) return value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "").replace("-", "−");
  const small = chart.unit === "persons" && Math.abs(value) < 10;
  return numberText(small ? Math.round(10 * value) / 10 : value, chart.unit === "persons" ? 2 : 3);
}

function intervalText(chart, lower, upper) {
  if (!(lower < upper)) return "";
  return ` (${amountText(chart, lower)} ${upper < Infinity ? "to " + amountText(chart, upper) : "or more"})`;
}

function dateParts(day) {
  const [, date, month, year] = new Date(day * MS_A_DAY).toUTCString().split(" ");
  return { date: Number(date), month, year };
}

const dateText = (day, numbered) => (numbered ? `day ${day}` : Object.values(dateParts(day)).join(" "));
const dateCode = (day, numbered) => (numbered ? day : new Date(day * MS_A_DAY).toISOString().slice(0, 10));
const titled = (place, title) => (place ? `${place}: ${title}` : title);
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function filled(node, attributes, children) {
  for (const name in attributes) node.setAttribute(name, attributes[name]);
  for (const child of children.flat()) node.append(child);
  return node;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
