// The secrecy rate and the harvest over the last frames. A gap is a frame with no such figure.

import { capitalised, find, findAll, fixed, setText, toDbm } from "./dom.js";
import { whatTheRateCovers } from "./words.js";

// A path that ends at the right edge, which is `turns`. An SVG's y points down.
function pathOf(values, turns) {
  let path = "";
  let pen = "M";
  values.forEach((value, index) => {
    if (value !== null) path += `${pen}${turns - values.length + index + 1} ${(-value).toFixed(3)}`;
    pen = value === null ? "M" : "L";
  });
  return path;
}

// Draws the figure's solid, dashed and dotted line. Its axis holds them and the values in `spanned`.
function drawChart(figure, lines, turns, spanned) {
  const known = [...spanned, ...lines.flat()].filter((value) => value !== null);
  const low = Math.floor(Math.min(...known));
  const high = Math.ceil(Math.max(...known));
  setText(find(".low", figure), fixed(low, 0));
  setText(find(".high", figure), fixed(high, 0));
  find("svg", figure).setAttribute("viewBox", `0 ${-high} ${turns} ${high - low}`);
  findAll("path", figure).forEach((path, n) => path.setAttribute("d", pathOf(lines[n], turns)));
}

function showRate(state) {
  const { history } = state;
  const lines = [history.secrecy_rate, history.probe_secrecy_rate, history.worst_case_secrecy_rate_model];
  drawChart(find("#rate"), lines, state.history_turns, [0, 1]);
  setText(find("#rate h2"), capitalised(state.rate_name));
  const unknown = state.secrecy_rate === null && !state.stopped;
  setText(find("#rate .big"), unknown ? "unknown" : fixed(state.secrecy_rate, 2));
  setText(find("#rate-places"), whatTheRateCovers(state));
  setText(find("#rate-measured"), fixed(state.probe_secrecy_rate, 2));
  setText(find("#rate-model-name"), state.origin === "simulation" ? "Computed" : "With the scenario's noise");
  setText(find("#rate-model"), fixed(state.worst_case_secrecy_rate_model, 2));
}

function showHarvest({ history, history_turns: turns, harvest_min_dbm: demand, harvest_mw }) {
  if (demand === null) return;
  const lines = [history.harvest_mw.map(toDbm), history.harvest_model_mw.map(toDbm), Array(turns).fill(demand)];
  drawChart(find("#harvest"), lines, turns, [demand - 1, demand + 1]);
  setText(find("#harvest .big"), fixed(toDbm(harvest_mw), 1));
}

export function showCharts(state) {
  showRate(state);
  showHarvest(state);
}
