// Moving the view.
import { count } from "../static/format.js";
import { length } from "./clock.js";
import { ask } from "./server.js";
import { change, say, state, track } from "./state.js";

const LEAST_SAMPLES = 12;
const CONTEXT = 4; // A stretch is shown in a view this many times as long.

export const middle = ({ start, end }) => (start + end) / 2;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function allowedSpan(span) {
  const { start, end, rate } = track();
  return Math.min(Math.max(span, LEAST_SAMPLES / rate, 0.01), Math.max(end - start, 0.01));
}

/** Kept within the recording. The pointer stays where it is on the screen, so its time changes. */
export function setView(start, span) {
  const allowed = allowedSpan(span);
  const first = clamp(start + (span - allowed) / 2, track().start, Math.max(track().end - allowed, track().start));
  const pointer = state.pointer == null ? null : first + (allowed * (state.pointer - state.view.start)) / viewSpan();
  change({ view: { start: first, end: first + allowed }, pointer });
}

export const viewSpan = () => state.view.end - state.view.start;
export const showAll = () => setView(track().start, track().end - track().start);
export const pan = (views) => setView(state.view.start + views * viewSpan(), viewSpan());
export const centreOn = (time) => setView(time - viewSpan() / 2, viewSpan());
export const isInView = (time) => time != null && time >= state.view.start && time <= state.view.end;

/** The time `around` stays where it is on the screen. */
export function zoom(factor, around = [state.selection && middle(state.selection), state.cursor].find(isInView)) {
  const fixed = around ?? middle(state.view);
  const span = allowedSpan(viewSpan() * factor);
  setView(fixed - ((fixed - state.view.start) * span) / viewSpan(), span);
}

export function openTag(tag) {
  if (tag === state.tag) return;
  change({ tag, detail: null, whole: null, labels: [], spectrum: null, selection: null, cursor: null, pointer: null });
  showAll();
}

export function showStretch({ tag = state.tag, start, end }, context = CONTEXT) {
  openTag(tag);
  const span = context * (end - start);
  change({ tab: "signal" });
  setView(middle({ start, end }) - span / 2, span);
}

const PLACES = {
  bout: ["Bout", "That state has no bouts."],
  doubt: ["Doubt", "The model is nowhere in doubt."],
  unlike: ["Unlike the training data:", "This model cannot tell what is unusual."],
  odd: ["Nothing is unlike the training data for long. Most unusual moment"],
};
const JUMP_STEPS_S = 30;

/** Selects the next place of a kind, so that one key labels it. */
export async function jump(to, back) {
  const name = state.status.model.states.includes(state.boutsOf) ? state.boutsOf : state.status.model.states[0];
  const time = [state.selection?.start, state.cursor].find(isInView) ?? state.view.start - 0.01;
  const found = await ask("jump", { tag: state.tag, to, time, back, state: name });
  if (!found) return say(PLACES[to][1]);
  const { start, end, kind, number, total } = found;
  showStretch(found, Math.max(1.5, Math.min(JUMP_STEPS_S / (end - start), 15)));
  change({ selection: { start, end }, cursor: start });
  const what = kind === "bout" ? `${name}, bout` : PLACES[kind][0];
  say(`${what} ${count(number)} of ${count(total)}, ${length(end - start)}`);
}
