// Keeps the connection to dmrelay, shows each state that it sends, and watches that state's age.

import { showCharts } from "./charts.js";
import { isCalibrating, showControls } from "./controls.js";
import { find, findAll, setText, syncChildren } from "./dom.js";
import { hasProbe, zoneCircles } from "./geometry.js";
import { showMap } from "./map.js";
import { showProbes } from "./probes.js";
import { isSettled } from "./requests.js";
import { currentNews, newsOfTheEnd, newsOfOldFigures, NO_ANSWER, steadyBer } from "./words.js";

const RETRY_MS = 1000;
const TICK_MS = 100;
const OLD_S = 1.2; // dmrelay sends a state at least twice a second, even when no frame comes
const ORIGINS = { simulation: "Simulated samples", emulator: "Emulated radios", device: "Samples from radios" };

let state = null;
let receivedMs = 0;
let connected = false;
let restedMs = 0; // when a pause or a calibration last held the frames back

function showNews({ headline, alarm, warnings = [] }) {
  setText(find("#status"), headline);
  find("#status").classList.toggle("alarm", alarm);
  const items = [...new Set(warnings)].map((name) => ({ name }));
  const createLine = () => document.createElement("li");
  syncChildren(find("#warning"), items, createLine, (line, item) => setText(line, item.name));
  find("#warning").hidden = !items.length;
}

// This runs on the page's own clock, so it goes on when dmrelay hangs or has gone.
function showAgeAndNews() {
  if (!state) return;
  const silenceS = (performance.now() - receivedMs) / 1000;
  const ageS = state.frame_age_s + silenceS;
  const answering = connected && silenceS < OLD_S;
  const resting = state.paused || isCalibrating();
  if (resting) restedMs = performance.now();
  const overdueS = Math.min(ageS, (performance.now() - restedMs) / 1000);
  const old = ageS > OLD_S || !answering || resting || state.ended !== null;
  document.body.classList.toggle("old", old);
  document.body.classList.toggle("offline", !answering);
  find("#age").hidden = !old;
  setText(find("#age"), `Last frame ${ageS.toFixed(0)} s ago`);

  if (state.ended !== null) showNews(newsOfTheEnd(state));
  else if (!answering) showNews(NO_ANSWER);
  else if (old) showNews(newsOfOldFigures(state, isCalibrating(), overdueS));
  else showNews(currentNews(state));
}

// An element with `data-if` is shown only while the condition that it names holds.
function showWhatApplies() {
  const { map, nodes } = state;
  const simulation = state.origin === "simulation";
  const conditions = {
    simulation,
    radios: !simulation,
    room: map.floor_m,
    freeSpace: !map.floor_m,
    walls: !map.rows,
    freeElements: simulation && !map.rows && !map.known_deg,
    guard: state.guard_zone !== null,
    zones: map.guard_deg.length || zoneCircles(state).length,
    sectors: nodes.some((node) => node.role === "eavesdropper" && node.max_error_deg),
    hollowMarkers: nodes.some((node) => node.role !== "source" && !hasProbe(node, state)),
    source: nodes.some((node) => node.role === "source"),
    harvester: state.harvest_min_dbm !== null,
  };
  for (const element of findAll("[data-if]")) element.toggleAttribute("hidden", !conditions[element.dataset.if]);
}

function show(askedMs) {
  showWhatApplies();
  const frame = state.frame.toLocaleString("en");
  setText(find("#origin"), `${ORIGINS[state.origin]} · ${state.modulation.toUpperCase()} · frame ${frame}`);
  showAgeAndNews();
  showControls(state, isSettled(askedMs));
  showMap(state, isSettled(askedMs));
  showProbes(state);
  showCharts(state);
}

function connect() {
  const socket = new WebSocket(`ws://${location.host}/updates`);
  let askedMs = 0;

  function askForNext() {
    askedMs = performance.now();
    if (socket.readyState === WebSocket.OPEN) socket.send("next");
  }

  socket.addEventListener("open", askForNext);
  socket.addEventListener("message", ({ data }) => {
    const before = state?.probes ?? [];
    state = JSON.parse(data);
    for (const probe of state.probes) probe.steadyBer = steadyBer(probe, before);
    receivedMs = performance.now();
    connected = true;
    requestAnimationFrame(askForNext);
    show(askedMs);
  });
  socket.addEventListener("close", () => {
    connected = false;
    setTimeout(connect, RETRY_MS);
  });
}

connect();
setInterval(showAgeAndNews, TICK_MS);
addEventListener("resize", () => {
  if (state) showMap(state, false);
});
