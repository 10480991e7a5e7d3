// Elements, numbers and tables. Every string becomes a text node, never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value === false || value == null) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style")
      Object.assign(element.style, value); // the policy forbids the attribute
    else element.setAttribute(name, value === true ? "" : value);
  }
  return put(element, children);
}

/** Replaces an element's children. Lists are flattened, and false, null and "" are skipped. */
function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

const h = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Objects from JSON get no prototype, so that a name such as "constructor" is a key like any other. */
const parse = (text) =>
  JSON.parse(text, (_, value) =>
    value && typeof value === "object" && !Array.isArray(value) ? Object.setPrototypeOf(value, null) : value,
  );

const range = (count) => Array.from({ length: count }, (_, index) => index);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (fraction) => `${100 * fraction}%`;
const shortened = (text, length) => {
  const letters = [...text];
  return letters.length > length ? `${letters.slice(0, length - 1).join("")}…` : text;
};

const numberFormats = range(7).map(
  (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);

function number(value, digits = 0) {
  if (value == null) return "–";
  const rounded = Number(value.toFixed(digits)) + 0; // never "−0"
  return numberFormats[digits].format(rounded).replace("-", "−");
}

const signed = (value, digits = 0) => (Number(value?.toFixed(digits)) > 0 ? "+" : "") + number(value, digits);
const money = (value) => number(value, Math.abs(value) < 1000 ? 2 : 0);

/** `tone` is good, warn, bad, busy or plain. */
const badge = (text, tone = "plain") => h("span", { class: `badge ${tone}` }, text);
const OUTCOMES = {
  traded: ["Traded", "good"],
  base: ["Contracts kept", "warn"],
  reference: ["Nothing traded", "warn"],
  failed: ["Failed", "bad"],
  shadow: ["In shadow", "plain"],
};
const notice = (tone, ...children) => h("p", { class: `notice ${tone}` }, children);

function card(title, hint, ...children) {
  const heading = h("header", null, h("h2", null, title), hint && h("p", { class: "hint" }, hint));
  return h("section", { class: "card", "aria-label": title }, heading, children);
}

const tile = (label, value, note) =>
  h("div", { class: "tile" }, h("span", null, label), h("strong", null, value), h("small", null, note));

/** A heading that ends in "#" is that of a column of numbers. */
function table(headings, rows) {
  const kind = (column) => ({ class: headings[column].endsWith("#") && "number" });
  const head = headings.map((heading, column) => h("th", kind(column), heading.replace(/#$/, "")));
  const body = rows.map((cells) =>
    h(
      "tr",
      null,
      cells.map((cell, column) => h("td", kind(column), cell)),
    ),
  );
  return h(
    "div",
    { class: "scroll" },
    h("table", null, h("thead", null, h("tr", null, head)), h("tbody", null, body)),
  );
}

/** Draws the first `count` items, and the rest on request or for printing. */
function firstOf(items, count, noun, draw) {
  if (items.length <= count) return draw(items);
  const box = h("div");
  const showAll = () => put(box, draw(items));
  const button = h("button", { class: "more", onclick: showAll }, `Show all ${plural(items.length, noun)}`);
  return put(box, draw(items.slice(0, count)), button);
}

addEventListener("beforeprint", () =>
  document.querySelectorAll("button.more").forEach((more) => more.click()),
);

function save(name, content) {
  const url = URL.createObjectURL(new Blob([content]));
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

const downloadButtons = (names, download) =>
  h(
    "div",
    { class: "actions" },
    names.map((name) => h("button", { onclick: () => download(name) }, `↓ ${name}`)),
  );
