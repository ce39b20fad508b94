// Places on the map. The relay is at the origin, 90 degrees points up, and `map.radius_m` is 100 units.

export const EDGE = 100;

const SAME_ANGLE_DEG = 0.5;

const radians = (degrees) => (degrees * Math.PI) / 180;

export const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);

export const point = (degrees, r) => [r * Math.cos(radians(degrees)), -r * Math.sin(radians(degrees))];

export const polar = ([x, y]) => [(Math.atan2(-y, x) * 180) / Math.PI, Math.hypot(x, y)];

export const units = (metres, map) => (EDGE * metres) / map.radius_m;

export function radiusOf(node, map) {
  const r = units(node.distance_m, map);
  return map.walls_m ? r : Math.min(r, EDGE);
}

export const pointOf = (node, map) => point(node.angle_deg, radiusOf(node, map));

// The rectangle that a room takes, or the square around the disc of free space.
export function floorOf(map) {
  if (!map.walls_m) return { x: -EDGE, y: -EDGE, width: 2 * EDGE, height: 2 * EDGE };
  const [left, bottom, right, top] = map.walls_m.map((metres) => units(metres, map));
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

export function isInGuardZone(node, { map, nodes }) {
  const [[x, y], [receiverX, receiverY]] = [pointOf(node, map), pointOf(nodes[0], map)];
  if (Math.hypot(x - receiverX, y - receiverY) < units(map.guard_radius_m ?? 0, map)) return true;
  return map.guard_deg.some(([first, last]) => Math.abs(wrapped(node.angle_deg - (first + last) / 2)) < (last - first) / 2);
}
