// The rhythms of the selection, or of the stretch in view.
import { chart, drawing, LINES, scale, SIZE } from "../../static/charts.js";
import { h } from "../../static/dom.js";
import { note } from "../../static/parts.js";
import { AXES } from "../plot/lanes.js";
import { state } from "../state.js";

const LEAST_RANGE_DB = 30;
const MOST_RANGE_DB = 50;
const LOWEST_TOP_DB = -10; // So that a sensor's noise lies low.
const PROMINENT_DB = 6;
const ABOVE_NOISE_DB = 10;

export function spectrumPanel() {
  const { spectrum } = state;
  const names = AXES.filter((name) => spectrum?.decibels[name] && !state.hidden.has(name));
  const title = (remark) => h("div.spread", h("h2", "Spectrum"), h("span.note", remark));
  if (!names.length) return [title(), note("There are too few samples here.")];
  const { hertz, decibels, sampled } = spectrum;
  const values = names.flatMap((name) => decibels[name].slice(1));
  const highest = 10 * Math.ceil(Math.max(...values) / 10);
  const top = Math.max(highest, LOWEST_TOP_DB);
  const bottom = Math.min(Math.max(10 * Math.floor(Math.min(...values) / 10), highest - MOST_RANGE_DB), top - LEAST_RANGE_DB);
  const [x, y] = [scale(0, hertz.at(-1)), scale(top, bottom)];
  const line = (name) => h("path.line", { stroke: LINES[AXES.indexOf(name)], d: `M${decibels[name].map((own, index) => `${x(hertz[index])} ${y(own)}`).slice(1).join("L")}` });
  const strongest = peak(hertz, names.map((name) => decibels[name]));
  return [
    title([sampled ? "sampled" : state.selection ? "selection" : "in view", strongest && [" · peak ", h("b", `${Number(strongest.toPrecision(2))} Hz`)]]),
    chart("div.plot", [String(top), "dB", String(bottom)], hertzAxis(hertz.at(-1), x), drawing("Spectrum", names.map(line))),
  ];
}

/** The highest that stands out from all below it in frequency, since slow changes of posture are no rhythm. */
function peak(hertz, spectra) {
  const total = hertz.map((_, index) => 10 * Math.log10(spectra.reduce((sum, own) => sum + 10 ** (own[index] / 10), 0)));
  const median = total.toSorted((a, b) => a - b)[total.length >> 1];
  let [trough, best] = [Infinity, null];
  total.forEach((level, index) => {
    trough = Math.min(trough, level);
    if (level > Math.max(trough + PROMINENT_DB, median + ABOVE_NOISE_DB) && level > (total[best] ?? -Infinity)) best = index;
  });
  return hertz[best];
}

function hertzAxis(highest, x) {
  const step = [1, 2, 5, 10].map((own) => own * 10 ** Math.floor(Math.log10(highest / 7))).find((own) => highest / own <= 7);
  const marks = Array.from({ length: Math.ceil((0.92 * highest) / step) }, (_, count) => Number((count * step).toPrecision(6)));
  return h("div.axis", marks.map((mark) => h("span", { style: `left:${(100 * x(mark)) / SIZE}%` }, mark ? mark : "0 Hz")));
}
