// The plot and the overview, drawn from the state. While a finer answer is on its way, the last one is stretched to fit.
import { clock, length, ticks } from "../clock.js";
import { colourOf, colours, state, track } from "../state.js";
import { filmed } from "../video.js";
import { layOut, lineColour, shownChannels } from "./lanes.js";
import { ACCENT, GROUND, INK, RULE, SOFT } from "./surface.js";
import { drawBand, drawLine, drawRange, pieces, scaleFor, search } from "./traces.js";

const TICK_ROOM = 110;
const MOST_HATCHED = 60; // Gaps. More, as between bursts, would hide the signal.
const CLOSER = 10;

/** The detail if it reaches across the view, and otherwise the coarser picture of the whole recording. */
export function dataInView() {
  const { detail, whole, view } = state;
  const covered = detail ? Math.min(detail.end, view.end) - Math.max(detail.start, view.start) : 0;
  return covered > 0.5 * (view.end - view.start) || !whole ? detail : whole.end - whole.start < 20 * (view.end - view.start) ? whole : null;
}

/** The index of the bin of states that holds a time, or -1. */
export function binAt(states, time) {
  const index = search(states.end, time);
  return states.start[index] <= time ? index : -1;
}

export function drawPlot(surface) {
  const lanes = (surface.lanes = layOut(surface.height));
  const data = dataInView();
  surface.begin(state.view);
  drawAxis(surface, lanes);
  for (const lane of lanes.signals) drawSignal(surface, lane, data);
  drawStrip(surface, lanes.labels, "labels", state.labels);
  if (lanes.states) {
    drawStrip(surface, lanes.states, "model", bouts(data?.states));
    drawProbabilities(surface, lanes.probabilities, data?.states);
  }
  drawOutside(surface, lanes.all, true);
  drawSelection(surface, lanes);
  for (const { title, unit, top } of lanes.signals) surface.tag(`${title}, ${unit}`, surface.left + 2, top + 9);
  drawCursors(surface, lanes);
  surface.canvas.dataset.drawn = data && data === state.detail ? `${data.start} ${data.end}` : "";
}

export function drawOverview(surface) {
  const { view } = state;
  const { start, end, deployment } = track();
  surface.begin({ start, end });
  surface.cached([state.whole, state.labels, JSON.stringify([start, end, deployment, filmed(), [...colours()]])], () => drawWhole(surface));
  const width = Math.max(surface.x(view.end) - surface.x(view.start), 5);
  const left = Math.min(surface.x(view.start), surface.right - width);
  Object.assign(surface.pen, { strokeStyle: ACCENT, lineWidth: 2 });
  surface.pen.strokeRect(left + 1, 1, width - 2, surface.height - 2);
}

function drawWhole(surface) {
  const lane = { top: 0, height: surface.height };
  const { whole } = state;
  surface.text("whole", surface.left - 8, lane.height / 2, "right");
  surface.span(surface.start, surface.end, lane, GROUND);
  const trace = whole && (whole.traces.odba ?? Object.values(whole.traces)[0]);
  const floor = lane.height - (whole?.states ? 9 : 1);
  drawGaps(surface, lane, whole);
  if (trace) {
    const [low, high] = [Math.min(...trace.mean), Math.max(...trace.mean)];
    const y = (index) => floor - 1 - (floor - 9) * Math.sqrt((trace.mean[index] - low) / (high - low || 1));
    drawBand(surface, trace, pieces(trace, whole.gaps, surface), y, () => floor, () => "#6f7f88");
  }
  for (const { start, end, label } of bouts(whole?.states)) surface.span(start, end, { top: floor + 1, height: 8 }, colourOf(label));
  for (const { start, end, label } of state.labels) surface.span(start, end, { top: 0, height: 7 }, colourOf(label), 2);
  drawOutside(surface, lane, false);
  const video = filmed();
  if (video) surface.span(video.start, video.end, { top: 8, height: 3 }, INK, 2);
}

function drawAxis(surface, { axis, all }) {
  for (const { time, text } of ticks(state.view, Math.max(surface.width / TICK_ROOM, 2))) {
    const x = surface.x(time);
    surface.span(time, time, all, GROUND);
    surface.span(time, time, { top: axis.top - 3, height: 6 }, SOFT);
    if (x < surface.right - 28) surface.text(text, x, axis.top + 13, "center");
  }
}

function drawGaps(surface, lane, data) {
  const gaps = data?.gaps.filter(([start, end]) => end > surface.start && start < surface.end) ?? [];
  for (const [start, end] of gaps) {
    const isFaint = gaps.length > MOST_HATCHED && end - start < (surface.end - surface.start) / MOST_HATCHED;
    surface.span(start, end, lane, isFaint ? GROUND : surface.hatching);
  }
}

/** No more than the recording ever reaches, or a whale would look still. With an axis hidden, the others get a closer look. */
function leastScale({ channels, holds, least = holds ? 0.01 : 1 }, names) {
  if (names.length < channels.length) return { holds: null, least: least / CLOSER };
  const traces = names.map((name) => state.whole?.traces[name]).filter((own) => own?.time.length);
  if (!holds || !traces.length) return { holds, least };
  const [low, high] = [Math.min(...traces.flatMap((own) => own.low)), Math.max(...traces.flatMap((own) => own.high))];
  return { holds: [holds[0] && Math.max(holds[0], low), Math.min(holds[1], high)], least };
}

