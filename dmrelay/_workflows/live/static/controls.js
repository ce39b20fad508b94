// The controls. Each sends one change, and then shows what the server says is in force.

import { capitalised, find, findAll, setText } from "./dom.js";
import { send } from "./requests.js";
import { refusal } from "./words.js";

const GOOD_NEWS_MS = 8000;

const inputs = findAll("footer [name]");
const answer = find("#answer");
let latest = null;
let calibrating = false;
let answerTimer = null;
let answerIsNew = false; // whether it came after the user last pressed a button

export const isCalibrating = () => calibrating;

function showAnswer(text, kind = "") {
  clearTimeout(answerTimer);
  answerIsNew = true;
  answer.hidden = !text;
  answer.className = kind;
  setText(answer, text);
  if (kind === "good") answerTimer = setTimeout(showAnswer, GOOD_NEWS_MS, "");
}

const showRefusal = (reason, kind) => showAnswer(`Nothing was changed. ${capitalised(reason)}`, kind);

const isDown = () => document.body.classList.contains("offline") || latest.probes.some((probe) => !probe.locked);

export async function request(change, subject) {
  const reason = await send(change, subject);
  if (reason) showRefusal(refusal(reason, change, latest), isDown() ? "failure" : "");
  else showAnswer("");
  return !reason;
}

export function showControls(state, settled) {
  latest = state;
  // What failed while a radio or dmrelay was down no longer holds once all are back.
  if (answer.className === "failure" && !isDown()) showAnswer("");
  const menu = find("[name=scheme]");
  if (String([...menu.options].map((option) => option.value)) !== String(state.schemes)) {
    menu.replaceChildren(...state.schemes.map((name) => new Option(name, name)));
  }
  find("footer").inert = false;
  if (!settled) return;
  for (const input of inputs.filter((input) => !input.dataset.typing)) {
    const value = state[input.name];
    if (input.type === "checkbox") input.checked = value;
    else if (input.value !== String(value)) input.value = value;
  }
}

function valueOf(input) {
  if (input.type === "checkbox") return input.checked;
  return input.type === "number" ? input.valueAsNumber : input.value;
}

function submit(input) {
  delete input.dataset.typing;
  if (input.validity.valid) request({ [input.name]: valueOf(input) }, input);
  else showRefusal(input.dataset.rule);
}

for (const input of inputs) {
  input.addEventListener("input", () => (input.dataset.typing = "yes"));
  input.addEventListener("blur", () => delete input.dataset.typing);
  input.addEventListener("change", () => submit(input));
  // A field for numbers drops letters without a word.
  input.addEventListener("beforeinput", ({ data }) => {
    if (/[^\d.,+-]/.test(data ?? "")) showAnswer(input.dataset.rule);
  });
}

// An answer stays until the user does something else. It goes when a click ends, so that nothing shifts under
// the pointer, and it outlasts the click or the drag that caused it.
addEventListener("keydown", () => showAnswer(""));
addEventListener("pointerdown", () => (answerIsNew = false));
addEventListener("click", () => {
  if (!answerIsNew) showAnswer("");
});

find("#add").addEventListener("click", () => request({ add_eavesdropper: true }));
find("#calibrate").addEventListener("click", async () => {
  if (calibrating) return;
  calibrating = true;
  const worked = await request({ calibrate: true });
  calibrating = false;
  if (worked) showAnswer("The calibration worked.", "good");
});
