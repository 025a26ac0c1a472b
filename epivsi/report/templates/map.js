// The map of one layer on one date, its legend, and choosing a region on it.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const breakText = (v) => (Math.abs(v) < 1e3 ? numberText(v) : `${numberText(v / 1e3, 5)}k`);

class MapView {
  static count = 0;

  constructor(root, data, onRegion) {
    const { size, paths, centres } = data.map, node = root.querySelector(".map"), id = `hatch-${MapView.count++}`;
    Object.assign(this, { root, node, size, paths, centres, numbered: data.numbered, regions: data.regions, chosen: WHOLE, hovered: WHOLE });
    this.shapes = paths.map((d) => svg("path", { d }));
    this.hatch = svg("path", { fill: `url(#${id})` });
    this.rings = [["#fff", 5], ["#000", 2.2]].map(([stroke, width]) => svg("path", { stroke, "stroke-width": width }));
    const stripes = { id, width: 50, height: 50, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" };
    filled(node, { viewBox: `0 0 ${size.join(" ")}` }, [
      svg("pattern", stripes, svg("rect", { width: 9, height: 50, fill: "#1b1f24", opacity: 0.5 })),
      svg("g", { class: "regions", "stroke-width": paths.length > 500 ? 0.1 : 0.4 }, this.shapes),
      svg("g", { class: "marks" }, this.hatch, this.rings),
    ]);
    root.querySelector(".key").after(saveButtons("the map", imageActions(() => this.picture())));
    node.onclick = ({ target }) => {
      const region = this.shapes.indexOf(target);
      onRegion(region === this.chosen ? WHOLE : region);
    };
    node.onpointerover = node.onpointerleave = ({ target }) => {
      this.hovered = this.shapes.indexOf(target);
      this.describe();
    };
    node.onkeydown = (event) => {
      if (event.key !== "Escape" && !ARROWS[event.key]) return;
      event.preventDefault();
      onRegion(event.key === "Escape" ? WHOLE : this.neighbour(ARROWS[event.key], size));
    };
  }

  // With `lasting`, the classes are those of all dates together.
  paint(layer, day, lasting) {
    const { chart, sided } = layer, { days, columns } = chart.parts;
    const d = chart.timeless ? 0 : periodOf(days, day), at = (array, r) => array?.[d < 0 ? -1 : r * days.length + d] ?? NaN;
    const values = this.shapes.map((_, r) => at(layer.values, r));
    const { breaks, colours } = (this.classes = lasting ? layer.lasting : layer.suiting(values));
    Object.assign(this, { layer, values, day: days[d] ?? day });
    values.forEach((v, r) => this.shapes[r].setAttribute("fill", Number.isNaN(v) ? UNKNOWN : colours[breaks.filter((b) => b <= v).length]));
    const unsure = (_, r) => sided && at(columns.lower, r) < chart.threshold && at(columns.upper, r) > chart.threshold;
    this.hatch.setAttribute("d", this.paths.filter(unsure).join(""));
    const swatch = (colour, i) => html("div", { style: `background: ${colour}` }, i ? html("span", {}, breakText(breaks[i - 1])) : []);
    this.root.querySelector(".legend").replaceChildren(...colours.map(swatch));
    this.notes = [
      sided && columns.lower ? `Hatched: the ${chart.band} includes ${chart.threshold}.` : "",
      isUninformed(chart, day) ? UNINFORMED : "",
    ].join(" ");
    this.root.querySelector(".key").textContent = `${layer.caption}. ${this.notes}`.trim();
    this.describe();
  }

  picture() {
    const { chart, caption } = this.layer, { breaks, colours } = this.classes;
    const height = Math.min(560, (IMAGE_WIDTH * this.size[1]) / this.size[0]), step = (IMAGE_WIDTH - 160) / colours.length;
    const dated = chart.timeless ? "the whole window" : dateText(this.day, this.numbered);
    const drawing = [
      filled(this.node.cloneNode(true), { width: IMAGE_WIDTH, height }, []),
      ...colours.map((fill, i) => svg("rect", { x: 80 + i * step, y: height + 12, width: step, height: 12, fill })),
      ...breaks.map((v, i) => svg("text", { x: 80 + (i + 1) * step, y: height + 39, "text-anchor": "middle" }, breakText(v))),
    ];
    const outlined = this.chosen === WHOLE ? "" : `Outlined: ${this.regions[this.chosen].name}.`;
    const notes = `${this.notes} ${outlined} ${this.values.some(Number.isNaN) ? "Grey: no value." : ""}`;
    return { title: titled(ABOUT.place, chart.title), subtitle: `${capitalised(dated)}. ${caption}.`, dated, drawing, height: height + 42, notes };
  }

  choose(region) {
    Object.assign(this, { chosen: region, hovered: WHOLE });
    for (const ring of this.rings) ring.setAttribute("d", this.paths[region] ?? "");
  }

  describe() {
    const region = this.hovered === WHOLE ? this.chosen : this.hovered;
    this.root.querySelector(".pointed").textContent =
      region === WHOLE
        ? "Point at a region, or choose it."
        : `${this.regions[region].name}: ${amountText(this.layer.chart, this.values[region])}`;
  }

  // The nearest region in a direction, preferring those straight ahead.
  neighbour([dx, dy], size) {
    const [x0, y0] = this.centres[this.chosen] ?? size.map((side) => side / 2);
    let best = this.chosen, least = Infinity;
    this.centres.forEach(([x, y], region) => {
      const ahead = (x - x0) * dx + (y - y0) * dy, cost = ahead + 2 * Math.abs((x - x0) * dy - (y - y0) * dx);
      if (ahead > 0 && cost < least) [best, least] = [region, cost];
    });
    return best;
  }
}
