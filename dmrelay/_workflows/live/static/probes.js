// A card for each probe: its constellation, its copy of the picture, and its figures.

import { request } from "./controls.js";
import { capitalised, find, fixed, setText, syncChildren } from "./dom.js";
import { clamp } from "./geometry.js";
import { reads, readsPart, verdict } from "./words.js";

const AXIS_LIMIT = 1.9; // in rms amplitudes
const DOT = 5; // in the canvas's pixels; squares are much quicker to draw than circles
const MOST_COLUMNS = 4;

let removing = false;

// The next card moves into the place of one that goes, so a double click must not reach it.
async function remove(name, click) {
  if (removing || click.detail > 1) return;
  removing = true;
  await request({ remove_eavesdropper: Number(name.split(" ")[1]) });
  removing = false;
}

function createCard({ name, role }) {
  const card = find("#probe").content.firstElementChild.cloneNode(true);
  card.classList.add(role);
  find("use", card).setAttribute("href", `#${role}-shape`);
  setText(find("h2", card), capitalised(name));
  const button = find("button", card);
  button.title = button.ariaLabel = `Remove ${name}`;
  button.addEventListener("click", (click) => remove(name, click));
  return card;
}

function drawConstellation(canvas, axes) {
  const pen = canvas.getContext("2d");
  const middle = canvas.width / 2;
  const scale = middle / AXIS_LIMIT;
  pen.reset();
  pen.fillStyle = "#8885";
  pen.fillRect(0, middle - 1, canvas.width, 2);
  pen.fillRect(middle - 1, 0, 2, canvas.height);
  pen.fillStyle = getComputedStyle(canvas).color;
  pen.globalAlpha = 0.75;
  for (let n = 0; n < axes.length; n += 2) {
    const x = middle + scale * axes[n];
    const y = middle - scale * axes[n + 1];
    pen.fillRect(x - DOT / 2, y - DOT / 2, DOT, DOT);
  }
}

function drawPicture(canvas, url) {
  const picture = new Image();
  picture.addEventListener("load", () => canvas.getContext("2d").drawImage(picture, 0, 0));
  picture.src = url;
}

function berText({ ber }) {
  if (ber === null) return "–";
  if (ber === 0) return "0";
  return `${(100 * ber).toPrecision(2)} %`;
}

export function showProbes(state) {
  find("#probes").dataset.columns = clamp(Math.ceil(state.probes.length / 2), 2, MOST_COLUMNS);
  syncChildren(find("#probes"), state.probes, createCard, (card, probe, index) => {
    find("button", card).hidden = probe.role !== "eavesdropper" || state.origin !== "simulation";
    card.classList.toggle("idle", probe.ber === null);
    card.classList.toggle("reads", reads(probe, state));
    card.classList.toggle("alarm", index > 0 && (readsPart(probe) || !(probe.locked || state.paused)));
    setText(find(".verdict", card), verdict(probe, state));
    setText(find(".sinr", card), `${fixed(probe.sinr_db, 1)} dB`);
    setText(find(".model", card), `model ${fixed(probe.sinr_model_db, 1)}`);
    setText(find(".ber", card), berText(probe));
    setText(find(".bits", card), probe.bits ? `in ${probe.bits.toLocaleString("en")} bits` : "");
    drawConstellation(find(".constellation", card), state.panels[index].constellation);
    drawPicture(find(".picture", card), state.panels[index].picture);
  });
}
