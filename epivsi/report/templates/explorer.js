// The explorer's state (a region, a date and the map's layer) and the controls that change it.

function dataOf(root) {
  const data = JSON.parse(root.querySelector("script").textContent);
  for (const chart of data.charts) Object.assign(chart, { whole: unpack(chart.whole), parts: unpack(chart.parts) });
  root.hidden = false;
  return data;
}

class Explorer {
  constructor(root, position) {
    const data = dataOf(root);
    this.find = (selector) => root.querySelector(selector);
    Object.assign(this, { data, region: WHOLE, day: data.day ?? 1e9, suffix: position || "" });
    this.informed = Math.min(...data.charts.map(({ informed }) => informed ?? Infinity));
    this.timeline = new Timeline(root, data.numbered, (day) => this.setDay(day));
    this.table = new RegionTable(this.find(".ranking"), data, (region) => this.setRegion(region));
    this.addCharts();
    this.addRegions();
    if (data.map) this.addMap(root);
    const linked = this.follow();
    if (linked && !position) addEventListener("load", () => root.scrollIntoView());
    addEventListener("hashchange", () => this.follow());
    const panel = this.find(".charts");
    let width = panel.clientWidth;
    new ResizeObserver(() => {
      if (width !== (width = panel.clientWidth)) requestAnimationFrame(() => this.setRegion(this.region));
    }).observe(panel);
  }

  addCharts() {
    const charts = this.data.charts.filter((chart) => chart.drawn && !chart.timeless), { numbered } = this.data;
    const panel = this.find(".charts"), few = charts.length <= 2;
    if (few && this.data.map) panel.style.gridTemplateColumns = "minmax(0, 1fr)";
    this.charts = charts.map((chart) => new ChartView(chart, few || chart.wide ? 210 : 130, numbered, (day) => this.setDay(day)));
    for (const group of new Set(charts.map((chart) => chart.group))) {
      const views = this.charts.filter((view) => view.chart.group === group);
      panel.append(groupKey(views.map((view) => view.chart)), ...views.map((view) => view.node));
    }
  }

  addRegions() {
    const options = this.data.regions.map(({ name }, i) => new Option(name, i)), { compare } = new Intl.Collator();
    options.sort((a, b) => compare(a.text, b.text));
    const list = filled(this.find(".region"), {}, [new Option("Whole area", WHOLE), options]);
    list.onchange = () => this.setRegion(Number(list.value));
  }

  addMap(root) {
    this.map = new MapView(root, this.data, (region) => this.setRegion(region));
    const options = this.data.charts.flatMap((chart, i) => (chart.parts ? new Option(chart.title, i) : []));
    const list = filled(this.find(".quantity"), {}, options);
    list.onchange = this.find(".relative input").onchange = this.find(".lasting input").onchange = () => this.changeLayer(this.view);
    this.view = "value";
  }

  changeLayer(view) {
    this.setLayer(view);
    this.setDay(this.day);
  }

  // A view is known by its columns, so that it carries over from one quantity to the next.
  setLayer(wanted) {
    const { charts, regions } = this.data, chart = charts[this.find(".quantity").value];
    const views = viewsOf(chart), named = (columns) => views.find(({ of }) => String(of) === columns);
    const view = named(wanted) ?? named("value") ?? views[0];
    this.view = String(view.of);
    const buttons = views.map((other) => {
      const button = html("button", { type: "button", "aria-pressed": other === view }, other.name);
      button.onclick = () => {
        this.changeLayer(String(other.of));
        this.find(".views [aria-pressed=true]").focus();
      };
      return button;
    });
    this.find(".views").replaceChildren(...buttons);
    this.find(".views").hidden = views.length < 2;
    const counted = chart.unit === "persons" && regions.some(({ persons }) => persons > 0);
    this.find(".relative").hidden = !counted;
    this.find(".lasting").hidden = chart.unit === "persons" || chart.timeless;
    this.layer = new Layer(chart, view, regions, counted && this.find(".relative input").checked);
  }

