// A quantity against time, drawn at the screen's own size so that its text stays legible.

const SWIPE = 12; // pixels sideways, before a finger counts as dragging and not as scrolling

class ChartView {
  constructor(chart, height, numbered, onDay) {
    Object.assign(this, { chart, height, numbered });
    this.plot = svg("svg", { role: "img", "aria-label": `${chart.title} against time` });
    this.unit = html("small", {});
    this.reading = html("div", { class: (chart.whole ?? chart.parts)?.columns.observed ? "reading paired" : "reading" });
    this.date = html("time", {});
    this.numbers = html("div", { class: "scroll numbers" });
    const title = html("h3", {}, chart.title, " ", this.unit);
    const save = saveButtons(chart.title, { ...imageActions(() => this.picture()), CSV: () => this.saveNumbers() });
    const footing = html("div", { class: "footing" }, this.date, save);
    this.node = html("div", { class: chart.wide ? "chart whole-row" : "chart" }, title, this.reading, this.plot, footing, this.numbers);
    this.listen(onDay);
  }

  // A finger that comes down on a chart may mean to scroll, so only a tap or a sideways drag counts.
  listen(onDay) {
    let down, dragging;
    const choose = ({ clientX }) => {
      const box = this.plot.getBoundingClientRect();
      onDay(this.dayAt(((clientX - box.left) / box.width) * this.width));
    };
    this.plot.onclick = choose;
    this.plot.onpointerdown = (event) => {
      [down, dragging] = [event, event.pointerType === "mouse"];
      if (dragging) choose(event);
    };
    this.plot.onpointermove = (event) => {
      if (!event.buttons || !down) return;
      dragging ||= Math.abs(event.screenX - down.screenX) > Math.max(SWIPE, 2 * Math.abs(event.screenY - down.screenY));
      if (dragging) choose(event);
    };
  }

  // The view box lets a printer, which runs no script, scale the chart to its paper.
  draw(region, name) {
    const { chart } = this, series = (this.series = seriesOf(chart, region));
    const shared = region !== WHOLE && !series.own;
    this.place = region === WHOLE || shared ? ABOUT.place : [name, ABOUT.place].filter(Boolean).join(", ");
    this.unit.textContent = [chart.unit, shared && "whole area"].filter(Boolean).join(", ");
    this.width = this.node.clientWidth || IMAGE_WIDTH;
    const { marks, x, dayAt } = this.drawing(this.width, this.height);
    Object.assign(this, { x, dayAt, cursor: svg("line", { class: "cursor", y1: 6, y2: this.height - 20 }) });
    this.plot.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    this.plot.replaceChildren(...marks, this.cursor);
    if (chart.tabled) this.tabulate();
  }

