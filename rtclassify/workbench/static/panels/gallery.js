// Typical examples of each state side by side, to name or merge them by.
import { drawing, LINES, scale } from "../../static/charts.js";
import { h } from "../../static/dom.js";
import { percent } from "../../static/format.js";
import { key, legend, note } from "../../static/parts.js";
import { clock, length } from "../clock.js";
import { commandButton } from "../commands.js";
import { AXES } from "../plot/lanes.js";
import { pieces } from "../plot/traces.js";
import { behaviourNames, colourOf, state } from "../state.js";

const OUTLYING = 0.002; // The share of values that may leave a row's scale at each end.
const LEAST_RANGE = [-1.5, 1.5]; // Unless no example at all goes so far.
const drawings = new WeakMap(); // They are too many to make anew on every change.

export function galleryPanel() {
  const { gallery, status } = state;
  if (!status.model) {
    return [h("h2", "Gallery"), h("p", "With a model, this shows typical examples of each state, so that you can name them."),
      h("div.buttons", commandButton("findStates", state.waiting ? `${state.waiting}…` : "Find states", { selector: "button.button.chosen" }))];
  }
  if (!gallery) return [h("h2", "Gallery"), note("Finding examples…")];
  if (!drawings.has(gallery)) drawings.set(gallery, drawn(gallery));
  const { channels, rows } = drawings.get(gallery);
  return [
    h("div.spread", h("h2", "Typical examples of each state"), legend(channels.map((name, index) => key(AXES.includes(name) ? name[1] : name, LINES[index])))),
    note(status.model.merges ? "States that share a name are merged. Save trains a model that knows them as one."
      : "Type a name for each. Give two the same name to merge them. Click an example to see it in its place."),
    h("datalist", { id: "names" }, behaviourNames().map((value) => h("option", { value }))),
    gallery.map((row, index) => h("div.state-row", naming(row, index),
      h("div.scale", rows[index].range.map((mark, end) => h("span", { style: `top:${end ? 6 : 94}%` }, String(mark)))),
      row.examples.length ? row.examples.map((own, place) => example(own, rows[index].paths[place])) : note("It never occurs here."))),
  ];
}

function naming({ state: own, name, named, share, fixed, examples }, index) {
  return h("div.stack",
    h("div.spread", h("b", key(own, colourOf(name))), h("span.note", share > 0 && share < 0.005 ? "<1%" : percent(share))),
    h("form", h("input", { "data-do": "nameState", "data-of": own, value: named ? name : "", placeholder: "Name it", list: "names",
      maxlength: 60, "aria-label": `Name for ${own}`, disabled: fixed ? "" : null })),
    commandButton("labelExamples", "Use as labels", { value: index, enabled: named && examples.length > 0, title: "Make these examples labels, to Fit to" }));
}

function example({ tag, start, end }, paths) {
  const where = `${state.status.tracks.length > 1 ? `${tag} ` : ""}${clock(start, 0, tag)}, ${length(end - start)}`;
  return h("button.example", { "data-do": "showExample", value: JSON.stringify({ tag, start, end }), title: where },
    h("div.plot", drawing(where, paths.map((d, index) => h("path.line", { d, stroke: LINES[index] })))), h("p.note", where));
}

function drawn(gallery) {
  const examples = gallery.flatMap((row) => row.examples);
  const present = Object.keys(examples[0]?.traces ?? {});
  const channels = AXES.some((name) => present.includes(name)) ? AXES : present.slice(0, 1);
  const longest = Math.max(...examples.map(({ start, end }) => end - start));
  const [low, high] = rangeOf(examples, channels);
  const least = [Math.max(low, LEAST_RANGE[0]), Math.min(high, LEAST_RANGE[1])];
  return { channels, rows: gallery.map((row) => drawnRow(row.examples, channels, longest, least)) };
}

function rangeOf(examples, channels) {
  const values = Float64Array.from(examples.flatMap(({ traces }) => channels.flatMap((name) => traces[name]?.mean ?? []))).sort();
  const [low, high] = [OUTLYING, 1 - OUTLYING].map((share) => values[Math.floor(share * values.length)] ?? 0);
  return [(Math.ceil(10 * low) - 1) / 10, (Math.floor(10 * high) + 1) / 10];
}

function drawnRow(examples, channels, longest, least) {
  const [low, high] = rangeOf(examples, channels);
  const range = [Math.min(low, least[0]), Math.max(high, least[1])];
  const y = scale(range[1], range[0]);
  const path = (own, trace) => {
    const x = scale(own.start, own.start + longest);
    const points = (index) => [...new Set([trace.low[index], trace.high[index]])].map((value) => `${x(trace.time[index])} ${y(value)}`);
    const piece = ([first, stop]) => `M${Array.from({ length: stop - first }, (_, step) => points(first + step)).flat().join("L")}`;
    return trace ? pieces(trace, own.gaps, own).map(piece).join("") : "";
  };
  return { range, paths: examples.map((own) => channels.map((name) => path(own, own.traces[name]))) };
}
