// All that the page shows. Anything may read it; `change` is the only way to alter it, and redraws.
import { colour } from "../static/parts.js";

export const state = {
  status: null, // What the server last said of itself.
  connected: true,
  tab: "signal",
  tag: null,
  view: null, // {start, end}, in seconds on the tag's clock.
  detail: null, // The signal and states around the view, and
  whole: null, // those of the whole recording.
  labels: [], // {start, end, label}, in order.
  spectrum: null,
  gallery: null,
  hidden: new Set(["gx", "gy", "gz", "mx", "my", "mz", "temperature"]),
  selection: null, // {start, end}, and `label` if it is a label, or `question` if Next chose it.
  cursor: null,
  pointer: null, // The time under the mouse.
  renaming: null,
  aligning: false,
  boutsOf: null, // The state that "next bout" looks for.
  waiting: null, // What this tab has asked for that takes time.
  message: null, // {text, failed}
};

const watchers = [];
let due = false;

/** Calls `watcher` once a frame in which anything has changed. */
export const watch = (watcher) => watchers.push(watcher);

export function change(fields) {
  Object.assign(state, fields);
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    if (state.view) watchers.forEach((watcher) => watcher());
  });
}

export const track = (tag = state.tag) => state.status.tracks.find((own) => own.tag === tag);
export const behaviourNames = () => state.status.behaviours.map(({ name }) => name);

const palettes = new WeakMap();

/** By name. Behaviours come first, so that a refit changes none of theirs. */
export function colours() {
  const { status } = state;
  if (!palettes.has(status)) {
    const names = new Set([...behaviourNames(), ...(status.model?.states ?? []), ...(status.model?.coarse_states ?? [])]);
    palettes.set(status, new Map([...names].map((name, index) => [name, colour(index)])));
  }
  return palettes.get(status);
}

export const colourOf = (name) => colours().get(name) ?? "#8b989f";

const MESSAGE_MS = 4000;

export function say(text) {
  const message = { text };
  change({ message });
  setTimeout(() => state.message === message && change({ message: null }), MESSAGE_MS);
}