  drawing(width, height) {
    const { chart, series } = this, { days } = series;
    const [low, high] = limits(chart, series), ticks = roundTicks(low, high, 4);
    const labels = ticks.map((tick) => numberText(tick, 6));
    const left = 8 + 7 * Math.max(4, ...labels.map((label) => label.length));
    const right = width - 6, top = 6, bottom = height - 20;
    const first = days[0] ?? 0, span = days.at(-1) - first || 1;
    const x = (day) => +(left + ((day - first) / span) * (right - left)).toFixed(1);
    const share = (value) => Math.min(Math.max((value - low) / (high - low), -5), 5);
    const y = (value) => +(bottom - share(value) * (bottom - top)).toFixed(1);
    const across = (value, kind) => svg("path", { class: kind, d: `M${left} ${y(value)}H${right}` });
    const shade = () => svg("path", { class: "uninformed", d: `M${Math.max(x(chart.informed), left)} 0H${right}V${bottom}H${Math.max(x(chart.informed), left)}z` });
    const view = { width, height: bottom + 3 }, threshold = chart.threshold === null ? [] : across(chart.threshold, "threshold");
    const marks = [
      ...ticks.map((tick) => across(tick, "grid")),
      ...ticks.map((tick, i) => svg("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, labels[i])),
      ...(this.numbered ? dayTicks : dateTicks)(first, first + span, (right - left) / 48)
        .filter(([day]) => x(day) < right - 12)
        .map(([day, text]) => svg("text", { x: x(day), y: bottom + 15, "text-anchor": "middle" }, text)),
      svg("svg", view, curvesOf(series, x, y), threshold, isUninformed(chart, days.at(-1)) ? shade() : []),
    ];
    return { marks, x, dayAt: (at) => first + ((at - left) / (right - left)) * span };
  }

  point(day) {
    const { chart, series } = this, parts = [], i = periodOf(series.days, day);
    const at = (name) => series[name]?.[i] ?? NaN;
    if (!Number.isNaN(at("observed"))) parts.push(`${chart.dots} ${amountText(chart, at("observed"))}`);
    if (!Number.isNaN(at("value")) || (i >= 0 && !series.observed)) {
      const amount = amountText(chart, at("value")) + intervalText(chart, at("lower"), at("upper"));
      parts.push(series.observed ? `${chart.line} ${amount}` : amount);
    }
    if (parts.length && series.days[i] !== day) parts[0] += `, ${dateText(series.days[i], this.numbered)}`;
    this.reading.textContent = parts.join("\n") || "nothing on this date";
    this.date.textContent = dateText(day, this.numbered) + (isUninformed(chart, day) ? ", uninformed" : "");
    this.node.classList.toggle("early", isUninformed(chart, day));
    filled(this.cursor, { x1: this.x(day), x2: this.x(day), visibility: i < 0 ? "hidden" : "visible" }, []);
  }

  tabulate() {
    const { chart, series } = this, row = (tag, texts) => html("tr", {}, texts.map((text) => html(tag, {}, text)));
    const amount = (name, i) => amountText(chart, series[name]?.[i]);
    const rows = series.days.flatMap((day, i) =>
      Number.isNaN(series.value?.[i] ?? NaN) ? [] : row("td", [dateText(day, this.numbered), amount("value", i), `${amount("lower", i)} to ${amount("upper", i)}`]),
    );
    this.numbers.replaceChildren(html("table", {}, row("th", [this.place || "Whole area", chart.line, chart.band]), rows));
  }

  picture() {
    const { chart, series } = this, height = 340;
    const span = [series.days[0], series.days.at(-1)].map((day) => dateText(day, this.numbered)).join(" to ");
    const notes = [
      series.observed && `Dots: ${chart.dots}.`,
      `Line: ${chart.line}.`,
      series.lower && `Band: ${chart.band}${series.inner_lower ? "; darker, 50%" : ""}.`,
      isUninformed(chart, series.days.at(-1)) && `Grey: the counts do not yet inform the dates after ${dateText(chart.informed, this.numbered)}.`,
    ];
    const subtitle = [span, chart.unit].filter(Boolean).map((text) => `${capitalised(text)}.`).join(" ");
    const drawing = this.drawing(IMAGE_WIDTH, height).marks;
    return { title: titled(this.place, chart.title), subtitle, drawing, height, notes: notes.filter(Boolean).join(" ") };
  }

  saveNumbers() {
    const { chart, series } = this;
    const headings = { observed: chart.dots, value: chart.line, ...boundNames(chart.band), ...boundNames("50% interval", "inner_") };
    const names = Object.keys(headings).filter((name) => series[name]), marked = chart.informed !== null;
    const rows = series.days.map((day, i) => [
      this.place,
      dateCode(day, this.numbered),
      ...names.map((name) => series[name][i]),
      ...(marked ? [isUninformed(chart, day) ? "no" : "yes"] : []),
    ]);
    const header = ["region", "date", ...names.map((name) => `${chart.title}, ${headings[name]}`), ...(marked ? ["informed by counts"] : [])];
    saveTable([header, ...rows], [this.place, chart.title]);
  }
}

const boundNames = (band, prefix = "") => ({ [`${prefix}lower`]: `${band} from`, [`${prefix}upper`]: `${band} to` });

// From zero, and not stretched by a band that flares or by a ratio whose divisor nears zero.
function limits(chart, series) {
  const values = sortedFinite(series.value, series.observed);
  const least = quantile(values, 0), most = quantile(values, 1);
  const counted = chart.unit === "persons", reach = counted ? Math.max(5 * most, 20) : 2 * most;
  let high = Math.max(most, Math.min(quantile(sortedFinite(series.upper), 1), chart.tabled ? Infinity : reach));
  if (chart.threshold === 0) {
    const far = 2 * Math.max(most, -least) || 1, lowest = quantile(sortedFinite(series.lower), 0);
    const highest = quantile(sortedFinite(series.upper), 1);
    return [Math.min(least, Math.max(lowest, -far), -0.05 * far), Math.max(most, Math.min(highest, far), 0.05 * far)];
  }
  if (chart.threshold !== null) {
    const cap = Math.max(5 * chart.threshold, 2 * quantile(values, 0.5));
    high = Math.max(Math.min(high, cap), 1.2 * chart.threshold);
  }
  const low = counted && least > 0.7 * most ? least - 0.05 * (high - least) : Math.min(least, 0);
  return [low, low + (Math.max(1.04 * (high - low), counted ? 2 : 0) || 1)];
}

function curvesOf(series, x, y) {
  const { days } = series, point = (name) => (i) => `${x(days[i])} ${y(series[name][i])}`;
  const runs = (known) => {
    const found = [];
    days.forEach((_, i) => known(i) && (i && known(i - 1) ? found.at(-1).push(i) : found.push([i])));
    return found;
  };
  const finite = (name) => runs((i) => Number.isFinite(series[name]?.[i]));
  const band = (lower, upper) =>
    runs((i) => series[lower]?.[i] <= series[upper]?.[i]).map((run) =>
      run.length === 1
        ? `M${point(lower)(run[0])}h-5V${y(series[upper][run[0]])}h10V${y(series[lower][run[0]])}z`
        : `M${run.map(point(lower)).join("L")}L${run.reverse().map(point(upper)).join("L")}z`,
    );
  const line = finite("value").map((run) => `M${run.map(point("value")).join("L")}${run.length > 1 ? "" : "h-5h10"}`);
  const dots = finite("observed").flat().map((i) => `M${point("observed")(i)}h0`);
  return [
    svg("path", { class: "band", d: band("lower", "upper").join("") }),
    svg("path", { class: "band", d: band("inner_lower", "inner_upper").join("") }),
    svg("path", { class: "line", d: line.join("") }),
    svg("path", { class: "dots", d: dots.join(""), "stroke-width": days.length > 50 ? 2 : 4 }),
  ];
}

function dayTicks(first, last, room) {
  return roundTicks(first, last, room / 1.3).filter(Number.isInteger).map((day) => [day, dateText(day, true)]);
}

// The starts of months or, in a short window, weekly dates.
function dateTicks(first, last, room) {
  const days = Array.from({ length: last - first + 1 }, (_, i) => first + i);
  const starts = days.filter((day) => dateParts(day).date === 1);
  if (starts.length < 3) {
    const step = 7 * Math.ceil(days.length / 7 / room);
    return days.filter((_, i) => i % step === 0).map((day) => [day, dateText(day).slice(0, -5)]);
  }
  const every = [1, 2, 3, 4, 6].find((n) => starts.length / n <= room) ?? 12 * Math.ceil(starts.length / 12 / room);
  const month = (date) => 12 * date.getUTCFullYear() + date.getUTCMonth();
  return starts
    .filter((day) => month(new Date(day * MS_A_DAY)) % every === 0)
    .map((day) => [day, dateParts(day).month.replace("Jan", dateParts(day).year)]);
}

// A group's heading, with the key to its charts' marks.
function groupKey(charts) {
  const has = (name) => charts.some((chart) => (chart.whole ?? chart.parts)?.columns[name]);
  const entry = (kind, d, text) =>
    html("span", {}, svg("svg", {}, svg("path", { class: kind, d, "stroke-width": 3 })), text);
  const [{ group, line, band, dots }] = charts;
  return html(
    "div",
    { class: "group" },
    html("strong", {}, group),
    has("observed") ? entry("dots", "M4 5h0M10 5h0M16 5h0", dots) : [],
    entry("line", "M1 5h18", line),
    has("lower") ? entry("band", "M0 0h20v10h-20z", band + (has("inner_lower") ? "; darker, 50%" : "")) : [],
    charts.some(({ informed }) => informed !== null) ? entry("uninformed", "M0 0h20v10h-20z", "not yet informed by counts") : [],
  );
}
