// What a map can show of a quantity, and its colour classes.

// ColorBrewer's YlGnBu, Purples and RdBu, which hold up under colour blindness.
const AMOUNTS = ["#ffffd9", "#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"];
const WIDTHS = ["#fcfbfd", "#efedf5", "#dadaeb", "#bcbddc", "#9e9ac8", "#807dba", "#6a51a3", "#4a1486"];
const SIGNS = ["#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b"];
const BELOW = ["#d1e5f0", "#b2d5e7", "#92c5de", "#6aacd0", "#4393c3", "#327cb7", "#2166ac", "#053061"];
const ABOVE = ["#fddbc7", "#f9c0a4", "#f4a582", "#e58267", "#d6604d", "#c43c3c", "#b2182b", "#67001f"];
const UNKNOWN = "#bbbbbb";
const CLASSES = 8;

// Each view is a column, or the difference of two.
function viewsOf(chart) {
  const [dots, line] = [chart.dots, chart.line].map(capitalised);
  const views = [
    { name: dots, of: ["observed"], says: dots },
    { name: line, of: ["value"], says: line },
    { name: "Error", of: ["value", "observed"], says: `${line} minus ${chart.dots}` },
    { name: "Uncertainty", of: ["upper", "lower"], says: `Width of the ${chart.band}` },
  ];
  const { columns } = chart.parts;
  return views.filter(({ of }) =>
    columns[of[0]]?.some((_, i) => of.every((name) => !Number.isNaN(columns[name]?.[i] ?? NaN))),
  );
}

// A view's numbers by region and date, and the dates that have any.
class Layer {
  constructor(chart, view, regions, relative) {
    const { days, columns } = chart.parts, [first, second] = view.of.map((name) => columns[name]);
    const factors = regions.map(({ persons }) => (relative ? 1e5 / (persons || NaN) : 1));
    this.scaled = (array) => array?.map((v, i) => v * factors[Math.floor(i / days.length)]);
    this.values = this.scaled(second ? first.map((v, i) => v - second[i]) : first);
    this.days = days.filter((_, d) => factors.some((_, r) => !Number.isNaN(this.values[r * days.length + d])));
    const unit = relative ? "per 100,000 people" : chart.unit, sided = !second && chart.threshold !== null;
    Object.assign(this, { chart, view, sided, caption: [view.says, unit].filter(Boolean).join(", ") });
  }

  // Classes that stay the same over time, so that dates compare. Counts and their fit share them.
  get lasting() {
    const { columns } = this.chart.parts, paired = this.view.of.length === 1;
    const sample = () => (paired ? [columns.value, columns.observed].map(this.scaled) : [this.values]);
    return (this.kept ??= this.classes(sortedFinite(...sample()), roundBreaks));
  }

  // Classes that each hold about as many of one date's `values`, so that regions compare.
  suiting(values) {
    return this.classes(sortedFinite(values), (sorted) => equalShares(sorted, CLASSES));
  }

  classes(sorted, breaksOf) {
    if (this.sided) return sidedClasses(sorted, this.chart.threshold);
    if (this.view.name === "Error") {
      const steps = ladder(quantile(sortedFinite(sorted.map(Math.abs)), 0.98), [1, 3], 3);
      return { breaks: [...steps.map((step) => -step).reverse(), ...steps], colours: SIGNS };
    }
    const breaks = breaksOf(sorted);
    return { breaks, colours: shades(this.view.of.length > 1 ? WIDTHS : AMOUNTS, breaks.length + 1) };
  }
}

const shades = (palette, count, last = palette.length - 1) =>
  Array.from({ length: count }, (_, i) => palette[Math.round((last * i) / (count - 1 || 1))]);

// Blue below the threshold and red above it, each with its share of the classes.
function sidedClasses(sorted, threshold) {
  const sides = [sorted.filter((v) => v < threshold), sorted.filter((v) => v >= threshold)];
  const count = Math.min(Math.max(Math.round((CLASSES * sides[0].length) / (sorted.length || 1)), 1), CLASSES - 1);
  const below = equalShares(sides[0], count).filter((v) => v < threshold);
  const above = equalShares(sides[1], CLASSES - count).filter((v) => v > threshold);
  const ramp = (palette, { length }) => shades(palette, length + 1, Math.min(2 * length, palette.length - 1));
  return { breaks: [...below, threshold, ...above], colours: [...ramp(BELOW, below).reverse(), ...ramp(ABOVE, above)] };
}

// Breaks between `count` equal shares, rounded to about a tenth of the middle half's range.
function equalShares(sorted, count) {
  const range = quantile(sorted, 0.75) - quantile(sorted, 0.25) || quantile(sorted, 1) - quantile(sorted, 0);
  const step = 10 ** Math.round(Math.log10(range / 10));
  const cuts = Array.from({ length: count - 1 }, (_, i) => quantile(sorted, (i + 1) / count));
  return [...new Set(cuts.map((cut) => Number((Math.round(cut / step) * step).toPrecision(3))))].filter((cut) => cut > sorted[0]);
}

// Even steps, or growing ones where a few regions tower over the rest.
function roundBreaks(sorted) {
  const [low, middle, high] = [0.02, 0.5, 0.98].map((share) => quantile(sorted, share));
  if (low < 0 || high <= 4 * middle) {
    if (high > low) return roundTicks(low, high, 7).filter((tick) => tick > low).slice(0, 7);
    if (high) return [high];
  }
  return ladder(quantile(sorted, 0.995), high > 30 * middle ? [1, 3] : [1, 2, 5], 7);
}

// The `count` highest round numbers up to `top`, such as 10, 20, 50, 100.
function ladder(top, digits, count) {
  const power = Math.floor(Math.log10(top || 1));
  const rungs = [4, 3, 2, 1, 0].flatMap((down) => digits.map((digit) => digit * 10 ** (power - down)));
  return rungs.filter((rung) => rung <= (top || 1)).slice(-count);
}
