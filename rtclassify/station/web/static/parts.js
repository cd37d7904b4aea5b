// Pieces that several views share.
import { query } from "./api.js";
import { h } from "./dom.js";

// Okabe and Ito's palette, then Tol's muted one: both suit every common colour blindness. Yellow comes late, as
// it is faint in sunlight.
const COLOURS = [
  "#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#0072B2", "#D55E00", "#F0E442", "#999999",
  "#332288", "#DDCC77", "#117733", "#882255", "#44AA99", "#999933", "#AA4499", "#000000",
];
const QUIET_S = 30;

export const colour = (state) => COLOURS[state % COLOURS.length];
export const link = (parameters) => `#${query(parameters)}`;
export const note = (...text) => h("p.note", text);
export const card = (title, ...content) => h("section.card", h("h2", title), content);
export const legend = (...keys) => h("div.legend", keys);
export const key = (name, fill) => h("span", h("i.swatch", { style: `background:${fill}` }), h("bdi", name));
export const stateKey = (name, state) => key(name, colour(state));
export const unobservedKey = () => h("span", h("i.swatch.unobserved"), "unobserved");
export const button = (text, href, chosen) => h(`a.button.${chosen ? "chosen" : ""}`, { href }, text);

export function facts(entries) {
  return h("dl.facts", Object.entries(entries).map(([term, value]) => h("div", h("dt", term), h("dd", value))));
}

export function table(headings, rows, kind = "") {
  const row = (name, cells) => h("tr", cells.map((cell) => h(name, cell)));
  return h(`div.scroll.${kind}`,
    h("table", h("thead", row("th", headings)), h("tbody", rows.map((own) => row("td", own)))));
}

/** What is wrong with a tag, a line for each. */
export function troubles(tag, selector) {
  const lines = tag.alerts.map((alert) => [alert.kind, alert.message]);
  if (tag.problem) lines.push(["unusable", tag.problem]);
  return lines.map(([kind, message]) => h(selector, h("span.badge", kind), message));
}

/** How long a tag has been silent, or 0 if that is no longer than the wait between packets. */
export function silence(tag, station) {
  const seconds = station.time - tag.last_seen;
  const flagged = tag.alerts.some((alert) => alert.kind === "silent");
  return flagged || seconds > usualWait(tag, station) ? seconds : 0;
}

function usualWait(tag, station) {
  if (tag.sends === "summaries") return QUIET_S + 1.5 * tag.summaries.period_s;
  return Math.max(QUIET_S, 3 * (station.models[tag.model]?.step_s ?? 0));
}

export function stateNow(tag, station) {
  if (tag.state == null) return h("span.stale", tag.problem ? "unknown" : "waiting");
  const state = station.models[tag.model]?.states.indexOf(tag.state);
  // A satellite's message may be hours old when it comes.
  const outdated = tag.sends === "summaries" && (tag.problem || station.time - tag.time > usualWait(tag, station));
  return silence(tag, station) || outdated ? h("span.stale", stateKey(`was ${tag.state}`, state)) : stateKey(tag.state, state);
}
