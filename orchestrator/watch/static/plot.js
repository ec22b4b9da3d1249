// A plot over rounds, in SVG, with events marked and a legend that reads the values off.
// A series is {name, colour, values, dashed, faded}; a null value is a gap.

import { brief, fill, number, whole, write } from "./look.js";

const MARGIN = { left: 52, right: 12, top: 28, bottom: 22 };
const LETTER_PX = 6.4;
const WIDE = /[\u2e80-\ud7ff]/g; // Chinese, Japanese and Korean letters take two places
const LARGEST = 1e30;

function shape(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function roundTicks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// With a `floor` the scale is logarithmic; without, only if a linear one would flatten the lines.
function verticalScale({ series, floor, fromZero }) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of series.flatMap((one) => one.values)) {
    if (value === null || !(floor || value > 0)) continue;
    const kept = Math.min(Math.max(value, floor ?? 1 / LARGEST), LARGEST);
    [low, high] = [Math.min(low, kept), Math.max(high, kept)];
  }
  if (low > high) [low, high] = [1, 1];
  if (fromZero) low = 0;
  else if (floor || high > 50 * low) {
    const bottom = Math.floor(Math.log10(low) + 1e-9);
    const top = Math.max(Math.ceil(Math.log10(high)), floor ? 0 : -Infinity, bottom + 1);
    return {
      share: (value) => (Math.log10(Math.max(value, 10 ** bottom)) - bottom) / (top - bottom),
      ticks: roundTicks(bottom, top, 6, 1).map((power) => 10 ** power),
    };
  }
  const spare = Math.max(0.06 * (high - low), 0.01 * high);
  const [bottom, top] = [Math.max(low - spare, 0), high + spare];
  return { share: (value) => (value - bottom) / (top - bottom), ticks: roundTicks(bottom, top, 6) };
}

export class Plot {
  constructor(svg, legend) {
    Object.assign(this, { svg, legend, pointer: null, data: null });
    const point = (at) => {
      this.pointer = at;
      if (this.data) this.draw(this.data);
    };
    svg.addEventListener("pointermove", (e) => point(e.clientX - svg.getBoundingClientRect().left));
    svg.addEventListener("pointerleave", () => point(null));
  }

  draw(data) {
    const { rounds, series, events } = (this.data = data);
    const { svg } = this;
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${svg.clientWidth} ${svg.clientHeight}`); // so that it prints whole
    if (!rounds.length) return;
    const box = {
      left: MARGIN.left,
      right: svg.clientWidth - MARGIN.right,
      top: MARGIN.top,
      bottom: svg.clientHeight - MARGIN.bottom,
    };
    const [first, last] = [data.fromStart ? 0 : rounds[0], Math.max(rounds.at(-1), rounds[0] + 10)];
    const scale = verticalScale(data);
    const x = (round) => box.left + ((round - first) / (last - first)) * (box.right - box.left);
    const y = (value) =>
      box.bottom - Math.min(Math.max(scale.share(value), 0), 1) * (box.bottom - box.top);

    for (const tick of scale.ticks) {
      shape(svg, "line", { class: "grid", x1: box.left, x2: box.right, y1: y(tick), y2: y(tick) });
      shape(svg, "text", { x: box.left - 6, y: y(tick) + 4, "text-anchor": "end" }, brief(tick));
    }
    shape(svg, "text", { x: 0, y: box.bottom + 17 }, "round");
    for (const tick of roundTicks(first, last, Math.max((box.right - box.left) / 80, 2), 1)) {
      shape(svg, "text", { x: x(tick), y: box.bottom + 17, "text-anchor": "middle" }, whole(tick));
    }
    const visible = events.filter((e) => e.at <= rounds.at(-1) && (e.until ?? e.at) >= first);
    this.drawEvents(visible, box, (round) => x(Math.min(Math.max(round, first), last)));
    for (const one of series) this.drawLine(one, rounds.map(x), y);
    this.readOff(box, x);
  }

  drawLine({ name, colour, values, dashed, faded }, xs, y) {
    const steps = values.map((value, k) => {
      if (value === null) return "";
      const pen = k && values[k - 1] !== null ? "L" : "M";
      return `${pen}${xs[k].toFixed(1)} ${y(value).toFixed(1)}`;
    });
    shape(this.svg, "path", {
      d: steps.join(""),
      "data-name": name ?? "",
      stroke: colour,
      "stroke-width": dashed ? 1 : 1.7,
      "stroke-dasharray": dashed ? "5 4" : "none",
      opacity: faded ? 0.4 : 1,
    });
  }

  // Labels take two rows, newest first; one with no room is left to the list of events.
  drawEvents(events, box, x) {
    const taken = [Infinity, Infinity];
    for (const { at, until, label } of [...events].reverse()) {
      const group = shape(this.svg, "g", { class: "event" });
      const height = box.bottom - box.top;
      if (until) shape(group, "rect", { x: x(at), y: box.top, width: x(until) - x(at), height });
      shape(group, "line", { x1: x(at), x2: x(at), y1: box.top, y2: box.bottom });
      const text = label.length > 32 ? `${label.slice(0, 21)}…${label.slice(-10)}` : label;
      const width = (text.length + (text.match(WIDE)?.length ?? 0)) * LETTER_PX;
      const left = Math.min(x(at), box.right - width);
      const row = taken.findIndex((edge) => left + width + 6 < edge);
      if (row < 0) continue;
      taken[row] = left;
      shape(group, "text", { x: left, y: box.top - 4 - 12 * row }, text);
    }
  }

  readOff(box, x) {
    const { rounds, series } = this.data;
    let at = rounds.length - 1;
    if (this.pointer !== null) {
      const away = rounds.map((round) => Math.abs(x(round) - this.pointer));
      at = away.indexOf(Math.min(...away));
      const across = x(rounds[at]);
      shape(this.svg, "line", { class: "cursor", x1: across, x2: across, y1: box.top, y2: box.bottom });
      const place = { x: across - 5, y: box.top + 11, "text-anchor": "end" };
      shape(this.svg, "text", place, `round ${whole(rounds[at])}`);
    }
    fill(this.legend, "span", series.filter((one) => one.name), (entry, one) => {
      entry.style.setProperty("--colour", one.colour);
      write(entry, `${one.name}  =  ${number(one.values[at])}`);
    });
  }
}
