// What the page says: a headline, whether it is a reason for alarm, and any warnings below it.

import { capitalised, fixed, toDbm } from "./dom.js";
import { hasProbe, isInGuardZone } from "./geometry.js";

// The picture has no code. Its words can be made out up to the first BER, and its colours up to the second.
const LEGIBLE_BER = 0.32;
const TRACE_BER = 0.4;
const HARVEST_MARGIN_DB = 0.5;
const SLOW_FRAME_S = 4; // healthy radios may take this long, as when they check their calibration
const MOST_NAMED = 3;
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

export const reads = (probe, state) => probe.ber !== null && probe.ber <= state.readable_ber;
export const readsPart = (probe) => probe.ber !== null && probe.ber <= LEGIBLE_BER;

export function verdict(probe, state) {
  if (state.paused && probe.ber === null) return "Paused";
  if (probe.lost) return "Lost";
  if (!probe.locked) return "Finds no frame";
  if (probe.ber === null) return "No message";
  if (reads(probe, state)) return "Reads the message";
  if (readsPart(probe)) return "Reads part of it";
  return probe.ber <= TRACE_BER ? "Sees a trace" : "Hears noise";
}

// Long lists keep the harvester's name, and count the eavesdroppers.
function listed(names) {
  let shown = names.filter((name) => name !== "harvester");
  if (shown.length > MOST_NAMED) shown = [`${shown.length} eavesdroppers`];
  if (names.includes("harvester")) shown.unshift("the harvester");
  return capitalised(new Intl.ListFormat("en-GB").format(shown));
}

const namesOf = (nodes) => nodes.map((node) => node.name);

function whoElseReads(state) {
  const others = state.probes.slice(1);
  const measured = namesOf(others.filter((probe) => reads(probe, state)));
  const computed = state.readers.filter((name) => name !== UNLISTED && !measured.includes(name));
  const partly = namesOf(others.filter(readsPart)).filter((name) => !measured.includes(name));
  const sentences = [];
  if (measured.length) sentences.push(`${listed(measured)} can read the message.`);
  if (computed.length) sentences.push(`${listed(computed)} could read it, by the model.`);
  if (partly.length) sentences.push(`${listed(partly)} can read part of it.`);
  if (state.readers.includes(UNLISTED)) sentences.push("Someone outside the guard zone could read it.");
  return sentences;
}

function whatIsUnknown(state) {
  const deaf = state.probes.slice(1).filter((probe) => !probe.locked);
  if (!deaf.length) return [];
  const verb = deaf.length > 1 ? "are" : "is";
  return [`${listed(namesOf(deaf))} ${verb} lost, so what can be read there is unknown.`];
}

function warningsOf(state) {
  const warnings = [state.warning];
  for (const probe of state.probes.filter((probe) => probe.lost)) {
    warnings.push(`${capitalised(probe.lost)} The link tries ${probe.name} again every few seconds.`);
  }
  const eavesdroppers = state.nodes.filter((node) => node.role === "eavesdropper");
  const intruders = namesOf(eavesdroppers.filter((node) => isInGuardZone(node, state)));
  if (intruders.length) {
    warnings.push(`${listed(intruders)} ${intruders.length > 1 ? "stand" : "stands"} in the guard zone, which must stay empty.`);
  }
  const harvestDbm = toDbm(state.harvest_mw ?? state.harvest_model_mw);
  if (harvestDbm !== null && harvestDbm < state.harvest_min_dbm - HARVEST_MARGIN_DB) {
    warnings.push(`The harvester gets ${fixed(harvestDbm, 1)} dBm, and needs ${fixed(state.harvest_min_dbm, 1)}.`);
  }
  return warnings.filter(Boolean);
}

function whoWasNotMeasured(state) {
  const unheard = state.nodes.filter((node) => node.role === "eavesdropper" && !hasProbe(node, state));
  if (!unheard.length) return [];
  return [`${listed(namesOf(unheard))} ${unheard.length > 1 ? "have" : "has"} no probe.`];
}

export function currentNews(state) {
  const warnings = warningsOf(state);
  if (state.stopped) return { headline: `The message has stopped. ${state.stopped}`, alarm: true, warnings };

  const receiverReads = reads(state.probes[0], state);
  const trouble = [...whoElseReads(state), ...whatIsUnknown(state)];
  const calm = !trouble.length && state.probes.length > 1;
  let opening = "The receiver makes too many errors to read the message.";
  if (receiverReads) opening = `The receiver reads the message${calm ? ", and no other probe can" : ""}.`;
  const sentences = [opening, ...trouble, ...whoWasNotMeasured(state)];
  if (!state.artificial_noise) sentences.unshift("The artificial noise is off.");
  const alarm = trouble.length > 0 || !receiverReads || !state.artificial_noise;
  return { headline: sentences.join(" "), alarm, warnings };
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

export function whatTheRateCovers({ rate_places, first_hop, uncovered_share, guard_zone }) {
  if (!rate_places) return "The scenario declares no eavesdropper.";
  const sentences = [`Against an eavesdropper ${rate_places}.`];
  if (first_hop) sentences.push("It also hears the source.");
  if (uncovered_share !== null && guard_zone) {
    sentences.push(`Up to ${Math.ceil(1000 * uncovered_share) / 10} % of the room may not be covered.`);
  }
  return sentences.join(" ");
}

// The server's reasons speak of a scenario's keys. The usual one gets the page's own words.
export function refusal(reason, change, state) {
  if (!reason.includes("harvester.min_dbm")) return reason;
  const demand = `the ${fixed(state.harvest_min_dbm, 1)} dBm that it needs`;
  if ("relay_dbm" in change) {
    return `At ${fixed(change.relay_dbm, 1)} dBm the harvester cannot get ${demand}. Give more power, or first move it nearer.`;
  }
  return `The harvester could then not get ${demand}. First give more power, or move it nearer.`;
}
