// What the page says: a headline, whether it is a reason for alarm, and any warnings below it.

import { capitalised, fixed, toDbm } from "./dom.js";
import { hasProbe, isInGuardZone, isSpare } from "./geometry.js";

// The picture has no code. Its words can be made out up to the first BER, and its colours up to the second.
const LEGIBLE_BER = 0.32;
const TRACE_BER = 0.4;
const STEADY_DEVIATIONS = 4;
const HARVEST_MARGIN_DB = 0.5;
const SLOW_FRAME_S = 4; // healthy radios may take this long, as when they check their calibration
const MOST_NUMBERS = 8;
const UNLISTED = "unlisted eavesdropper";

const RADIO_ADVICE = [
  "If a radio has a new address, as when the emulator restarts, end the command and start it again.",
  "A relay that does not answer may still be transmitting. Switch it off before you leave it.",
];

export const NO_ANSWER = {
  headline: "dmrelay is not answering, so these figures are old.",
  alarm: true,
  warnings: ["Look at its terminal. If the command has ended, start it again, and this page will find it."],
};

// A BER is counted anew in each frame. So that no verdict flickers, the last one holds until it has really changed.
export function steadyBer({ name, ber, bits }, probesBefore) {
  const held = probesBefore.find((probe) => probe.name === name)?.steadyBer ?? null;
  if (held === null || ber === null) return ber;
  const deviation = Math.sqrt((held * (1 - held)) / bits);
  return Math.abs(ber - held) > STEADY_DEVIATIONS * deviation ? ber : held;
}

const isUnder = (probe, ber) => probe.steadyBer !== null && probe.steadyBer <= ber;
export const reads = (probe, state) => isUnder(probe, state.readable_ber);
export const readsPart = (probe) => isUnder(probe, LEGIBLE_BER);

export function verdict(probe, state) {
  if (state.paused && probe.ber === null) return "Paused";
  if (probe.lost) return "Lost";
  if (!probe.locked) return "Finds no frame";
  if (probe.ber === null) return "No message";
  if (reads(probe, state)) return "Reads the message";
  if (readsPart(probe)) return "Reads part of it";
  return isUnder(probe, TRACE_BER) ? "Sees a trace" : "Hears noise";
}

const joined = (words) => new Intl.ListFormat("en-GB").format(words);

// As in "The harvester and eavesdroppers 1, 2 and 5".
function listed(names) {
  const groups = names.includes("harvester") ? ["the harvester"] : [];
  for (const kind of ["eavesdropper", "probe"]) {
    const numbers = names.filter((name) => name.startsWith(kind)).map((name) => name.split(" ")[1]);
    numbers.sort((a, b) => a - b);
    if (numbers.length > MOST_NUMBERS) groups.push(`${numbers.length} ${kind}s`);
    else if (numbers.length > 1) groups.push(`${kind}s ${joined(numbers)}`);
    else if (numbers.length) groups.push(`${kind} ${numbers[0]}`);
  }
  return capitalised(joined(groups));
}

const namesOf = (nodes) => nodes.map((node) => node.name);

// A sentence about these names, or null if there are none.
function about(names, ofOne, ofSeveral = ofOne) {
  if (!names.length) return null;
  return `${listed(names)} ${names.length === 1 ? ofOne : ofSeveral}.`;
}

function whoElseReads(state) {
  const others = state.probes.slice(1);
  const measured = namesOf(others.filter((probe) => reads(probe, state)));
  const computed = state.readers.filter((name) => name !== UNLISTED && !measured.includes(name));
  const partly = namesOf(others.filter(readsPart)).filter((name) => !measured.includes(name) && !computed.includes(name));
  const sentences = [
    about(measured, "can read the message"),
    about(computed, "could read it, by the model"),
    about(partly, "can read part of it"),
  ];
  if (state.readers.includes(UNLISTED)) sentences.push("Someone outside the guard zone could read it.");
  return sentences.filter(Boolean);
}

function whoIsLost(state) {
  const deaf = namesOf(state.probes.slice(1).filter((probe) => !probe.locked));
  const unknown = "lost, so what can be read there is unknown";
  return about(deaf, `is ${unknown}`, `are ${unknown}`);
}

const eavesdroppersOf = (state) => state.nodes.filter((node) => node.role === "eavesdropper");

function whoHasNoProbe(state) {
  const unheard = namesOf(eavesdroppersOf(state).filter((node) => !hasProbe(node, state)));
  return about(unheard, "has no probe", "have no probe");
}

function whoIntrudes(state) {
  const listeners = [...eavesdroppersOf(state), ...state.probes.filter(isSpare)];
  const intruders = namesOf(listeners.filter((node) => isInGuardZone(node, state)));
  const zone = "in the guard zone, which must stay empty";
  return about(intruders, `stands ${zone}`, `stand ${zone}`);
}

