// Shows a frame: the banner, the map, the plots, the nodes' health and the events.

import { brief, byId, colourOf, fill, fillRows, whole, write } from "./look.js";
import { Plot } from "./plot.js";

const ERROR_COLOURS = { price: "#1e293b", clearing: "#0d9488", rate: "#d97706" };
const DEPTH = 1e-5; // errors are drawn down to this share of the tolerance
const prices = new Plot(byId("prices"), byId("prices-legend"));
const backlog = new Plot(byId("backlog"), byId("backlog-legend"));
const errors = new Plot(byId("errors"), byId("errors-legend"));

export function showStatus({ phase, tone, headline, line }) {
  Object.assign(byId("status").dataset, { phase, tone });
  write(byId("headline"), headline);
  write(byId("line"), line);
  document.title = `${headline} · bandmarket`;
  byId("finish").disabled = phase !== "running";
  byId("stop").disabled = phase !== "finishing";
  for (const controls of document.querySelectorAll(".acts")) controls.disabled = phase !== "running";
}

// A node's status is of the last frame. Once the run is over or lost, no node is said to be up.
function statusNow(status) {
  const instead = { ending: "ended", ended: "ended", lost: "unknown" }[byId("status").dataset.phase];
  return instead && !["down", "away"].includes(status) ? instead : status;
}

export function showMarket(frame, map) {
  document.querySelector("main").hidden = false;
  fill(byId("figures"), "div", frame.figures, (entry, [label, value, hint]) => {
    if (!entry.firstChild) entry.append(document.createElement("dt"), document.createElement("dd"));
    entry.title = hint;
    write(entry.firstChild, label);
    write(entry.lastChild, value);
  });
  fillRows(byId("in-force"), frame.network);
  write(byId("setup"), frame.setup);

  // The providers that are plotted keep apart in colour, on the map too.
  const plotted = new Map(frame.prices.map((line, k) => [line.index, colourOf(k)]));
  const colour = (index) => plotted.get(index) ?? colourOf(index);
  showMap(frame, map, colour);
  showPlots(frame, colour);
  for (const role of ["provider", "user"]) showHealth(role, frame.health[role], frame.node?.id);
  showNode(frame.node, frame.cheats);
  fill(byId("events"), "li", [...frame.events].reverse(), (item, { at, until, label }) => {
    const when = until ? `${whole(at)}–${whole(until)}` : whole(at);
    write(item, `${when}: ${label}${at > frame.round ? " (to come)" : ""}`);
  });
}

function showMap(frame, map, colour) {
  const { health } = frame;
  const names = new Map([...health.provider.tiles, ...health.user.tiles].map((t) => [t.id, t.name]));
  map.draw(frame.map, names, frame.node?.id, colour);
  const notes = [frame.map.width_m ? `${brief(frame.map.width_m, 3)} m across` : "no positions known"];
  for (const role of ["user", "provider"]) {
    const [drawn, total] = [frame.map[role].index.length, health[role].total];
    if (drawn < total) notes.push(`${whole(drawn)} of ${whole(total)} ${role}s`);
  }
  write(byId("map-note"), notes.join(", "));
}

function showPlots(frame, colour) {
  const { rounds, events, tolerance } = frame;
  const shared = { rounds, events, fromStart: byId("span").value === "whole" };
  const chosen = frame.node?.id.startsWith("provider:") ? frame.node.id : null;
  const lines = frame.prices.flatMap(({ index, name, price, reference }) => {
    const looks = { colour: colour(index), faded: chosen && chosen !== `provider:${index}` };
    return [{ ...looks, values: reference, dashed: true }, { ...looks, values: price, name }];
  });
  prices.draw({ ...shared, series: lines, fromZero: !frame.solved });
  const [drawn, total] = [frame.prices.length, frame.health.provider.total];
  const sample = drawn < total ? `${drawn} of ${whole(total)}; ` : "";
  write(byId("prices-note"), sample + (frame.solved ? `${frame.reference} is dashed` : "no equilibrium is worked out"));
  write(byId("errors-note"), `relative to ${frame.reference}`);

  byId("backlog-part").hidden = !frame.backlog;
  if (frame.backlog) {
    const sides = frame.backlog.lines.map((line, k) => ({ ...line, colour: colourOf(k) }));
    backlog.draw({ rounds: frame.backlog.rounds, series: sides, events, fromStart: true, fromZero: true });
  }

  byId("errors-part").hidden = !frame.judged;
  if (!frame.judged) return;
  const series = Object.entries(ERROR_COLOURS).map(([name, own]) => (
    { name, colour: own, values: frame.errors[name] }
  ));
  series.push({ name: "tolerance", colour: "#64748b", values: rounds.map(() => tolerance), dashed: true });
  errors.draw({ ...shared, series, floor: DEPTH * tolerance });
}

function showHealth(role, { total, counts, tiles }, chosen) {
  const now = {};
  for (const [status, count] of Object.entries(counts)) {
    now[statusNow(status)] = (now[statusNow(status)] ?? 0) + count;
  }
  const tally = Object.entries(now).map(([status, count]) => `${whole(count)} ${status}`);
  write(byId(`${role}-counts`), tally.join(", ") + (tiles.length < total ? `; ${tiles.length} shown` : ""));
  fill(byId(`${role}-tiles`), "button", tiles, (tile, { id, name, status }) => {
    Object.assign(tile.dataset, { id, status: statusNow(status) });
    tile.title = `${id}, ${statusNow(status)}`;
    tile.setAttribute("aria-pressed", id === chosen);
    write(tile, name === id ? id.split(":")[1] : name);
  });
}

function showNode(node, cheats) {
  byId("nobody").hidden = Boolean(node);
  byId("node").hidden = !node;
  if (!node) return;
  const absent = ["down", "away"].includes(node.status);
  if (byId("node").dataset.id !== node.id) byId("cheat").reset();
  byId("node").dataset.id = byId("cheat-node").value = node.id;
  fill(byId("cheat-kind"), "option", cheats[node.id.split(":")[0]], write);
  write(byId("node-name"), node.whole_name);
  const status = (byId("node-status").dataset.status = statusNow(node.status));
  write(byId("node-status"), status + (node.restarts ? `, restarted ${node.restarts}×` : ""));
  fillRows(byId("node-values"), absent ? [["It is no part of the market now."]] : node.rows);
  fillRows(byId("node-ledger"), node.ledger);
  byId("crash").disabled = absent;
  byId("restart").disabled = node.status !== "down";
}
