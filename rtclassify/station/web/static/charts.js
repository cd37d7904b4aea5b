// Charts are SVG stretched to fit, with HTML labels, so they need no redrawing when the page is resized.
import { h } from "./dom.js";
import { DAY, HOUR, MINUTE, date, toMinute, toSecond } from "./format.js";
import { colour } from "./parts.js";

export const SIZE = 1000;
export const LINES = ["#0072B2", "#D55E00", "#0d1b22"]; // Of the three axes.
const TICKS_S = [1, 2, 5, 10, 20, 30, ...[1, 2, 5, 10, 15, 30].map((own) => own * MINUTE),
  ...[1, 2, 3, 6, 12].map((own) => own * HOUR), DAY, 2 * DAY, 5 * DAY, 10 * DAY];

/** Maps `low`..`high` onto 0..SIZE. */
export const scale = (low, high) => (value) => Math.round((10 * SIZE * (value - low)) / (high - low || 1)) / 10;
export const box = (left, right, top = 0, bottom = SIZE) => `M${left} ${top}H${right}V${bottom}H${left}Z`;
export const cells = (boxes, state) => h("path.cells", { d: boxes.join(""), fill: colour(state) });
const share = (position) => `${(100 * position) / SIZE}%`;

export function drawing(label, ...paths) {
  const attributes = { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none", role: "img", "aria-label": label };
  return h("svg", attributes, paths);
}

/** A pattern across part of a chart. */
export function band(kind, left, right) {
  const from = Math.max(left, 0);
  return right > from && h(`div.over.${kind}`, { style: `left:${share(from)};width:${share(right - from)}` });
}

export function timeAxis(start, end, dated, most = innerWidth > 760 ? 6 : 4) {
  const step = TICKS_S.find((own) => (end - start) / own <= most) ?? (end - start) / most;
  const offset = dated ? 60 * new Date(1000 * end).getTimezoneOffset() : 0;
  const x = scale(start, end);
  const labels = [];
  for (let time = Math.ceil((start - offset) / step) * step + offset; time < end; time += step) {
    const format = step < MINUTE ? toSecond : (time - offset) % DAY ? toMinute : date;
    if (x(time) > 0.03 * SIZE && x(time) < 0.93 * SIZE) {
      labels.push(h("span", { style: `left:${share(x(time))}` }, format(time, dated)));
    }
  }
  return h("div.axis", labels);
}

/** A plot with its two axes. `marks` label the top, the bottom, and evenly between. */
export function chart(selector, marks, axis, ...content) {
  const labels = marks.map((mark, index) => h("span", { style: `top:${(100 * index) / (marks.length - 1)}%` }, mark));
  return h("div.chart", h("div.scale", labels), h(selector, content), axis);
}

/** Round limits that hold the values, and so change seldom. */
export function limits(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const unit = 10 ** Math.floor(Math.log10(high - low || 1)) / 2;
  const bottom = Math.floor(low / unit) * unit;
  return [bottom, Math.max(Math.ceil(high / unit) * unit, bottom + unit)].map((own) => Number(own.toPrecision(6)));
}
