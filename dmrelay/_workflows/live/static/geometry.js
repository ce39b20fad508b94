// Places on the map. The relay is at the origin, 90 degrees points up, and `map.radius_m` is 100 units.

export const EDGE = 100;

const SAME_ANGLE_DEG = 0.5;

const radians = (degrees) => (degrees * Math.PI) / 180;

export const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);

export const point = (degrees, r) => [r * Math.cos(radians(degrees)), -r * Math.sin(radians(degrees))];

export const polar = ([x, y]) => [(Math.atan2(-y, x) * 180) / Math.PI, Math.hypot(x, y)];

export const units = (metres, map) => (EDGE * metres) / map.radius_m;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// A node that stands beyond the map is drawn at its edge.
export function pointOf(node, map) {
  const r = units(node.distance_m, map);
  if (!map.floor_m) return point(node.angle_deg, Math.min(r, EDGE));
  return ontoFloor(point(node.angle_deg, r), map, 0);
}

export const radiusOf = (node, map) => Math.hypot(...pointOf(node, map));

export function ontoFloor([x, y], map, margin) {
  const floor = floorOf(map);
  return [
    clamp(x, floor.x + margin, floor.x + floor.width - margin),
    clamp(y, floor.y + margin, floor.y + floor.height - margin),
  ];
}

// The rectangle that a room takes, or the square around the disc of free space.
export function floorOf(map) {
  if (!map.floor_m) return { x: -EDGE, y: -EDGE, width: 2 * EDGE, height: 2 * EDGE };
  const [left, bottom, right, top] = map.floor_m.map((metres) => units(metres, map));
  return { x: left, y: -top, width: right - left, height: top - bottom };
}

export function arc(first, last, r) {
  const through = (degrees) => `A${r} ${r} 0 0 0 ${point(degrees, r)}`;
  return `${point(first, r)}${through((first + last) / 2)}${through(last)}`;
}

export function standsWith(probe, node, reachDeg = 0) {
  const apartDeg = Math.abs(wrapped(probe.angle_deg - node.angle_deg));
  return probe.distance_m === node.distance_m && apartDeg <= reachDeg + SAME_ANGLE_DEG;
}

// A probe of a bench that stands for none of the scenario's nodes.
export const isSpare = (probe) => probe.name.startsWith("probe");

export const hasProbe = (node, { probes }) =>
  probes.some((probe) => probe.name === node.name || standsWith(probe, node, node.max_error_deg));

// What must stay empty around the receiver and around the relay.
export function zoneCircles({ map, nodes }) {
  const [cx, cy] = pointOf(nodes[0], map);
  const circles = [
    { cx, cy, r: units(map.guard_radius_m ?? 0, map) },
    { cx: 0, cy: 0, r: units(map.empty_radius_m ?? 0, map) },
  ];
  return circles.filter(({ r }) => r > 0);
}

export function isInGuardZone(node, state) {
  const [x, y] = pointOf(node, state.map);
  const inCircle = ({ cx, cy, r }) => Math.hypot(x - cx, y - cy) < r;
  const inWedge = ([first, last]) => Math.abs(wrapped(node.angle_deg - (first + last) / 2)) < (last - first) / 2;
  return zoneCircles(state).some(inCircle) || state.map.guard_deg.some(inWedge);
}
