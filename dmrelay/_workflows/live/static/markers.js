// The nodes' markers on the map, which a pointer, a finger or the keys can move.

import { request } from "./controls.js";
import { capitalised, find, rounded, svg, syncChildren } from "./dom.js";
import {
  clamp, EDGE, hasProbe, isSpare, ontoFloor, point, pointOf, polar, radiusOf, standsWith, wrapped,
} from "./geometry.js";

const NEAREST = 6; // to the relay, in the map's units
const FROM_WALLS = 2;
const MOST_NAMES = 7; // among more nodes, an eavesdropper goes by its number alone
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 2], ArrowDown: [0, -2] };

let map = null;
let dragged = null;

function place(marker, node) {
  marker.node = node;
  marker.setAttribute("transform", `translate(${pointOf(node, map)})`);
  const where = `${node.angle_deg.toFixed(0)} degrees, ${rounded(node.distance_m, 3)} metres`;
  marker.setAttribute("aria-label", `${node.name} at ${where}`);
}

function onTheFloor(degrees, r) {
  if (!map.floor_m) return [wrapped(degrees), clamp(r, NEAREST, EDGE)];
  return polar(ontoFloor(point(degrees, Math.max(r, NEAREST)), map, FROM_WALLS));
}

function move(marker, wantedDeg, wantedR) {
  const [degrees, r] = onTheFloor(wantedDeg, wantedR);
  const angle_deg = Number(degrees.toFixed(1));
  const distance_m = rounded((r * map.radius_m) / EDGE, 3);
  marker.wanted = { ...marker.node, angle_deg, distance_m };
  marker.moved = true;
  place(marker, marker.wanted);
  request({ move: { node: marker.node.name, angle_deg, distance_m } }, marker);
}

function makeMovable(marker) {
  // Inside a drawing, `touch-action` does not stop the browser from taking a drag for a scroll.
  marker.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false });
  marker.addEventListener("pointerdown", (event) => {
    dragged = marker;
    marker.setPointerCapture(event.pointerId);
  });
  marker.addEventListener("lostpointercapture", () => (dragged = null));
  marker.addEventListener("pointermove", (event) => {
    if (!marker.hasPointerCapture(event.pointerId)) return;
    const toMap = find("#map").getScreenCTM().inverse();
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toMap);
    move(marker, ...polar([x, y]));
  });
  marker.addEventListener("blur", () => delete marker.wanted);
  marker.addEventListener("keydown", (event) => {
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const [degrees, outwards] = ARROWS[event.key].map((step) => step * (event.shiftKey ? 5 : 1));
    // On a table a small step lands on the same row again, so the steps add up from where the last one aimed.
    const from = (map.rows && marker.wanted) || marker.node;
    move(marker, from.angle_deg + degrees, radiusOf(from, map) + outwards);
  });
}

function createMarker({ role }) {
  const shapes = [svg("circle", { r: 8 }), svg("use", { href: `#${role}-shape` })];
  const marker = svg("g", { class: role, role: "application", "aria-describedby": "map-help" }, ...shapes);
  makeMovable(marker);
  return marker;
}

// A spare probe has a marker of its own, unless it stands on a listed eavesdropper's spot.
function nodesToMark({ nodes, probes }) {
  const spare = new Set(probes.filter(isSpare));
  const labelled = nodes.map((node) => {
    const guest = [...spare].find((probe) => node.role === "eavesdropper" && standsWith(probe, node));
    spare.delete(guest);
    const name = nodes.length > MOST_NAMES ? node.name.replace("eavesdropper ", "") : node.name;
    return { ...node, label: guest ? `${name} (${guest.name})` : name };
  });
  return [...labelled, ...[...spare].map((probe) => ({ ...probe, label: probe.name }))];
}

// A marker stays where the user put it until the state is `settled`. Returns the markers' labels.
export function showMarkers(state, settled) {
  map = state.map;
  syncChildren(find("#nodes"), nodesToMark(state), createMarker, (marker, node) => {
    if (state.origin === "simulation") marker.setAttribute("tabindex", 0);
    else marker.removeAttribute("tabindex");
    marker.classList.toggle("no-probe", node.role !== "source" && !hasProbe(node, state));
    if (settled && marker !== dragged) marker.moved = false;
    if (!marker.moved) place(marker, node);
  });
  const nodes = [...find("#nodes").children].map((marker) => marker.node);
  return nodes.map((node) => ({ text: capitalised(node.label), at: pointOf(node, map), ofNode: true }));
}
