// Saving a table as CSV, and a chart, a map or a still figure as an image that can stand alone.

const ABOUT = document.body.dataset;
const NUMERAL = /^[-+]?(\d{1,3}(,\d{3})+|\d+)(\.\d+)?(e[-+]?\d+)?%?$/;
const IMAGE_WIDTH = 760, MARGIN = 16;

function download(blob, words, extension) {
  const name = words.join(" ").normalize().replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 80);
  const link = html("a", { href: URL.createObjectURL(blob), download: `${name || "epivsi"}.${extension}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 6e4);
}

// A cell is a number, or text, which a spreadsheet must not run as a formula.
function csvField(cell) {
  if (typeof cell === "number") return Number.isFinite(cell) ? String(Number(cell.toPrecision(7))) : "";
  if (cell.numeral) return cell.numeral;
  const text = /^'*[=+\-@\t\r]/.test(cell) ? `'${cell}` : cell;
  return /[,;"\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// The byte order mark tells a spreadsheet that this is UTF-8.
function saveTable(rows, words) {
  const lines = rows.map((row) => `${row.map(csvField).join(",")}\r\n`);
  download(new Blob(["\ufeff", ...lines], { type: "text/csv" }), [...words, ABOUT.badge ? "simulated" : ""], "csv");
}

// In a column of nothing but numbers, they lose their separators of thousands.
function cellsOf(table) {
  const [header, ...rows] = [...table.rows].map((row) => [...row.cells].map((cell) => cell.textContent));
  const numeric = header.map((_, j) => rows.every((row) => !row[j] || NUMERAL.test(row[j])));
  return [header, ...rows.map((row) => row.map((text, j) => (numeric[j] && text ? { numeral: text.replaceAll(",", "") } : text)))];
}

function wrapped(text, letters) {
  const lines = [];
  for (const word of text.split(" ").filter(Boolean)) {
    if (lines.length && lines.at(-1).length + word.length < letters) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

// `drawing` is IMAGE_WIDTH by `height`. It goes below the title and subtitle, and above the notes.
function poster({ title, subtitle, drawing, height, notes }) {
  let y = MARGIN;
  const write = (text, size, attributes) =>
    wrapped(text ?? "", IMAGE_WIDTH / (0.62 * size)).map((line) =>
      svg("text", { x: MARGIN, y: (y += 1.4 * size) - 0.4 * size, "font-size": size, ...attributes }, line),
    );
  const heading = [
    write(title, 18, { "font-weight": 700, fill: "#1b1f24" }),
    write(subtitle, 14, { fill: "#1b1f24" }),
    write(ABOUT.badge, 14, { "font-weight": 700, fill: "#a34700" }),
  ];
  const body = svg("g", { transform: `translate(${MARGIN} ${(y += height + 16) - height - 8})` }, drawing);
  const footing = write(notes, 12, {}), size = { width: IMAGE_WIDTH + 2 * MARGIN, height: Math.ceil(y + MARGIN) };
  const look = { "font-family": "sans-serif", "font-size": 12, fill: "#515963" };
  const marks = svg("style", {}, document.querySelector("#marks")?.textContent ?? "");
  return svg("svg", { ...size, ...look }, marks, svg("rect", { ...size, fill: "#fff" }), ...heading, body, footing);
}

async function saveImage(picture, format) {
  const source = new XMLSerializer().serializeToString(poster(picture)), words = [picture.title, picture.dated ?? ""];
  if (format === "svg") return download(new Blob([source], { type: "image/svg+xml" }), words, format);
  const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(source)}` });
  await image.decode();
  const canvas = html("canvas", { width: 2 * image.width, height: 2 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => download(blob, words, format));
}

// `actions` has a function for each format.
function saveButtons(what, actions) {
  const buttons = Object.entries(actions).map(([format, onclick]) =>
    Object.assign(html("button", { type: "button", "aria-label": `Save ${what} as ${format}` }, format), { onclick }),
  );
  return html("div", { class: "save" }, "Save", buttons);
}

const imageActions = (picture) => ({ PNG: () => saveImage(picture(), "png"), SVG: () => saveImage(picture(), "svg") });

for (const figure of document.querySelectorAll("figure")) {
  const table = figure.querySelector("table"), image = figure.querySelector("img");
  const heading = figure.closest("section, details").querySelector("h2")?.textContent;
  const still = () => {
    const height = (IMAGE_WIDTH * image.naturalHeight) / image.naturalWidth;
    const drawing = svg("image", { href: image.src, width: IMAGE_WIDTH, height });
    return { title: ABOUT.place || document.title, subtitle: ABOUT.subtitle, drawing, height, notes: image.alt };
  };
  figure.append(
    table
      ? saveButtons("the table", { CSV: () => saveTable(cellsOf(table), [ABOUT.place, heading ?? "", table.rows[0].cells[0]?.textContent]) })
      : saveButtons("the figure", { PNG: imageActions(still).PNG }),
  );
}
