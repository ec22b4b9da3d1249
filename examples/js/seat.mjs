// What a handset and a provider do alike: join, keep time, follow changes, and report.
// It plays on a free clock, without keys, and leaves loss and delay to the relay.
import { randomBytes } from "node:crypto";
import { decode, encode } from "@msgpack/msgpack";

const { BANDMARKET_BROKER = "tcp://127.0.0.1:5555", BANDMARKET_ROOM = "main" } = process.env;
const index = process.env.BANDMARKET_INDEX ? Number(process.env.BANDMARKET_INDEX) : null;
const prefix = `bandmarket/${BANDMARKET_ROOM}/`;
const token = randomBytes(6).toString("hex");
const now = () => performance.now() / 1000;

export const sum = (items, of) => items.reduce((total, item) => total + of(item), 0);

async function connect(url, receive) {
  if (url.protocol === "mqtt:") {
    const client = (await import("mqtt")).connect(url.href, { queueQoSZero: false });
    client.on("connect", () => client.stream.setNoDelay()).on("message", receive);
    return { listen: (topic) => client.subscribe(topic), send: client.publish.bind(client) };
  }
  const { Publisher, Subscriber } = await import("zeromq");
  const [out, into] = [new Publisher({ sendTimeout: 0 }), new Subscriber()];
  const port = Number(url.port || 5555);
  out.connect(`tcp://${url.hostname}:${port}`);
  into.connect(`tcp://${url.hostname}:${port + 1}`);
  (async () => {
    for await (const [frame] of into) {
      const zero = frame.indexOf(0);
      receive(frame.toString("utf8", 0, zero), frame.subarray(zero + 1));
    }
  })();
  const send = (topic, payload) => out.send(Buffer.concat([Buffer.from(`${topic}\0`), payload]));
  return { listen: (topic) => into.subscribe(`${topic}\0`), send };
}

function end(status, words) {
  console.log(words);
  setTimeout(() => process.exit(status), 100); // lets a last report leave
}

// `Node` is made from the welcome, again at each restart. `Node.rules` has the rules that it knows.
export async function takeSeat(role, Node) {
  if (process.env.BANDMARKET_KEYS) return end(2, "this example cannot use keys");
  let welcome, node, conditions, links, origin, step, subscribed = false, heardAt = now();
  let round, sequence, sent = 0, delivered = 0, rounds = [];
  const changes = [];
  const line = await connect(new URL(BANDMARKET_BROKER), (topic, payload) => {
    let message;
    try { message = decode(payload); } catch { return; }
    if (topic === welcome?.relayed) hear(message);
    else if (topic.includes("/probe/")) subscribed = true;
    else if (message?.version === 1) obey(message);
  });
  const send = (topic, message) => line.send(prefix + topic, Buffer.from(encode(message)));
  const report = (type, fields) => send("report", { version: 1, type, token, ...fields });

  function start() {
    const unheard = { stamp: -1, sequence: 0, echo: 0, silence: Infinity };
    links = welcome.brief.peer.map((peer) => ({ peer, ...unheard }));
    node = new Node(welcome, conditions, links);
  }

  function obey(command) {
    heardAt = now();
    if (command.type === "stop") end(0, `the run has ended: ${command.reason}`);
    if (command.type === "refuse") end(2, `turned away: ${command.reason}`);
    if (command.type === "welcome" && !welcome) {
      const { algorithm, options, whole_ticks } = command.terms;
      if (!Node.rules[algorithm] || Object.keys(options).length || whole_ticks) {
        const error = `it plays ${Object.keys(Node.rules).join(" or ")}, with no option or lockstep`;
        report("failed", { error, rule: true });
        return end(2, error);
      }
      [welcome, step, conditions] = [command, command.step, command.brief.conditions];
      start();
      line.listen(welcome.relayed);
      line.listen(`${prefix}probe/${token}`); // its echo proves the subscription before it
    }
    if (command.type === "orders" && welcome) {
      for (const [number, due, news] of command.steps) {
        if (number > step) changes.push({ due, news });
        step = Math.max(step, number);
      }
      if (origin !== undefined) return;
      origin = now() - command.clock * welcome.terms.tick_s;
      round = sequence = Math.floor(command.clock);
      if (role === "provider") speak();
      wait();
    }
  }

  function hear(message) {
    if (!Array.isArray(message) || message[0] !== 1 || message[1] !== welcome.run) return;
    const [, , sender, sequence, incarnation, echo, ...values] = message;
    const link = links.find(({ peer }) => peer === sender);
    const stamp = incarnation * 2 ** 32 + sequence;
    delivered += 1;
    if (link && stamp > link.stamp) Object.assign(link, { stamp, sequence, echo, values, silence: 0 });
  }

  function speak() {
    const head = [1, welcome.run, welcome.brief.nodes[0], sequence, conditions.incarnation[0]];
    for (const [topic, receivers, ...rest] of node.messages()) {
      send(topic, [...head, ...rest]);
      sent += receivers;
    }
  }

  function wait() {
    const phase = role === "user" ? 0.5 : 0; // so that an answer need not race the next tick
    setTimeout(tick, 1000 * (origin + (round + 1 + phase) * welcome.terms.tick_s - now()));
  }

  function tick() {
    round = Math.max(round + 1, Math.floor((now() - origin) / welcome.terms.tick_s));
    while (changes[0]?.due <= round) {
      const life = conditions.incarnation[0];
      Object.assign(conditions, changes.shift().news);
      if (conditions.incarnation[0] > life) start();
    }
    const [present] = conditions.present;
    if (present && !conditions.paused[0]) {
      for (const link of links) link.live = link.silence <= welcome.terms.lease;
      if (!conditions.stuck[0]) node.step(sequence);
      for (const link of links) link.silence += 1;
      sequence += 1;
      speak();
    }
    const held = node.held().map((value) => (present ? value : 0));
    const entry = [round, held, [false], [sent, delivered, 0, 0, ...node.lags]];
    if (role === "provider" && welcome.can?.includes("heard"))
      entry.push(links.map((link) => (link.live ? link.values[0] : 0)));
    rounds.push(entry);
    sent = delivered = 0;
    if (rounds.length * welcome.terms.tick_s >= 0.2) report("state", { step, rounds: rounds.splice(0) });
    wait();
  }

  line.listen(`${prefix}command/${token}`);
  setInterval(() => {
    if (now() - heardAt > 120) end(3, "no word from an orchestrator for 120 s");
    else if (!welcome) report("hello", { role, index, relay: true, can: ["heard"] });
    else if (!subscribed) send(`probe/${token}`, 0);
    else if (origin === undefined) report("ready");
  }, 250);
}
