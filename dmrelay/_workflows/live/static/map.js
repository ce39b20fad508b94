// The map. The relay is at the origin, the edge at a radius of 100, and 90 degrees points up.

import { request } from "./controls.js";
import { capitalised, find, fixed, setText, svg, syncChildren } from "./dom.js";

const EDGE = 100;
const NEAREST = 6;
const AN_SHADES = 9;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 2], ArrowDown: [0, -2] };

let radiusM = null;
let held = null; // the node under the pointer or the keys, which shows where the user put it

const radians = (degrees) => (degrees * Math.PI) / 180;
const point = (degrees, r) => [r * Math.cos(radians(degrees)), -r * Math.sin(radians(degrees))];
const radiusOf = (node) => Math.min((EDGE * node.distance_m) / radiusM, EDGE);

const outline = (shares) =>
  `M${shares.map((share, n) => point((360 * n) / shares.length, EDGE * share).map((v) => v.toFixed(1)))}z`;

function arc(first, last, r) {
  const through = (degrees) => `A${r} ${r} 0 0 0 ${point(degrees, r)}`;
  return `${point(first, r)}${through((first + last) / 2)}${through(last)}`;
}

function label(text, degrees, r, attributes = {}) {
  const [x, y] = point(degrees, r);
  return svg("text", { x, y, ...attributes }, text);
}

function drawGrid() {
  const decade = 10 ** Math.floor(Math.log10(radiusM / 2));
  const stepM = [5, 2, 1].map((digit) => digit * decade).find((step) => step <= radiusM / 2);
  const parts = [svg("circle", { r: EDGE })];
  for (let ring = 1; ring * stepM < 0.97 * radiusM; ring++) {
    const r = (EDGE * ring * stepM) / radiusM;
    parts.push(svg("circle", { r }), label(`${+(ring * stepM).toPrecision(3)} m`, 200, r, { class: "ring" }));
  }
  for (let degrees = -150; degrees <= 180; degrees += 30) {
    parts.push(svg("path", { d: `M0 0L${point(degrees, EDGE)}` }));
    parts.push(label(`${fixed(degrees, 0)}°`, degrees, EDGE + 5.5));
  }
  find("#grid").replaceChildren(...parts);
}

function drawRelay(elements) {
  const dots = Math.min(elements, 16);
  const width = 1.7 * dots + 1.5;
  find("#relay").replaceChildren(
    svg("rect", { x: -width / 2, y: -1.6, width, height: 3.2, rx: 1.6 }),
    ...Array.from({ length: dots }, (_, n) => svg("circle", { cx: 1.7 * (n - (dots - 1) / 2), r: 0.55 })),
    svg("text", { x: -width / 2 - 8, y: 0 }, "Relay"),
  );
}

function drawZones({ map, nodes }) {
  const wedges = map.guard_deg.flatMap(([first, last], n) => [
    svg("path", { class: "guard", d: `M0 0L${arc(first, last, EDGE)}z` }),
    label(n ? "Mirror image" : "Guard zone", (first + last) / 2, 0.92 * EDGE),
  ]);
  const known = (map.known_deg ?? []).map(([first, last]) =>
    svg("path", { class: "known", d: `M${arc(first, last, EDGE)}` }),
  );
  const sectors = nodes
    .filter((node) => node.role === "eavesdropper" && node.max_error_deg)
    .map((node) => {
      const [centre, half] = [node.angle_deg, node.max_error_deg];
      return svg("path", { class: "sector", d: `M${arc(centre - half, centre + half, radiusOf(node))}` });
    });
  find("#zones").replaceChildren(...wedges, ...known, ...sectors);
}

function place(marker, node) {
  marker.node = node;
  marker.setAttribute("transform", `translate(${point(node.angle_deg, radiusOf(node))})`);
  const where = `${node.angle_deg.toFixed(0)} degrees, ${+node.distance_m.toPrecision(3)} metres`;
  marker.setAttribute("aria-label", `${node.name} at ${where}`);
}

function move(marker, degrees, r) {
  const angle_deg = +(((degrees + 540) % 360) - 180).toFixed(1);
  const distance_m = +((Math.min(Math.max(r, NEAREST), EDGE) * radiusM) / EDGE).toPrecision(3);
  place(marker, { ...marker.node, angle_deg, distance_m });
  request({ move: { node: marker.node.name, angle_deg, distance_m } }, marker);
}

function makeMovable(marker) {
  const release = () => (held = null);
  marker.addEventListener("pointerdown", (event) => {
    if (!marker.hasAttribute("tabindex")) return;
    held = marker;
    marker.setPointerCapture(event.pointerId);
  });
  marker.addEventListener("pointermove", (event) => {
    if (!marker.hasPointerCapture(event.pointerId)) return;
    const toMap = find("#map").getScreenCTM().inverse();
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toMap);
    move(marker, (Math.atan2(-y, x) * 180) / Math.PI, Math.hypot(x, y));
  });
  marker.addEventListener("keydown", (event) => {
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const [degrees, outwards] = ARROWS[event.key].map((step) => step * (event.shiftKey ? 5 : 1));
    held = marker;
    move(marker, marker.node.angle_deg + degrees, radiusOf(marker.node) + outwards);
  });
  for (const end of ["lostpointercapture", "keyup", "blur"]) marker.addEventListener(end, release);
}

function createMarker({ name, role }) {
  const marker = svg(
    "g",
    { class: role, role: "application", "aria-describedby": "map-help" },
    svg("circle", { r: 6.5 }),
    svg("use", { href: `#${role}-shape` }),
    svg("text", { y: 8 }, capitalised(name)),
  );
  makeMovable(marker);
  return marker;
}

export function showMap(state) {
  const { map } = state;
  if (radiusM !== map.radius_m) {
    radiusM = map.radius_m;
    drawGrid();
  }
  find("#an-outline").setAttribute("d", outline(map.an));
  find("#readable").setAttribute("d", outline(map.readable));
  const found = state.probes[0].locked;
  find("#bearing").setAttribute("d", found ? `M0 0L${point(state.tracked_deg, radiusOf({ distance_m: state.tracked_m }))}` : "");
  setText(find("#tracked"), found ? `${fixed(state.tracked_deg, 1)}°` : "lost");
  setText(find("#readable-key"), `BER under ${100 * state.readable_ber} %`);
  setText(find("#map-note"), `Computed for ${map.known_deg ? "the measured" : "an ideal"} array`);
  find("#guard-key").hidden = !map.guard_deg.length;
  drawRelay(state.elements);
  drawZones(state);
  syncChildren(find("#nodes"), [...state.nodes, ...state.probes.filter((probe) => probe.name.startsWith("probe"))], createMarker, (marker, node) => {
    if (state.origin === "simulation") marker.setAttribute("tabindex", 0);
    else marker.removeAttribute("tabindex");
    const heard = node.role === "source" || state.probes.some((probe) => probe.name === node.name);
    marker.classList.toggle("no-probe", !heard);
    if (marker !== held) place(marker, node);
  });
}

// Path loss makes every contour of the AN's power a scaled copy of one outline.
for (let shade = 0; shade < AN_SHADES; shade++) {
  find("#an").append(svg("use", { href: "#an-outline", transform: `scale(${1.25 * 0.8 ** shade})` }));
}
