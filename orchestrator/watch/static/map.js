// The map, on a canvas: providers are triangles, sectors wedges, small cells squares, users dots,
// purchases lines, and a node that is down a red cross. One that is away is not drawn. A click picks
// the nearest node.

const MARGIN_PX = 22;
const REACH_PX = 14;
const WEDGE = (65 / 180) * Math.PI;

export class MarketMap {
  constructor(canvas, pick) {
    Object.assign(this, { canvas, nodes: [] });
    canvas.addEventListener("click", (event) => {
      const node = this.nearest(event);
      pick(node ? node.id : null);
    });
    canvas.addEventListener("pointermove", (event) => {
      const node = this.nearest(event);
      canvas.style.cursor = node ? "pointer" : "";
      canvas.title = node ? (node.name ?? node.id) : "";
    });
  }

  nearest({ offsetX, offsetY }) {
    let [best, reach] = [null, REACH_PX];
    for (const node of this.nodes) {
      const away = Math.hypot(node.x - offsetX, node.y - offsetY) - node.size;
      if (away < reach) [best, reach] = [node, away];
    }
    return best;
  }

  // `names` maps ids to names; `colour` gives a provider's colour from its index.
  draw(map, names, chosen, colour) {
    const side = this.canvas.clientWidth;
    this.canvas.width = this.canvas.height = Math.round(side * devicePixelRatio);
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const place = (role, largest, smallest) => {
      const { index, xy, down, away, labels = [], small = [], azimuth = [] } = map[role];
      const size = Math.min(Math.max(side / 7 / Math.sqrt(index.length), smallest), largest);
      const nodes = index.map((own, k) => ({
        id: `${role}:${own}`,
        name: names.get(`${role}:${own}`),
        label: labels[k] ?? String(own),
        x: MARGIN_PX + xy[2 * k] * (side - 2 * MARGIN_PX),
        y: side - MARGIN_PX - xy[2 * k + 1] * (side - 2 * MARGIN_PX),
        colour: role === "provider" ? colour(own) : "#b6c2d2",
        size,
      }));
      for (const k of down) nodes[k].down = true;
      for (const k of away) nodes[k].away = true;
      for (const k of small) Object.assign(nodes[k], { small: true, size: 0.6 * size });
      azimuth.forEach((degrees, k) => degrees === null || aim(nodes[k], degrees));
      return nodes;
    };
    const [users, providers] = [place("user", 4, 1.3), place("provider", 9, 3)];
    const shown = users.filter((user) => !user.away);
    this.nodes = [...providers, ...shown];

    pen.globalAlpha = 0.55;
    map.purchases.share.forEach((share, k) => {
      const [user, provider] = [users[map.purchases.user[k]], providers[map.purchases.provider[k]]];
      user.colour = provider.colour; // the largest purchase comes last
      stroke(pen, provider.colour, 0.6 + 0.6 * provider.size * share, [user, provider]);
    });
    pen.globalAlpha = 1;
    for (const user of shown) (user.down ? cross : dot)(pen, user);
    for (const provider of providers) shapeOf(provider)(pen, provider);
    if (providers.length <= 20) label(pen, providers, side);
    const node = this.nodes.find((one) => one.id === chosen);
    if (node) {
      pen.beginPath();
      pen.arc(node.x, node.y, node.size + 5, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: "#1e293b", lineWidth: 1.5 }).stroke();
    }
  }
}

// A sector stands a little way out from its mast, so that each of a mast's can be picked.
function aim(node, degrees) {
  const [facing, mast] = [((degrees - 90) / 180) * Math.PI, { x: node.x, y: node.y }];
  const [x, y] = [mast.x + node.size * Math.cos(facing), mast.y + node.size * Math.sin(facing)];
  Object.assign(node, { facing, mast, x, y });
}

function shapeOf({ down, mast, small }) {
  if (down) return cross;
  if (mast) return wedge;
  return small ? square : triangle;
}

function stroke(pen, strokeStyle, lineWidth, points) {
  pen.beginPath();
  for (const { x, y } of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

function dot(pen, { x, y, size, colour }) {
  pen.beginPath();
  pen.arc(x, y, size, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: colour }).fill();
}

function polygon(corners) {
  return (pen, { x, y, size, colour }) => {
    stroke(pen, "#1e293b", 1, corners.map(([u, v]) => ({ x: x + u * size, y: y + v * size })));
    Object.assign(pen, { fillStyle: colour }).fill();
  };
}

const triangle = polygon([[0, -1], [1, 0.8], [-1, 0.8], [0, -1]]);
const square = polygon([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]);

function wedge(pen, { mast, facing, size, colour }) {
  pen.beginPath();
  pen.moveTo(mast.x, mast.y);
  pen.arc(mast.x, mast.y, 2 * size, facing - WEDGE / 2, facing + WEDGE / 2);
  pen.closePath();
  Object.assign(pen, { strokeStyle: "#1e293b", lineWidth: 1, fillStyle: colour }).stroke();
  pen.fill();
}

function cross(pen, { x, y, size }) {
  const arm = Math.max(0.8 * size, 4);
  for (const rise of [arm, -arm]) {
    stroke(pen, "#b91c1c", 2.5, [{ x: x - arm, y: y - rise }, { x: x + arm, y: y + rise }]);
  }
}

// Above each provider, or else below it; a name with no room shows on hovering.
function label(pen, providers, side) {
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", lineJoin: "round" });
  Object.assign(pen, { textBaseline: "middle", fillStyle: "#1e293b", strokeStyle: "#fff", lineWidth: 3 });
  const taken = providers.map(({ x, y, size }) => ({ x, y, half: size }));
  for (const provider of providers) {
    const text = provider.label;
    const half = pen.measureText(text).width / 2;
    const x = Math.min(Math.max(provider.x, half), side - half);
    const free = (y) => !taken.some((t) => Math.abs(t.x - x) < t.half + half && Math.abs(t.y - y) < 13);
    const y = [provider.y - 16, provider.y + 16].find(free);
    if (y === undefined) continue;
    taken.push({ x, y, half });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }
}