function missedHarvest(state) {
  if (state.harvest_min_dbm === null) return null;
  if (state.stopped) return "The harvester gets nothing while the message is stopped.";
  const harvestDbm = toDbm(state.harvest_mw ?? state.harvest_model_mw) ?? -Infinity;
  if (harvestDbm >= state.harvest_min_dbm - HARVEST_MARGIN_DB) return null;
  return `The harvester gets ${fixed(harvestDbm, 1)} dBm, and needs ${fixed(state.harvest_min_dbm, 1)}.`;
}

function warningsOf(state) {
  const lost = state.probes.filter((probe) => probe.lost);
  const retries = lost.map((probe) => `${capitalised(probe.lost)} The link tries ${probe.name} again every few seconds.`);
  return [state.warning, ...retries, whoIntrudes(state), missedHarvest(state)].filter(Boolean);
}

// A positive rate beside a legible picture looks like a contradiction.
function whyItGoesOn(state) {
  const trusted = namesOf(state.probes.filter((probe) => probe.trusted));
  const readers = [...state.readers, ...namesOf(state.probes.filter(readsPart))];
  if (readers.some((name) => !trusted.includes(name))) {
    return "The picture has no code. A code, as in dmrelay send, could still keep data secret.";
  }
  return "The scenario trusts the harvester, so the secrecy rate leaves it out.";
}

// The server's reasons speak of a scenario's keys. The usual one gets the page's own words.
const lacksHarvest = (reason) => reason.includes("harvester.min_dbm");

function whyItStopped({ stopped, scheme }) {
  if (!lacksHarvest(stopped)) return stopped;
  return `With the receiver there, ${scheme} cannot give the harvester what it needs.`;
}

export function currentNews(state) {
  const warnings = warningsOf(state);
  if (state.stopped) return { headline: `The message has stopped. ${whyItStopped(state)}`, alarm: true, warnings };

  const receiverReads = reads(state.probes[0], state);
  const readers = whoElseReads(state);
  const lost = whoIsLost(state);
  const trouble = readers.length > 0 || lost !== null;
  if (readers.length && state.artificial_noise && state.secrecy_rate > 0) warnings.push(whyItGoesOn(state));

  let opening = "The receiver reads the message.";
  if (!receiverReads) opening = "The receiver makes too many errors to read the message.";
  else if (!trouble && state.probes.length > 1) opening = "The receiver reads the message, and no other probe can.";
  const sentences = [opening, ...readers, lost, whoHasNoProbe(state)].filter(Boolean);
  if (!state.artificial_noise) sentences.unshift("The artificial noise is off.");
  return { headline: sentences.join(" "), alarm: trouble || !receiverReads || !state.artificial_noise, warnings };
}

export function newsOfOldFigures(state, calibrating, overdueS) {
  if (state.paused) return { headline: "Paused. Nothing is being sent.", alarm: false };
  if (calibrating) return { headline: "Calibrating. The message waits until that is done.", alarm: false };
  const failed = state.stopped && !state.probes.some((probe) => probe.locked);
  if (state.origin === "simulation") {
    return failed ? currentNews(state) : { headline: "The next frame is still being computed.", alarm: false };
  }
  if (!failed && !state.faults.length && overdueS < SLOW_FRAME_S) {
    return { headline: "Waiting for the next frame, so these figures are old.", alarm: false };
  }
  const cause = (failed && state.stopped) || state.faults.at(-1) || "If this lasts, check their power and their cables.";
  return {
    headline: "No frame comes from the radios, so these figures are old.",
    alarm: true,
    warnings: [capitalised(cause), ...RADIO_ADVICE],
  };
}

export function newsOfTheEnd(state) {
  return {
    headline: "The command has ended. Start dmrelay live again, and this page will find it.",
    alarm: true,
    warnings: [state.ended, ...state.faults].filter(Boolean).map(capitalised),
  };
}

export function whatTheRateCovers(state) {
  if (!state.rate_places) return "The scenario declares no eavesdropper.";
  const sentences = [`Against a listener ${state.rate_places}.`];
  if (state.first_hop) sentences.push("It also hears the source.");
  if (!state.guard_zone) sentences.push("No other place is protected.");
  if (state.secrecy_rate > 0) sentences.push(...caveatsInARoom(state));
  return sentences.join(" ");
}

function* caveatsInARoom({ guard_zone, uncovered_share, turned_down }) {
  if (guard_zone && uncovered_share !== null) {
    yield `Up to ${Math.ceil(1000 * uncovered_share) / 10} % of the room may not be covered.`;
  }
  if (turned_down) yield "The message is turned down to hide the picture, so dmrelay solve gives a higher rate.";
}

export function refusal(reason, change, state) {
  if (!lacksHarvest(reason)) return reason;
  const demand = `the ${fixed(state.harvest_min_dbm, 1)} dBm that it needs`;
  if ("relay_dbm" in change) {
    return `At ${fixed(change.relay_dbm, 1)} dBm the harvester cannot get ${demand}. Give more power, or first move it nearer.`;
  }
  return `The harvester could then not get ${demand}. First give more power, or move it nearer.`;
}
