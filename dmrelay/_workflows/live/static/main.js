// Keeps the connection to dmrelay, shows each state that it sends, and watches that state's age.

import { showCharts } from "./charts.js";
import { isCalibrating, showControls } from "./controls.js";
import { find, setText, syncChildren } from "./dom.js";
import { showMap } from "./map.js";
import { showProbes } from "./probes.js";
import { isSettled } from "./requests.js";
import { currentNews, newsOfTheEnd, newsOfOldFigures, NO_ANSWER } from "./words.js";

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
  syncChildren(find("#warning"), items, () => document.createElement("li"), (line, item) => setText(line, item.name));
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

function show(askedMs) {
  document.body.classList.toggle("simulated", state.origin === "simulation");
  document.body.classList.toggle("room", Boolean(state.map.walls_m));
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
    state = JSON.parse(data);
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
addEventListener("resize", () => state && showMap(state, false));
