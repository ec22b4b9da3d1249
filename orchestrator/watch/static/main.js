// Asks the run for frames, one at a time, and sends it what the user does.
// When frames stop coming the banner says so: it never goes on showing an old state as the present.

import { byId, write } from "./look.js";
import { MarketMap } from "./map.js";
import { showNetwork, wireNetwork } from "./network.js";
import { showMarket, showStatus } from "./show.js";

const EVERY_MS = 250;
const RETRY_MS = 3000;
const PATIENCE_MS = 15000;
const COMPLAINT_MS = 8000;

class Refusal extends Error {}

let chosen = null;
let frame = null;
let complaintTimer;
const map = new MarketMap(byId("map"), choose);

// The panel takes no clicks until it shows the chosen node, so that they cannot hit another.
function choose(id) {
  chosen = id;
  byId("node").inert = frame?.node?.id !== chosen;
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

// Whether `work` succeeded. If not, the user is told why.
async function attempt(work) {
  clearTimeout(complaintTimer);
  byId("complaint").hidden = true;
  try {
    await work();
    return true;
  } catch (error) {
    write(byId("complaint"), error instanceof Refusal ? error.message : "the run does not answer");
    byId("complaint").hidden = false;
    complaintTimer = setTimeout(() => (byId("complaint").hidden = true), COMPLAINT_MS);
    return false;
  }
}

const act = (request) => attempt(() => ask("act", { method: "POST", body: JSON.stringify(request) }));

async function follow() {
  try {
    frame = await askFrame(chosen);
  } catch (error) {
    const refused = error instanceof Refusal;
    const lost = "The run has ended or cannot be reached. Its terminal and its folder have the verdict.";
    const [headline, line] = refused ? ["No access", error.message] : ["Connection lost", lost];
    showStatus({ phase: "lost", tone: "unknown", headline, line });
    if (!refused) setTimeout(follow, RETRY_MS);
    return;
  }
  showStatus(frame.status);
  if (frame.status.phase !== "ended") setTimeout(follow, EVERY_MS);
  else byId("span").disabled = byId("name").disabled = true;
  redraw();
}

function redraw() {
  if (!frame?.map) return;
  showMarket(frame, map);
  showNetwork(frame.network);
  choose(chosen);
}

wireNetwork(act);
for (const action of ["finish", "stop"]) byId(action).addEventListener("click", () => act({ action }));
for (const action of ["crash", "restart"]) {
  byId(action).addEventListener("click", () => act({ action, node: byId("node").dataset.id }));
}
for (const tiles of document.querySelectorAll(".tiles")) {
  tiles.addEventListener("click", ({ target }) => choose(target.dataset.id ?? chosen));
}
byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(async () => choose((await askFrame(byId("name").value.trim())).node?.id));
});
addEventListener("resize", redraw);
addEventListener("hashchange", () => location.reload());
follow();
