// The loss and latency controls. They follow the run until they are touched, and send only what
// was touched, so that links with settings of their own keep the rest.

import { byId } from "./look.js";

const UNITS = { loss: "%", latency: "ms" };
const SLIDER_TICKS = 10;
const touched = new Set();

export function wireNetwork(act) {
  for (const key of Object.keys(UNITS)) {
    const pair = [byId(key), byId(`${key}-slider`)];
    pair.forEach((input, k) => {
      input.addEventListener("input", () => {
        pair[1 - k].value = input.value;
        touched.add(key);
        byId("apply").disabled = false;
      });
    });
  }
  byId("network").addEventListener("submit", async (event) => {
    event.preventDefault();
    const settings = [...touched].map((key) => [key, `${byId(key).valueAsNumber}${UNITS[key]}`]);
    if (await act({ action: "network", ...Object.fromEntries(settings) })) {
      touched.clear();
      byId("apply").disabled = true;
    }
  });
}

export function showNetwork(network) {
  byId("latency-slider").max = Math.max(SLIDER_TICKS * network.tick, network.latency);
  for (const key of Object.keys(UNITS)) {
    for (const input of [byId(key), byId(`${key}-slider`)]) {
      if (!touched.has(key) && input !== document.activeElement) input.value = network[key];
    }
  }
}
