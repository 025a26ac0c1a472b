// The regions on the chosen date, as a table that sorts by any column.

const FIRST_ROWS = 12;

// A column has a `title`, a region's number to `sort` by, its `text`, and its `fields` for a CSV.
function columnsOf(chart, day, regions, numbered) {
  const { days } = chart.parts, d = chart.timeless ? 0 : periodOf(days, day);
  const whole = chart.timeless ? 0 : chart.whole?.days.indexOf(days[d]);
  const at = (name) => (r) => (r === WHOLE ? chart.whole?.columns[name]?.[whole] : chart.parts.columns[name]?.[r * days.length + d]) ?? NaN;
  const has = (name) => d >= 0 && regions.some((_, r) => !Number.isNaN(at(name)(r)));
  const column = (title, sort, text = (r) => amountText(chart, sort(r))) => ({ title, sort, text, chart, fields: { [title]: sort } });
  const everyone = regions.reduce((sum, { persons }) => sum + persons, 0), counted = chart.unit === "persons";
  const persons = (r) => (r === WHOLE ? everyone : regions[r].persons) || NaN;
  const dated = chart.timeless || days[d] === day ? "" : `to ${dateText(days[d], numbered)}`;
  return chart.listed.filter(has).flatMap((name) => {
    const number = at(name), kind = chart.listed.length > 1 && (name === "value" ? chart.line : chart.dots);
    const main = column([chart.title, kind, !counted && chart.unit, dated].filter(Boolean).join(", "), number);
    if (name === "value" && has("lower")) {
      main.aside = (r) => intervalText(chart, at("lower")(r), at("upper")(r));
      for (const [side, words] of Object.entries(boundNames(chart.band))) main.fields[`${main.title}, ${words}`] = at(side);
    }
    const relative = column("per 100,000", (r) => (1e5 * number(r)) / persons(r)), earlier = column("the week before", at("before"));
    for (const other of [relative, earlier]) other.fields = { [`${main.title}, ${other.title}`]: other.sort };
    return [main, ...(counted && everyone ? [relative] : []), ...(name === "observed" && has("before") ? [earlier] : [])];
  });
}

class RegionTable {
  constructor(node, data, onRegion) {
    const { regions, numbered } = data, charts = data.charts.filter(({ parts, listed }) => parts && listed.length);
    const leading = charts.find(({ threshold }) => threshold !== null) ?? charts[0];
    Object.assign(this, { node, regions, numbered, charts, onRegion, order: { chart: leading, place: 0, sign: -1 }, all: false });
    node.hidden = !charts.length || regions.length < 2;
    this.more = node.querySelector(".more");
    this.more.hidden = regions.length <= FIRST_ROWS;
    this.more.onclick = () => {
      this.all = !this.all;
      this.show(this.day, this.chosen);
    };
    this.more.after(saveButtons("the regions", { CSV: () => this.save() }));
  }

  show(day, chosen) {
    if (this.node.hidden) return;
    const { regions, order } = this, columns = this.charts.flatMap((chart) => columnsOf(chart, day, regions, this.numbered));
    const sorted = columns.filter(({ chart }) => chart === order.chart)[order.place] ?? (order.chart && columns[0]);
    const early = this.charts.some((chart) => isUninformed(chart, day));
    Object.assign(this, { day, chosen, columns, ranked: this.ranking(sorted) });
    const shown = this.ranked.filter((r, rank) => this.all || rank < FIRST_ROWS || r === chosen);
    const header = html("tr", {}, [null, ...columns].map((column) => this.heading(column, column === (sorted ?? null))));
    this.node.querySelector("h3").textContent = `The regions on ${dateText(day, this.numbered)}`;
    this.node.querySelector(".warning").textContent = early ? "The counts do not yet inform this date's rates." : "";
    this.node.querySelector("thead").replaceChildren(header);
    this.node.querySelector("tbody").replaceChildren(...[WHOLE, ...shown].map((r) => this.row(r)));
    this.more.textContent = this.all ? `Show the first ${FIRST_ROWS}` : `Show all ${numberText(regions.length)}`;
  }

  // A region without a number comes last, whichever way the column is sorted.
  ranking(column) {
    const { regions, order } = this, keys = regions.map((_, r) => order.sign * column?.sort(r));
    const { compare } = new Intl.Collator();
    const byName = (a, b) => order.sign * compare(regions[a].name, regions[b].name);
    return regions.map((_, r) => r).sort(column ? (a, b) => Number.isNaN(keys[a]) - Number.isNaN(keys[b]) || keys[a] - keys[b] || 0 : byName);
  }

  heading(column, sorted) {
    const button = html("button", { type: "button" }, column?.title ?? "Region"), chart = column?.chart ?? null;
    button.onclick = () => {
      const place = this.columns.filter((other) => other.chart === chart).indexOf(column);
      this.order = { chart, place, sign: sorted ? -this.order.sign : column ? -1 : 1 };
      this.show(this.day, this.chosen);
      this.node.querySelector("[aria-sort] button").focus();
    };
    return html("th", { scope: "col", ...(sorted && { "aria-sort": this.order.sign > 0 ? "ascending" : "descending" }) }, button);
  }

  row(r) {
    const button = Object.assign(html("button", { type: "button" }, this.nameOf(r)), { onclick: () => this.onRegion(r) });
    const cell = ({ chart, sort, text, aside }) =>
      html("td", isUninformed(chart, this.day) ? { class: "early" } : {}, Number.isNaN(sort(r)) ? [] : [text(r), html("small", {}, aside?.(r) ?? "")]);
    return html("tr", r === this.chosen ? { "aria-current": true } : {}, html("th", { scope: "row" }, button), this.columns.map(cell));
  }

  nameOf(r) {
    return r === WHOLE ? ABOUT.place || "Whole area" : this.regions[r].name;
  }

  save() {
    const fields = this.columns.flatMap((column) => Object.entries(column.fields)), date = dateCode(this.day, this.numbered);
    const marked = this.charts.filter(({ informed }) => informed !== null).slice(0, 1);
    const header = ["id", "region", "date", ...fields.map(([title]) => title), ...marked.map(() => "rates informed by counts")];
    const informed = marked.map((chart) => (isUninformed(chart, this.day) ? "no" : "yes"));
    const row = (r) => [this.regions[r]?.id ?? "all", this.nameOf(r), date, ...fields.map(([, number]) => number(r)), ...informed];
    saveTable([header, ...[WHOLE, ...this.ranked].map(row)], [ABOUT.place, "regions", date]);
  }
}
