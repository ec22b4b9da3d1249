// One user of a market, written from docs/protocol.md.
//
//   npm install --prefix examples/js
//   bandmarket run --loss 0.3 --node "user:0=node examples/js/handset.mjs"
import { sum, takeSeat } from "./seat.mjs";

const TINY = 1e-100;

class Handset {
  // Each rule's step is given the links with a live price. It sets `demand` and `extras` on them.
  static rules = {
    "primal-dual"(links, rate) {
      const { slope, level } = this.margin(links, rate);
      for (const link of links) {
        const [worth, price] = [link.channel * slope, link.values[0]];
        link.gap = (worth - price) / (Math.max(worth, price) + TINY);
      }
      const moving = links.filter(({ demand, gap }) => demand > 0 || gap > 0);
      const rateReach = sum(moving, ({ channel, values: [, reach] }) => channel * reach);
      const caution = 1 + (rateReach * Math.max(this.alpha, 0.5)) / level;
      for (const link of links) {
        link.demand = Math.max(link.demand + (link.values[1] * link.gap) / caution, 0);
      }
    },

    bids(links) {
      for (const link of links) link.demand = link.extras[0] / (link.values[0] + TINY);
      const { slope, level } = this.margin(links, sum(links, (l) => l.channel * l.demand));
      for (const link of links) {
        const [[price, offered, pace], [bid]] = [link.values, link.extras];
        const gain = Math.min((link.channel * slope) / (price + TINY) - 1, 2);
        const stake = Math.min(offered, 0.25 * slope * level);
        const share = pace / Math.max(this.alpha, 1) / (1 + 0.25 * link.silence);
        link.extras = [Math.max(bid + share * gain * (bid + stake), 0)];
      }
    },
  };

  lags = [0, 0]; // only a provider reports these

  constructor({ terms, brief }, conditions, links) {
    const { weight: [weight], alpha: [alpha], shift: [shift] } = brief.utility;
    Object.assign(this, { conditions, links, weight, alpha, shift, working: 1 });
    this.rule = Handset.rules[terms.algorithm];
    this.nothing = { demand: 0, extras: terms.algorithm === "bids" ? [0] : [] };
    for (const link of links) Object.assign(link, this.nothing);
  }

  // The utility's slope is taken at a working rate, which follows the rate but never falls to 0.
  margin(links, rate) {
    if (links.length) this.working = Math.max(rate, 0.25 * this.working + TINY);
    const level = this.working + this.shift;
    return { slope: this.weight * level ** -this.alpha, level };
  }

  step() {
    this.links.forEach((link, k) => (link.channel = this.conditions.channel[k]));
    const open = (link) => link.live && link.channel > 0;
    this.rule(this.links.filter(open), sum(this.links, (link) => link.channel * link.demand));
    for (const link of this.links) if (!open(link)) Object.assign(link, this.nothing);
  }

  held() {
    return this.links.map(({ demand }) => demand * this.conditions.inflation[0]);
  }

  // Each is [topic, receivers, echo, value, ...extras].
  messages() {
    const [inflation] = this.conditions.inflation;
    return this.links
      .filter((_, k) => this.conditions.channel[k] > 0)
      .map(({ peer, sequence, demand, extras }) => {
        const amounts = [demand, ...extras].map((amount) => amount * inflation);
        return [`demand/${peer}`, 1, sequence, ...amounts];
      });
  }
}

takeSeat("user", Handset);
