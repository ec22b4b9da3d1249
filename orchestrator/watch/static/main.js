// Asks the run for frames, one at a time, and sends it what the user does.
// When frames stop coming the banner says so: it never goes on showing an old state as the present.

import { byId, write } from "./look.js";
import { MarketMap } from "./map.js";
import { showMarket, showStatus } from "./show.js";

const EVERY_MS = 250;
const RETRY_MS = 3000;
const PATIENCE_MS = 15000;
const COMPLAINT_MS = 8000;
const LOST = "The run does not answer, so all below is old. If it was killed it has no verdict; " +
  "`bandmarket report` draws what its folder holds.";

class Refusal extends Error {}

let chosen = null;
let frame = null;
let complaintTimer;
const ended = () => frame?.status.phase === "ended";
const map = new MarketMap(byId("map"), choose);

// The panel takes no clicks until it shows the chosen node, so that they cannot hit another.
function choose(id) {
  chosen = id;
  if (ended()) frame.node = frame.nodes.find((node) => node.id === id);
  redraw();
  byId("node").inert = frame?.node?.id !== chosen;
}

// After the end nobody answers, but the last frame has the nodes that are on show.
async function find(name) {
  if (!ended()) return (await askFrame(name)).node?.id ?? null;
  const node = frame.nodes.find((one) => one.id === name || one.whole_name === name);
  if (!node) throw new Refusal(`the run has ended, and no node on the page is ${name}; ledger.csv has all`);
  return node.id;
}

async function ask(path, options) {
  const response = await fetch(path, {
    headers: { Authorization: `Bearer ${location.hash.slice(1)}` },
    signal: AbortSignal.timeout(PATIENCE_MS),
    ...options,
  });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer.error);
  return answer;
}

function askFrame(node) {
  return ask(`frame?${new URLSearchParams({ span: byId("span").value, node: node ?? "" })}`);
}

// If `work` fails, the user is told why.
async function attempt(work) {
  clearTimeout(complaintTimer);
  byId("complaint").hidden = true;
  try {
    await work();
  } catch (error) {
    write(byId("complaint"), error instanceof Refusal ? error.message : "the run does not answer");
    byId("complaint").hidden = false;
    complaintTimer = setTimeout(() => (byId("complaint").hidden = true), COMPLAINT_MS);
  }
}

const act = (request) => attempt(() => ask("act", { method: "POST", body: JSON.stringify(request) }));

async function follow() {
  try {
    frame = await askFrame(chosen);
  } catch (error) {
    const refused = error instanceof Refusal;
    const [headline, line] = refused ? ["No access", error.message] : ["Connection lost", LOST];
    showStatus({ phase: "lost", tone: "unknown", headline, line });
    if (!refused) setTimeout(follow, RETRY_MS);
    return redraw();
  }
  showStatus(frame.status);
  if (frame.status.phase !== "ended") setTimeout(follow, EVERY_MS);
  else byId("span").disabled = true;
  choose(chosen);
}

function redraw() {
  if (frame?.map) showMarket(frame, map);
}

// What is typed goes to the run as it stands. Boxes are emptied, since they are no readout.
for (const form of document.querySelectorAll("form[data-action]")) {
  form.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    act({ action: form.dataset.action, ...Object.fromEntries(new FormData(form)) });
    for (const box of form.querySelectorAll("input:not([type=hidden])")) box.value = "";
  });
}
for (const action of ["finish", "stop"]) byId(action).addEventListener("click", () => act({ action }));
for (const action of ["crash", "restart"]) {
  byId(action).addEventListener("click", ({ detail: clicks }) => {
    if (clicks < 2) act({ action, node: byId("node").dataset.id });
  });
}
for (const tiles of document.querySelectorAll(".tiles")) {
  tiles.addEventListener("click", ({ target }) => choose(target.dataset.id ?? chosen));
}
byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(async () => choose(await find(byId("name").value.trim())));
});
addEventListener("resize", redraw);
addEventListener("hashchange", () => location.reload());
follow();
