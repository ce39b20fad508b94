// Sends changes to dmrelay, one at a time and in order.

const waiting = new Map();
let sending = false;
let answeredMs = 0;

// Resolves to the reason for a refusal, or to null. A newer change of the same subject replaces one that
// waits, and only the newer one is answered.
export function send(change, subject = Symbol()) {
  return new Promise((resolve) => {
    waiting.set(subject, { change, resolve });
    if (!sending) sendAll();
  });
}

// Whether a state that was asked for at this time holds all the changes that the user has made.
export const isSettled = (askedMs) => !sending && askedMs > answeredMs;

async function sendAll() {
  sending = true;
  for (const [subject, { change, resolve }] of waiting) {
    waiting.delete(subject);
    resolve(await post(change));
  }
  sending = false;
  answeredMs = performance.now();
}

async function post(change) {
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("control", { method: "POST", headers, body: JSON.stringify(change) });
    return (await response.json()).error ?? null;
  } catch {
    return "dmrelay did not answer.";
  }
}
