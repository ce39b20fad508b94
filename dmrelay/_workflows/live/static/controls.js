// The controls. Each sends one change, and then shows what the server says is in force.

import { find, setText } from "./dom.js";

const inputs = [...document.querySelectorAll("footer [name]")];
const waiting = new Map();
let sending = false;
let settings = null;

// One request is under way at a time. A newer change of the same thing replaces one that waits.
export async function request(change, subject = Symbol()) {
  waiting.set(subject, change);
  if (sending) return;
  sending = true;
  for (const [key, next] of waiting) {
    waiting.delete(key);
    showRefusal(await post(next));
  }
  sending = false;
  if (settings) showControls(settings);
}

function showRefusal(reason) {
  find("#refusal").hidden = !reason;
  setText(find("#refusal"), reason ? `Nothing was changed. ${reason}` : "");
}

async function post(change) {
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("control", { method: "POST", headers, body: JSON.stringify(change) });
    const answer = await response.json();
    if (response.ok) settings = { ...settings, ...answer };
    return answer.error;
  } catch {
    return "dmrelay did not answer.";
  }
}

export function showControls(state) {
  settings = state;
  const menu = find("[name=scheme]");
  if (String([...menu.options].map((option) => option.value)) !== String(state.schemes)) {
    menu.replaceChildren(...state.schemes.map((name) => new Option(name, name)));
  }
  if (sending) return;
  for (const input of inputs.filter((input) => !input.dataset.typing)) {
    const value = state[input.name];
    if (input.type === "checkbox") input.checked = value;
    else if (input.value !== String(value)) input.value = value;
  }
}

for (const input of inputs) {
  input.addEventListener("input", () => (input.dataset.typing = "yes"));
  input.addEventListener("blur", () => delete input.dataset.typing);
  input.addEventListener("change", () => {
    delete input.dataset.typing;
    const value = { checkbox: input.checked, number: input.valueAsNumber }[input.type] ?? input.value;
    if (!Number.isNaN(value)) request({ [input.name]: value }, input);
  });
}

// A refusal stays until the user does something else.
for (const event of ["pointerdown", "keydown"]) addEventListener(event, () => showRefusal(null));

find("#add").addEventListener("click", () => request({ add_eavesdropper: true }));
find("#calibrate").addEventListener("click", async ({ target }) => {
  setText(target, "Calibrating…");
  await request({ calibrate: true }, target);
  setText(target, "Calibrate again");
});
