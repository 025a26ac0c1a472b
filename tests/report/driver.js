// Uses the report in the frame as a reader would, then leaves the outcome as the page's only text.
onload = () => {
  const view = frames[0], page = view.document;
  const one = (selector) => page.querySelector(selector);
  const all = (selector) => [...page.querySelectorAll(selector)];
  const texts = (selector) => all(selector).map((node) => node.textContent);
  const fire = (node, type) => node.dispatchEvent(new view.Event(type, { bubbles: true }));
  const pick = (selector, text) => {
    one(selector).value = all(`${selector} option`).find((option) => option.text === text).value;
    fire(one(selector), "change");
  };
  const slide = (step) => {
    one(".time input").value = step;
    fire(one(".time input"), "input");
  };
  const show = (name) => all(".views button").find((button) => button.textContent === name).click();
  const press = (key) => one(".map").dispatchEvent(new view.KeyboardEvent("keydown", { key }));
  // A click at shares of the drawn map's width and height, from its top left.
  const tap = (across, down) => {
    one(".map").scrollIntoView();
    const box = one(".regions").getBoundingClientRect();
    fire(page.elementFromPoint(box.left + across * box.width, box.top + down * box.height), "click");
  };
  const chosen = () => one(".region").selectedOptions[0].text;
  const readings = () =>
    Object.fromEntries(all(".chart").map((chart) => [chart.firstChild.firstChild.data, chart.children[1].textContent.replace("\n", ", ")]));
  const colours = () => all(".regions path").map((path) => path.getAttribute("fill"));
  let result = null;
  try {
    result = (() => {
      STEPS;
    })();
  } catch (error) {
    view.problems.push(String(error));
  }
  if (all("svg [d]").some((path) => /NaN|Infinity|undefined/.test(path.getAttribute("d")))) view.problems.push("bad path");
  if (page.documentElement.scrollWidth > view.innerWidth) view.problems.push("the page scrolls sideways");
  document.body.textContent = JSON.stringify({ result, problems: view.problems });
};
