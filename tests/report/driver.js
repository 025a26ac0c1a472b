// What a test's steps use the report with, as a reader would. It runs before the page's own script.
window.reader = (() => {
  const errors = [];
  addEventListener("error", (event) => errors.push(event.message));
  addEventListener("unhandledrejection", (event) => errors.push(String(event.reason)));
  addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));
  const one = (selector) => document.querySelector(selector);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const texts = (selector) => all(selector).map((node) => node.textContent);
  const fire = (node, type) => node.dispatchEvent(new Event(type, { bubbles: true }));
  const click = (selector, text) => all(selector).find((node) => node.textContent === text).click();
  const frame = () => new Promise(requestAnimationFrame);
  return {
    one,
    all,
    texts,
    click,
    frame,
    box: (node) => node.getBoundingClientRect(),
    pick(selector, text) {
      one(selector).value = all(`${selector} option`).find((option) => option.text === text).value;
      fire(one(selector), "change");
    },
    slide(step) {
      one(".explorer .time input").value = step;
      fire(one(".explorer .time input"), "input");
    },
    show: (name) => click(".views button", name),
    press: (key) => one(".map").dispatchEvent(new KeyboardEvent("keydown", { key })),
    // A click at shares of the drawn map's width and height, from its top left.
    tap(across, down) {
      one(".map").scrollIntoView();
      const box = one(".regions").getBoundingClientRect();
      fire(document.elementFromPoint(box.left + across * box.width, box.top + down * box.height), "click");
    },
    async centre(selector) {
      one(selector).scrollIntoView({ block: "center" });
      await frame();
      await frame();
      const box = one(selector).getBoundingClientRect();
      return [box.left + box.width / 2, box.top + box.height / 2];
    },
    chosen: () => one(".region").selectedOptions[0].text,
    date: () => one(".explorer .time output").textContent,
    readings: () =>
      Object.fromEntries(all(".chart").map((chart) => [chart.firstChild.firstChild.data, chart.children[1].textContent.replace("\n", ", ")])),
    cells: (selector) => [...one(selector).rows].map((row) => [...row.cells].map((cell) => cell.textContent)),
    colours: (root = ".explorer") => all(`${root} .regions path`).map((path) => path.getAttribute("fill")),
    problems: () => [
      ...errors,
      ...(all("svg [d]").some((path) => /NaN|Infinity|undefined/.test(path.getAttribute("d"))) ? ["bad path"] : []),
      ...(document.documentElement.scrollWidth > document.documentElement.clientWidth ? ["the page scrolls sideways"] : []),
    ],
  };
})();
