// One provider of a market, written from docs/protocol.md.
//
//   npm install --prefix examples/js
//   bandmarket run --loss 0.3 --node "provider:0=node examples/js/provider.mjs"
import { sum, takeSeat } from "./seat.mjs";

const TINY = 1e-100;

class Provider {
  // Each rule's step is given the links with a live demand. It sets `price` and `extras`.
  static rules = {
    "primal-dual"(links, capacity) {
      const excess = sum(links, ({ values }) => values[0]) / capacity - 1;
      const customers = links.filter(({ values }) => values[0] > 0);
      this.followLag(customers, () => 1);
      const pace = 1 / (1 + 2 * this.lag);
      const felt = Math.min(excess, 1 + Math.log(Math.max(excess, 1)));
      const [change, sign, size] = [felt - this.felt, Math.sign(felt), Math.abs(felt)];
      const step = 0.25 * this.patience(Math.abs(change) < 1e-9 * size, pace);
      const move = Math.max(pace * size + 1.5 * sign * change, 0.1 * pace * size);
      this.felt = felt;
      this.price = Math.min(Math.max(this.price * Math.exp(step * sign * move), TINY), 1 / TINY);
      const share = (capacity * Math.max(1 + excess, 1)) / (customers.length + 1);
      this.extras = [(4 * share) / (1 + 1.3 * this.lag)];
    },

    bids(links, capacity) {
      const bid = ({ values }) => values[1];
      const [money, bidders] = [sum(links, bid), links.filter((link) => bid(link) > 0)];
      this.followLag(bidders, bid);
      const pace = 1 / (1 + 1.1 * this.lag);
      const lowered = this.price * Math.exp(-0.35 * pace * this.patience(money === 0, pace));
      this.price = Math.max(money > 0 ? money / capacity : lowered, TINY);
      this.extras = [(0.4 * this.price * capacity) / (bidders.length + 1), pace];
    },
  };

  lag = 0; // the running mean of how many prices its customers are behind
  waited = 0; // for how long the market has not answered its price
  felt = 0; // the last excess demand, on a scale that is logarithmic above 1
  lags = [0, 0]; // for the report: the summed lag of the positive demands, and their number

  constructor({ terms, brief }, conditions, links) {
    const [capacity] = conditions.capacity;
    Object.assign(this, { conditions, links, index: brief.nodes[0], price: 1 / capacity });
    this.rule = Provider.rules[terms.algorithm];
    this.extras = terms.algorithm === "bids" ? [0.4, 1] : [0.3 * capacity];
  }

  // A rise counts in full. A fall counts slowly, since a slow customer may come back.
  followLag(links, weight) {
    const total = sum(links, weight);
    const rise = (sum(links, (link) => weight(link) * link.lag) - this.lag * total) / (total + TINY);
    this.lag += 0.1 * Math.max(rise, rise / (1 + 0.3 * this.lag));
  }

  // A step that the market does not answer fades, so that an outage cannot run the price away.
  patience(unanswered, pace) {
    this.waited = unanswered ? this.waited + pace : 0;
    return 1 / (1 + this.waited / 30);
  }

  step(sequence) {
    const live = this.links.filter((link) => link.live);
    for (const link of live) link.lag = Math.max(sequence - link.echo, 0);
    const buying = live.filter(({ values }) => values[0] > 0);
    this.lags = [sum(buying, ({ lag }) => lag), buying.length];
    this.rule(live, this.conditions.capacity[0]);
  }

  held() {
    return [this.links.length ? this.price : 0];
  }

  // Each is [topic, receivers, echo, value, ...extras].
  messages() {
    const price = [`price/${this.index}`, this.links.length, 0, this.price, ...this.extras];
    return this.links.length ? [price] : [];
  }
}

takeSeat("provider", Provider);
