// Places the map's names so that none covers another, or a node, however the nodes stand.

import { find, svg } from "./dom.js";

const NODE_RADIUS = 4.5;
const RINGS = 12; // of spots around a node, each one line further out
const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];
const SMALLEST_EM = 3.9; // in the map's units; on a small screen the letters keep their size instead
const RULER_PX = 100;

const ruler = document.createElement("canvas").getContext("2d");

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth && Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight;

function within(box, view) {
  const sideways = box.x - box.halfWidth >= view.x && box.x + box.halfWidth <= view.x + view.width;
  return sideways && box.y - box.halfHeight >= view.y && box.y + box.halfHeight <= view.y + view.height;
}

// A node's name may stand anywhere around it. Any other label has one spot, and gives way if that is taken.
function* spotsFor({ at: [x, y], ofNode }, size) {
  if (!ofNode) {
    yield { x, y, ...size, ring: 0 };
    return;
  }
  for (let ring = 0; ring < RINGS; ring++) {
    const gap = NODE_RADIUS + 0.1 + 2 * ring * size.halfHeight;
    for (const [right, down] of SIDES) {
      yield { x: x + right * (gap + size.halfWidth), y: y + down * (gap + size.halfHeight), ...size, ring };
    }
  }
}

// The size of the map's letters, in its own units.
export function mapEm() {
  const smallestPx = 0.8 * parseFloat(getComputedStyle(document.body).fontSize);
  return Math.max(SMALLEST_EM, smallestPx / find("#map").getScreenCTM().a);
}

// Each label has a `text`, a point `at`, and perhaps a `kind`. The earlier ones choose first.
export function showLabels(labels) {
  const em = mapEm();
  const view = find("#map").viewBox.baseVal;
  ruler.font = `600 ${RULER_PX}px ${getComputedStyle(document.body).fontFamily}`;
  const taken = labels
    .filter((label) => label.ofNode)
    .map(({ at: [x, y] }) => ({ x, y, halfWidth: NODE_RADIUS, halfHeight: NODE_RADIUS }));
  const isFree = (box) => within(box, view) && !taken.some((other) => overlap(box, other));
  const parts = [];
  for (const label of labels) {
    const widthEm = ruler.measureText(label.text).width / RULER_PX;
    const size = { halfWidth: em * (widthEm / 2 + 0.1), halfHeight: 0.6 * em };
    const spot = [...spotsFor(label, size)].find(isFree);
    if (!spot) continue;
    taken.push(spot);
    if (spot.ring) parts.unshift(svg("path", { d: `M${label.at}L${spot.x} ${spot.y}` }));
    parts.push(svg("text", { x: spot.x, y: spot.y, "font-size": em, class: label.kind ?? "name" }, label.text));
  }
  find("#labels").replaceChildren(...parts);
}
