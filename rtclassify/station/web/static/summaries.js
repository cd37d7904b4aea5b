// A tag that sends summaries: only shares of periods are known, and that is how they are drawn.
import { band, box, cells, drawing, scale, SIZE } from "./charts.js";
import { h } from "./dom.js";
import { count, duration, moment, NONE, percent } from "./format.js";
import { card, colour, legend, note, stateKey, table, unobservedKey } from "./parts.js";

export const decibels = (value, unit) => (value == null ? NONE : `${Math.round(value)} ${unit}`);

export function summaryFacts({ summaries }) {
  return summaries && {
    Period: duration(summaries.period_s || null),
    Signal: decibels(summaries.rssi, "dBm"),
    SNR: decibels(summaries.snr, "dB"),
    "Missed messages": count(summaries.missed),
  };
}

/** A column for each period, filled from the bottom with its shares. */
export function shareColumns({ strip: { start, cell_s, states }, summaries: { percents } }, x) {
  const boxes = [];
  const gaps = percents.map((column, cell) => {
    const [left, right] = [x(start + cell * cell_s), x(start + (cell + 1) * cell_s)];
    let bottom = SIZE;
    column.forEach((own, state) => {
      const top = bottom - (SIZE * own) / 100;
      if (own) (boxes[state] ??= []).push(box(left, right, top, bottom));
      bottom = top;
    });
    return states[cell] == null && band("unobserved", left, right);
  });
  return [drawing("Shares of recent periods", boxes.map(cells)), gaps];
}

export function periodsCard({ states, periods }) {
  const sliced = periods.some((period) => period.ethogram.length);
  const headings = ["Start", "Shares", ...(sliced ? ["Commonest state, in order"] : []), "ODBA (g)"];
  const rows = periods.map((period) => [
    moment(period.start), shareBar(period, states), ...(sliced ? [slots(period.ethogram, states)] : []),
    period.odba?.toFixed(3) ?? NONE]);
  return card("Latest periods",
    legend(states.map(stateKey), unobservedKey()),
    rows.length ? table(headings, rows, "periods") : note("None."),
    rows.length > 0 && note("A bar of shares does not say in what order the states came."));
}

function shareBar({ shares, observed }, states) {
  const part = (selector, name, share, fill) =>
    share > 0 && h(selector, { style: `flex:${share} 1 0;${fill}`, title: `${name}: ${percent(share)}` });
  return h("div.bar",
    states.map((name, state) => part("span", name, (shares[name] ?? 0) * observed, `background:${colour(state)}`)),
    part("span.unobserved", "unobserved", 1 - observed, ""));
}

function slots(ethogram, states) {
  if (!ethogram.length) return NONE;
  const x = scale(0, ethogram.length);
  const boxes = states.map((name) => ethogram.map((own, slot) => (own === name ? box(x(slot), x(slot + 1)) : "")));
  return h("div.lane.unobserved", drawing("Commonest state in each slot", boxes.map(cells)));
}
