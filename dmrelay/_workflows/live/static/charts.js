// The secrecy rate and the harvest over the last frames. A gap is a frame with no such figure.

import { capitalised, find, fixed, setText } from "./dom.js";

const toDbm = (mw) => (mw ? 10 * Math.log10(mw) : null);

// Draws one line for each key of the figure's legend, in that key's colour and dash.
function drawChart(figure, lines, turns, [low, high]) {
  const canvas = find("canvas", figure);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);

  const text = getComputedStyle(find(".legend", figure));
  const em = parseFloat(text.fontSize);
  const [left, top, bottom] = [2.3 * em, 0.6 * em, height - 1.4 * em];
  const x = (age) => width - ((width - left) * age) / (turns - 1);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);

  pen.font = `${0.9 * em}px ${text.fontFamily}`;
  pen.textBaseline = "middle";
  pen.textAlign = "right";
  for (const tick of [low, (low + high) / 2, high]) {
    pen.fillStyle = "#8884";
    pen.fillRect(left, y(tick), width, 1);
    pen.fillStyle = text.color;
    pen.fillText(fixed(tick, 0), left - 0.5 * em, y(tick));
  }
  pen.fillText("now", width, height - 0.55 * em);
  pen.textAlign = "left";
  pen.fillText(`${turns} frames ago`, left, height - 0.55 * em);

  pen.lineJoin = "round";
  figure.querySelectorAll(".line").forEach((key, n) => {
    const { borderTopColor, borderTopStyle } = getComputedStyle(key);
    pen.strokeStyle = borderTopColor;
    pen.lineWidth = (n ? 0.11 : 0.22) * em;
    pen.setLineDash({ dashed: [0.45 * em, 0.35 * em], dotted: [0.15 * em, 0.2 * em] }[borderTopStyle] ?? []);
    pen.beginPath();
    lines[n].forEach((value, index, values) => {
      if (value === null) return;
      pen[values[index - 1] == null ? "moveTo" : "lineTo"](x(values.length - 1 - index), y(value));
    });
    pen.stroke();
  });
}

// The ends of an axis that holds all the values. They are even, so that its middle is whole.
function span(values) {
  const known = values.filter((value) => value !== null);
  return [2 * Math.floor(Math.min(...known) / 2), 2 * Math.ceil(Math.max(...known) / 2)];
}

export function showCharts(state) {
  const { history, history_turns: turns, harvest_min_dbm: demand } = state;
  const rates = [history.secrecy_rate, history.probe_secrecy_rate, history.worst_case_secrecy_rate_model];
  setText(find("#rate h2"), capitalised(state.rate_name));
  setText(find("#rate b"), fixed(state.secrecy_rate, 2));
  find("#harvest").hidden = demand === null;
  drawChart(find("#rate"), rates, turns, span([0, 1, ...rates.flat()]));
  if (demand === null) return;

  const harvests = [history.harvest_mw.map(toDbm), history.harvest_model_mw.map(toDbm), Array(turns).fill(demand)];
  setText(find("#harvest b"), fixed(toDbm(state.harvest_mw), 1));
  drawChart(find("#harvest"), harvests, turns, span([demand - 1, demand + 1, ...harvests.flat()]));
}
