// Keeps the connection to dmrelay, and shows each state that it sends.

import { showCharts } from "./charts.js";
import { showControls } from "./controls.js";
import { capitalised, find, setText } from "./dom.js";
import { showMap } from "./map.js";
import { reads, readsPart, showProbes } from "./probes.js";

const RETRY_MS = 1000;
const ORIGINS = { simulation: "Simulated samples", emulator: "Emulated radios", device: "Samples from radios" };
const FIRST_HOP = "The probes hear only the relay. What eavesdroppers hear of the source counts in the worst-case rate alone.";

const listed = (probes) => capitalised(new Intl.ListFormat("en-GB").format(probes.map((probe) => probe.name)));

// One sentence on who can read the message, and whether that is a reason for alarm.
function headline(state) {
  if (state.paused) return ["Paused. Nothing is being sent.", false];
  if (state.stopped) return [`The message has stopped. ${state.stopped}`, true];
  const others = state.probes.filter((probe) => !probe.trusted);
  const cause = state.artificial_noise ? "" : "The artificial noise is off. ";
  const readers = state.readers.map((name) => ({ name }));
  const partly = others.filter(readsPart);
  if (readers.length) return [`${cause}${listed(readers)} can read the message.`, true];
  if (partly.length) return [`${cause}${listed(partly)} can read part of the message.`, true];
  if (!reads(state.probes[0], state)) return [`${cause}The receiver makes too many errors to read the message.`, true];
  const measured = others.length && others.every((probe) => probe.ber !== null);
  const rest = measured ? ", and the eavesdroppers hear mostly noise" : "";
  return [`${cause}The receiver reads the message${rest}.`, Boolean(cause)];
}

function showStatus(text, alarm) {
  setText(find("#status"), text);
  find("#status").classList.toggle("alarm", alarm);
}

function show(state) {
  document.body.className = state.origin === "simulation" ? "simulated" : "";
  showStatus(...headline(state));
  setText(find("#origin"), `${ORIGINS[state.origin]} · ${state.modulation.toUpperCase()} · frame ${state.frame.toLocaleString("en")}`);
  const warning = [state.warning, state.first_hop && FIRST_HOP].filter(Boolean).join(" ");
  setText(find("#warning"), warning);
  find("#warning").hidden = !warning;
  showControls(state);
  showMap(state);
  showProbes(state);
  showCharts(state);
}

function connect() {
  const socket = new WebSocket(`ws://${location.host}/updates`);
  const askForNext = () => socket.readyState === WebSocket.OPEN && socket.send("next");
  socket.addEventListener("open", askForNext);
  socket.addEventListener("message", ({ data }) => {
    requestAnimationFrame(askForNext);
    const state = JSON.parse(data);
    window.onresize = () => showCharts(state);
    show(state);
  });
  socket.addEventListener("close", () => {
    document.body.classList.add("offline");
    showStatus("dmrelay is not answering. This page will reconnect by itself.", true);
    setTimeout(connect, RETRY_MS);
  });
}

connect();