function drawSignal(surface, lane, data) {
  const names = lane.channels.filter((name) => shownChannels().includes(name) && data?.traces[name]);
  const { low, high, marks } = scaleFor(names.map((name) => data.traces[name]), state.view, { ...lane, ...leastScale(lane, names) });
  const y = (value) => lane.top + 1 + ((lane.height - 2) * (lane.downwards ? value - low : high - value)) / (high - low);
  for (const mark of names.length ? marks : []) {
    surface.rule(y(mark), mark === 0 ? RULE : GROUND);
    const clear = Math.min(Math.max(y(mark), lane.top + 4), lane.top + lane.height - 4);
    surface.text(String(mark).replace("-", "−"), surface.left - 8, clear, "right");
  }
  surface.within(lane, () => {
    for (const { start, end, label } of state.labels) surface.span(start, end, lane, `${colourOf(label)}24`);
    drawGaps(surface, lane, data);
    const drawn = names.map((name) => [data.traces[name], pieces(data.traces[name], data.gaps, state.view), lineColour(lane, name)]);
    if (lane.downwards && drawn.length) drawDives(surface, ...drawn[0].slice(0, 2), y, data.states);
    for (const [trace, ranges, colour] of drawn) drawRange(surface, trace, ranges, y, colour);
    for (const [trace, ranges, colour] of drawn) drawLine(surface, trace, ranges, y, colour, track().rate);
  });
  surface.rule(lane.top + lane.height);
}

/** By the kind of dive if the model has such, and otherwise by state. */
function drawDives(surface, depth, ranges, y, states) {
  const kinds = state.status.model?.coarse_states ?? [];
  const fills = (kinds.length ? kinds : states?.names ?? []).map(colourOf);
  const fillOf = (index) => (states ? fills[(kinds.length ? states.coarse_state : states.state)[binAt(states, depth.time[index])]] : "#56b4e933");
  drawBand(surface, depth, ranges, () => y(0), (index) => y(depth.high[index]), fillOf);
}

/** Neighbouring bins of one state, joined. */
function bouts(states) {
  const found = [];
  states?.state.forEach((own, index) => {
    const [label, last] = [states.names[own], found.at(-1)];
    if (last?.label === label && last.end >= states.start[index]) last.end = states.end[index];
    else found.push({ start: states.start[index], end: states.end[index], label });
  });
  return found;
}

function drawStrip(surface, lane, title, spans) {
  const centre = lane.top + lane.height / 2;
  const seen = spans.filter(({ start, end }) => end >= surface.start && start <= surface.end);
  surface.text(title, surface.left - 8, centre, "right");
  surface.span(surface.start, surface.end, lane, GROUND);
  for (const { start, end, label } of seen) surface.span(start, end, lane, colourOf(label), title === "labels" ? 2 : 1);
  for (const { start, end, label } of seen) {
    const [left, right] = [Math.max(surface.x(start), surface.left), Math.min(surface.x(end), surface.right)];
    if (right - left < 20) continue;
    if (title === "labels") surface.span(start, start, lane, "#fff");
    surface.tag(label, (left + right) / 2, centre, "center", right - left - 4);
  }
}

function drawProbabilities(surface, lane, states) {
  surface.text("how sure", surface.left - 8, lane.top + lane.height / 2, "right");
  surface.span(surface.start, surface.end, lane, GROUND);
  if (!states) return;
  const fills = states.names.map(colourOf);
  const stop = Math.min(search(states.start, surface.end) + 1, states.start.length);
  for (let index = search(states.end, surface.start); index < stop; index++) {
    let [total, bottom] = [0, lane.top + lane.height];
    states.probs[index].forEach((probability, own) => {
      total += probability;
      const top = Math.round(lane.top + lane.height * (1 - total));
      if (top < bottom) surface.span(states.start[index], states.end[index], { top, height: bottom - top }, fills[own]);
      bottom = top;
    });
  }
}

/** Veils what lies outside the deployment. */
function drawOutside(surface, lane, named) {
  const { start, end } = track().deployment;
  const edges = [[start, surface.start, start, "deployment starts", "right"], [end, end, surface.end, "deployment ends", "left"]];
  for (const [time, from, to, text, align] of edges) {
    if (time == null || to <= from) continue;
    surface.span(from, to, lane, "#dfe5e9b0");
    surface.span(time, time, lane, INK, 2);
    const room = surface.x(Math.min(to, surface.end)) - surface.x(Math.max(from, surface.start));
    if (named && time > surface.start && time < surface.end) surface.tag(text, surface.x(time) + (align === "left" ? 5 : -3), 34, align, room);
  }
}

function drawSelection(surface, { all }) {
  const { selection } = state;
  if (!selection || selection.end < surface.start || selection.start > surface.end) return;
  const { start, end } = selection;
  surface.span(start, end, all, "#005a8f1c");
  for (const edge of [start, end]) surface.span(edge - 1 / surface.perSecond, edge, all, ACCENT, 2);
  const centre = surface.x((Math.max(start, surface.start) + Math.min(end, surface.end)) / 2);
  surface.tag(length(end - start), centre, 15, "center");
}

function drawCursors(surface, { all, axis }) {
  const { cursor, pointer, selection } = state;
  if (cursor != null && cursor !== selection?.start) surface.span(cursor, cursor, all, "#a32100", 2);
  if (pointer == null) return;
  surface.span(pointer, pointer, all, "#0d1b2266");
  const x = Math.min(surface.x(pointer), surface.right - 44);
  surface.pen.fillStyle = INK;
  surface.pen.fillRect(x - 44, axis.top + 3, 88, 19);
  surface.text(clock(pointer, surface.perSecond > 10 ? 2 : 0), x, axis.top + 13, "center", "#fff");
}
