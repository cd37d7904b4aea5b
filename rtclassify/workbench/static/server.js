// Talking to the server, and keeping what the page holds in step with it.
import { get, Refusal } from "../static/api.js";
import { change, state, track } from "./state.js";

const POLL_MS = 1000;
const BUSY_POLL_MS = 250;
const PATIENCE_MS = 60_000;
const MARGIN = 0.5; // Views fetched on each side, so that a pan has something to show at once.
const SPECTRUM_DELAY_MS = 120;

export const ask = (route, parameters) => get(route, parameters, AbortSignal.timeout(PATIENCE_MS));

export async function send(route, content = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) };
  const response = await fetch(`api/${route}`, options).catch(() => {
    throw new Refusal("That was not saved, as rtclassify view has stopped. Everything before it was.");
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({ error: "That failed. The terminal says why." }));
  throw new Refusal(refusal.error);
}

/** Sends, and then catches up with what that has changed. */
export async function post(route, content) {
  const answer = await (await send(route, content)).json();
  await refreshStatus();
  return answer;
}

let statusTurn = 0;
let shownTurn = 0;

export async function refreshStatus() {
  const turn = ++statusTurn;
  const status = await ask("status").catch(() => null);
  if (turn < shownTurn) return;
  shownTurn = turn;
  if (!status) return change({ connected: false });
  const before = state.status && track();
  const showsAll = !before || (state.view.start <= before.start && state.view.end >= before.end && !status.labels);
  change({ status, connected: true, tag: state.tag ?? status.tracks[0].tag });
  const { start, end } = track();
  if (showsAll || (before.end !== end && state.view.end >= before.end)) {
    change({ view: { start: showsAll ? start : state.view.start, end } });
  }
}

export async function poll() {
  await refreshStatus();
  setTimeout(poll, state.status?.doing || state.waiting ? BUSY_POLL_MS : POLL_MS);
}

let prepared = false;

/** Once all is drawn, the server may get ready for Next and Fit. */
export function prepareOnceDrawn() {
  if (prepared || !state.status.labels || !state.detail || state.whole?.end !== track().end) return;
  prepared = true;
  setTimeout(() => post("prepare").catch(() => {}), BUSY_POLL_MS);
}

/** The wish, once it has stayed the same for a while. */
async function settled(wish, delayMs) {
  const before = JSON.stringify(wish());
  await new Promise((resolve) => setTimeout(resolve, delayMs));
  return JSON.stringify(wish()) === before ? wish() : settled(wish, delayMs);
}

/** Keeps one field of the state fetched. One request is under way at a time, and only the newest wish follows it. */
function follower(field, route, wish, shape = (answer) => answer, delayMs = 0) {
  let fetched;
  let busy = false;
  return async function follow() {
    const wanted = wish();
    if (busy || !wanted || !state.connected || JSON.stringify(wanted) === fetched) return;
    busy = true;
    const parameters = delayMs ? await settled(wish, delayMs) : wanted;
    const answer = parameters && (await ask(route, parameters).catch((error) => error));
    busy = false;
    if (answer instanceof Error && !(answer instanceof Refusal)) return; // The next poll tries again.
    fetched = JSON.stringify(parameters);
    if (!parameters || (parameters.tag ?? state.tag) !== state.tag) fetched = null;
    else change({ [field]: answer instanceof Refusal ? null : shape(answer, parameters) });
    follow();
  };
}

/** Parameters that the server ignores, but whose change calls for a new answer. */
const revisions = () => ({ model: state.status.model?.revision, read: track().end, whole: Boolean(state.status.labels) });
const withSpan = (answer, { start, end, bins }) => ({ ...answer, start, end, bins });

export function followers(plotWidth) {
  const detail = () => {
    const { start, end } = state.view;
    const margin = MARGIN * (end - start);
    const bins = Math.min(Math.round((1 + 2 * MARGIN) * plotWidth()), 10_000);
    return bins > 0 && { tag: state.tag, start: start - margin, end: end + margin, bins, ...revisions() };
  };
  const whole = () => ({ tag: state.tag, start: track().start, end: track().end, bins: 1200, ...revisions() });
  const labels = () => state.status.labels && { tag: state.tag, revision: state.status.labels.revision };
  const spectrum = () => {
    const { start, end } = state.selection ?? state.view;
    return end - start > 0.01 && { tag: state.tag, start, end };
  };
  const gallery = () => state.tab === "gallery" && state.status.model &&
    { model: state.status.model.revision, limits: JSON.stringify(track().deployment) };
  return [
    follower("detail", "window", detail, withSpan),
    follower("whole", "window", whole, withSpan),
    follower("labels", "labels", labels, (rows) => rows.map(([, start, end, label]) => ({ start, end, label }))),
    follower("spectrum", "spectrum", spectrum, undefined, SPECTRUM_DELAY_MS),
    follower("gallery", "gallery", gallery),
  ];
}
