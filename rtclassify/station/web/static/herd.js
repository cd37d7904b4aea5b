import { get } from "./api.js";
import { band, box, cells, drawing, scale, SIZE } from "./charts.js";
import { h } from "./dom.js";
import { ago, count, duration, NONE, percent, probability, volts } from "./format.js";
import { button, card, legend, link, note, silence, stateKey, stateNow, troubles, unobservedKey } from "./parts.js";
import { decibels, shareColumns } from "./summaries.js";

const PAGE = 50;
const SHORTEST_SPAN_S = 60;

export async function herdView(place) {
  const offset = Math.max(parseInt(place.offset) || 0, 0);
  const { total, tags } = await get("tags", { search: place.search, offset, limit: PAGE });
  return (station) => {
    if (!station.tags) return card("Waiting for the first packet", note("Tags appear here as soon as they send."));
    if (!total) return card("No tag matches", note("Search by a part of a name, a state or a kind of alert."));
    const spans = tags.map(stripSpan).filter(Boolean).sort((a, b) => a - b);
    const span = Math.max(spans[spans.length >> 1] ?? 0, SHORTEST_SPAN_S);
    const models = [...new Set(tags.map((tag) => station.models[tag.model]).filter(Boolean))];
    const turn = (to) => (to >= 0 && to < total ? link({ ...place, offset: to }) : null);
    return [
      h("div.legends", models.map((model) =>
        legend(models.length > 1 && h("b", model.name), model.states.map(stateKey), unobservedKey()))),
      h("div.herd", headings(span), tags.map((tag) => row(tag, station, span))),
      (total > PAGE || offset > 0) && h("div.spread",
        button("‹ Previous", offset ? turn(Math.max(Math.min(offset, total) - PAGE, 0)) : null),
        note(`${count(Math.min(offset + 1, total))} to ${count(Math.min(offset + PAGE, total))} of ${count(total)}`),
        button("Next ›", turn(offset + PAGE))),
    ];
  };
}

function stripSpan({ strip, time }) {
  return strip.states.length ? Math.min(time - strip.start, 2 * strip.states.length * strip.cell_s) : 0;
}

function headings(span) {
  const numbers = (...names) => names.map((name) => h("span.number", name));
  return h("div.row.headings", h("span", "Tag"), h("span", "State now"), numbers("Probability", "For"),
    h("span.span", `Last ${duration(span)}`), numbers("Last seen", "Loss", "Battery"));
}

function row(tag, station, span) {
  const alerting = (kind) => (tag.alerts.some((alert) => alert.kind === kind) ? "bad" : "");
  const number = (label, text, kind = "") =>
    h(`span.number.${kind}.${text === NONE ? "missing" : ""}`, h("span.label", label), text);
  const why = troubles(tag, "span.why");
  return h(`a.row.${why.length ? "trouble" : ""}`, { href: link({ tag: tag.tag }) },
    h("span.tag", tag.tag),
    h("span.state", stateNow(tag, station)),
    tag.sends === "summaries" ? radio(tag.summaries) : [
      number("", probability(tag.probability), "probability"),
      tag.in_state_s === 0 ? number("", "just now") : number("for ", duration(tag.in_state_s)),
    ],
    strip(tag, station, span),
    number("seen ", ago(station.time - tag.last_seen), alerting("silent")),
    number("loss ", percent(tag.loss), alerting("loss")),
    number("", volts(tag.battery), alerting("battery")),
    why);
}

function radio({ period_s, rssi }) {
  const parts = [period_s && `every ${duration(period_s)}`, rssi != null && decibels(rssi, "dBm")];
  return h("span.number.radio", parts.filter(Boolean).join(", "));
}

/** Ends now. What is not yet final is left blank; a silence is unobserved. */
function strip(tag, station, span) {
  const { start, cell_s, states } = tag.strip;
  if (tag.time == null) return h("span.strip.unobserved");
  const end = tag.time + silence(tag, station);
  const x = scale(end - span, end);
  const boxes = [];
  const gaps = [band("unobserved", x(tag.time), SIZE)];
  if (tag.sends === "summaries") return h("span.strip", shareColumns(tag, x), gaps);
  let first = 0;
  states.forEach((state, index) => {
    if (states[index + 1] === state) return;
    const [left, right] = [x(start + first * cell_s), x(start + (index + 1) * cell_s)];
    if (state == null) gaps.push(band("unobserved", left, right));
    else (boxes[state] ??= []).push(box(left, right));
    first = index + 1;
  });
  return h("span.strip", drawing("Recent states", boxes.map(cells)), gaps);
}
