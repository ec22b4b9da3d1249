// Colours, numbers and elements, as all parts of the page make them. Text is never set as HTML.

const COLOURS = [
  "#2563eb", "#ea580c", "#16a34a", "#db2777", "#7c3aed",
  "#0891b2", "#ca8a04", "#92400e", "#1e3a8a", "#84cc16",
];

export const byId = (id) => document.getElementById(id);
export const colourOf = (place) => COLOURS[place % COLOURS.length];
export const whole = (count) => count.toLocaleString("en");

// A frame's numbers come rounded, and are shown with the digits that they have.
export function number(value) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  return size && (size < 0.01 || size >= 1e6) ? value.toExponential() : String(value);
}

export const brief = (value, digits = 6) => number(Number(value.toPrecision(digits)));

// Leaves an unchanged text alone, so that it can be selected while the page updates.
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Gives `parent` one child for each item, reusing those it has.
export function fill(parent, tag, items, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, k) => {
    update(parent.children[k] ?? parent.appendChild(document.createElement(tag)), item);
  });
}

export function fillRows(body, rows) {
  fill(body, "tr", rows, (row, cells) => fill(row, "td", cells, write));
}
