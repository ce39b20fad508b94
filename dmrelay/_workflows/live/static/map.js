// The map: a disc of free space or the floor of a room, with the message, the noise and the zones on it.

import { find, findAll, fixed, rounded, setAttributes, setText, svg } from "./dom.js";
import { arc, EDGE, floorOf, point, pointOf, radiusOf, units, zoneCircles } from "./geometry.js";
import { mapEm, showLabels } from "./labels.js";
import { showMarkers } from "./markers.js";

const AN_SHADES = 9;
const MOST_DOTS = 16;
const DISC_MARGIN = 18; // for the angles around it
const ROOM_MARGIN = 3;

// A closed path through evenly spaced directions, each with its share of the map's radius.
function outline(shares) {
  const corners = shares.map((share, n) => point((360 * n) / shares.length, EDGE * share));
  return `M${corners.flat().map((value) => value.toFixed(1))}z`;
}

// Each of the next four functions draws one layer, and returns its labels.

function drawFreeSpace(state) {
  const { map } = state;
  find("#an-outline").setAttribute("d", outline(map.an));
  find("#readable").setAttribute("d", outline(map.readable));

  const decade = 10 ** Math.floor(Math.log10(map.radius_m / 2));
  const stepM = [5, 2, 1].map((digit) => digit * decade).find((step) => step <= map.radius_m / 2);
  const lines = [svg("circle", { r: EDGE })];
  const labels = [];
  for (let ring = 1; ring * stepM < 0.97 * map.radius_m; ring++) {
    const r = units(ring * stepM, map);
    lines.push(svg("circle", { r }));
    labels.push({ text: `${rounded(ring * stepM, 3)} m`, at: point(200, r), kind: "ring" });
  }
  const outside = EDGE + 1.5 * mapEm();
  for (let degrees = -150; degrees <= 180; degrees += 30) {
    lines.push(svg("path", { d: `M0 0L${point(degrees, EDGE)}` }));
    labels.push({ text: `${fixed(degrees, 0)}°`, at: point(degrees, outside), kind: "scale" });
  }
  find("#grid").replaceChildren(...lines);
  return labels;
}

function drawRoom({ map }) {
  const floor = floorOf(map);
  for (const layer of findAll("#room rect, mask image")) setAttributes(layer, floor);
  find("#an-mask image").setAttribute("href", map.an);
  find("#readable-mask image").setAttribute("href", map.readable);
  find("#grid").replaceChildren();
  const [left, bottom, right, top] = map.floor_m;
  const text = `${rounded(right - left, 2)} by ${rounded(top - bottom, 2)} m`;
  return [{ text, at: [floor.x + floor.width / 2, floor.y + mapEm()], kind: "ring" }];
}

function drawRelay({ elements, nodes }) {
  const dots = Math.min(elements, MOST_DOTS);
  const width = 1.7 * dots + 1.5;
  find("#relay").replaceChildren(
    svg("rect", { x: -width / 2, y: -1.6, width, height: 3.2, rx: 1.6 }),
    ...Array.from({ length: dots }, (_, n) => svg("circle", { cx: 1.7 * (n - (dots - 1) / 2), r: 0.55 })),
  );
  const text = nodes.some((node) => node.role === "source") ? "Relay" : "Array";
  return [{ text, at: [0, 0], ofNode: true }];
}

function drawZones(state) {
  const { map, nodes } = state;
  const shapes = zoneCircles(state).map((circle) => svg("circle", { class: "guard", ...circle }));
  for (const [first, last] of map.guard_deg) {
    shapes.push(svg("path", { class: "guard", d: `M0 0L${arc(first, last, EDGE)}z` }));
  }
  for (const [first, last] of map.known_deg ?? []) {
    shapes.push(svg("path", { class: "known", d: `M${arc(first, last, EDGE)}` }));
  }
  for (const node of nodes.filter((node) => node.role === "eavesdropper" && node.max_error_deg)) {
    const first = node.angle_deg - node.max_error_deg;
    const last = node.angle_deg + node.max_error_deg;
    shapes.push(svg("path", { class: "sector", d: `M${arc(first, last, radiusOf(node, map))}` }));
  }
  find("#zones").replaceChildren(...shapes);
  return map.guard_deg.map(([first, last], n) => ({
    text: n ? "Mirror image" : "Guard zone",
    at: point((first + last) / 2, 0.92 * EDGE),
  }));
}

function drawBearing({ map, probes, tracked_deg, tracked_m }) {
  const end = pointOf({ angle_deg: tracked_deg, distance_m: tracked_m }, map);
  find("#bearing").setAttribute("d", probes[0].locked ? `M0 0L${end}` : "");
}

function whatTheMapShows({ map, stopped }) {
  if (stopped) return "Nowhere, since no message is sent";
  if (map.rows) return `Computed for the nearest of the table's ${map.rows.toLocaleString("en")} places`;
  if (map.floor_m) return "Computed for this room and its echoes";
  return map.known_deg ? "Computed for the measured array" : "Computed for an ideal array";
}

function showCaptions(state) {
  const { map } = state;
  setText(find("#map-note"), whatTheMapShows(state));
  setText(find("#readable-key"), `Readable (BER under ${100 * state.readable_ber} %)`);
  setText(find("#tracked-note"), map.floor_m ? "Receiver stands at" : "Receiver tracked at");
  setText(find("#tracked"), state.probes[0].locked || state.paused ? `${fixed(state.tracked_deg, 1)}°` : "lost");
}

function frame(map) {
  const { x, y, width, height } = floorOf(map);
  const margin = map.floor_m ? ROOM_MARGIN : DISC_MARGIN;
  const view = [x - margin, y - margin, width + 2 * margin, height + 2 * margin];
  find("#map").setAttribute("viewBox", view.join(" "));
}

export function showMap(state, settled) {
  showCaptions(state);
  frame(state.map);
  drawBearing(state);
  const scale = state.map.floor_m ? drawRoom(state) : drawFreeSpace(state);
  showLabels([...showMarkers(state, settled), ...drawRelay(state), ...drawZones(state), ...scale]);
}

// Path loss makes every contour of the AN's power a scaled copy of one outline.
for (let shade = 0; shade < AN_SHADES; shade++) {
  find("#an").append(svg("use", { href: "#an-outline", transform: `scale(${1.25 * 0.8 ** shade})` }));
}