  setRegion(region) {
    this.find(".region").value = this.region = region;
    this.find(".note").textContent = this.data.notes[region] ?? "";
    this.map?.choose(region);
    for (const chart of this.charts) chart.draw(region, this.data.regions[region]?.name);
    this.setDay(this.day);
  }

  // The slider has the regions' dates, as far as the map has anything to show.
  days() {
    const { layer } = this, mapped = layer && !layer.chart.timeless;
    const blocks = mapped ? this.data.charts.map(({ parts }) => parts) : this.charts.map(({ series }) => series);
    const days = [...new Set(blocks.flatMap((block) => block?.days ?? []))].sort((a, b) => a - b);
    return mapped ? days.filter((day) => day >= layer.days[0] && day <= layer.days.at(-1)) : days;
  }

  setDay(wanted) {
    const day = (this.day = this.timeline.set(this.days(), wanted, this.informed)), playing = this.timeline.timer;
    const last = () => dateText(this.informed, this.data.numbered);
    this.find(".atlas .warning").textContent = day > this.informed ? `The counts inform rates only up to ${last()}.` : "";
    this.map?.paint(this.layer, day, playing || this.layer.chart.unit === "persons" || this.find(".lasting input").checked);
    for (const chart of this.charts) chart.point(day);
    this.table.show(day, this.region);
    if (!playing) this.link();
  }

  state() {
    const { regions, numbered } = this.data;
    const state = { region: regions[this.region]?.id ?? "all", date: dateCode(this.day, numbered), map: this.layer?.chart.title };
    return Object.entries(state).flatMap(([key, value]) => (value === undefined ? [] : [[key + this.suffix, value]]));
  }

  // The address keeps the view once the reader has changed it. A notebook's frame has no address.
  link() {
    const state = this.state(), query = new URLSearchParams(location.hash.slice(1));
    for (const [key, value] of state) query.set(key, value);
    const address = (this.find(".link").href = `#${query}`);
    this.find(".link").hidden = location.protocol === "about:";
    if (!this.opened || String(state) === this.opened || this.find(".link").hidden) return;
    this.opened = "changed";
    // Browsers refuse more than a few changes of address a second.
    clearTimeout(this.pending);
    this.pending = setTimeout(() => history.replaceState(null, "", address), 200);
  }

  // Shows what the address asks for, as far as this report has it; false if it asks for nothing.
  follow() {
    const query = new URLSearchParams(location.hash.slice(1)), asked = (key) => query.get(key + this.suffix);
    const { regions, charts, numbered } = this.data;
    const day = numbered ? parseInt(asked("date")) : Date.parse(asked("date")) / MS_A_DAY;
    const quantity = charts.findIndex(({ title, parts }) => parts && title === asked("map"));
    clearTimeout(this.pending);
    this.opened = "";
    if (Number.isFinite(day)) this.day = day;
    if (this.map && quantity >= 0) this.find(".quantity").value = quantity;
    if (this.map) this.setLayer(this.view);
    this.setRegion(regions.findIndex(({ id }) => id === asked("region")));
    this.opened = String(this.state());
    return asked("region") !== null;
  }
}

// A map alone, which plays over and over unless the reader prefers less motion.
function playFilm(root) {
  const data = dataOf(root), [chart] = data.charts;
  const layer = new Layer(chart, viewsOf(chart)[0], data.regions, data.regions.some(({ persons }) => persons > 0));
  const show = (day) => map.paint(layer, timeline.set(layer.days, day), true);
  const timeline = new Timeline(root, data.numbered, show), still = matchMedia("(prefers-reduced-motion)").matches;
  const map = new MapView(root, data, (region) => {
    map.choose(region);
    map.describe();
  });
  timeline.looping = true;
  show(layer.days[still ? layer.days.length >> 1 : 0]);
  timeline.play(!still);
}

document.querySelectorAll(".film").forEach(playFilm);
document.querySelectorAll(".explorer").forEach((root, position) => new Explorer(root, position));
