// Making and unmaking labels, and the round of questions that Next asks.
import { showStretch } from "./navigation.js";
import { post } from "./server.js";
import { behaviourNames, change, say, state } from "./state.js";
import { play, watchable } from "./video.js";

const edits = { done: [], undone: [] }; // Of changes, each {removed, added} as the server reported it.
const answered = new WeakSet(); // Selections whose label is on its way, and which a second key must not label again.

export const canUndo = () => edits.done.length > 0;
export const canRedo = () => edits.undone.length > 0;
export const forgetHistory = () => Object.assign(edits, { done: [], undone: [] });

const row = ({ start, end, label }) => [state.tag, start, end, label];

function remember(made) {
  if (!made.removed.length && !made.added.length) return;
  edits.done.push(made);
  edits.undone = [];
}

async function edit(remove, add) {
  remember(await post("edit", { remove: remove.map(row), add: add.map(row) }));
}

/** After an answer to Next, the next question follows by itself. */
export async function labelSelection(label) {
  const { selection } = state;
  if (!selection) return say("First drag across the signal, or press N for a suggestion.");
  if (answered.has(selection)) return;
  answered.add(selection);
  await edit(selection.label ? [selection] : [], [{ ...selection, label }]).finally(() => answered.delete(selection));
  if (state.selection !== selection) return; // The user has moved on meanwhile.
  change({ selection: null });
  if (selection.question) await nextQuestion();
}

export async function eraseSelection() {
  const { selection } = state;
  await (selection.label ? edit([selection], []) : edit([], [{ ...selection, label: "" }]));
  if (state.selection === selection) change({ selection: null });
}

export async function adjustLabel(old, { start, end }) {
  const adjusted = { start: Number(start.toFixed(3)), end: Number(end.toFixed(3)), label: old.label };
  try {
    await edit([old], [adjusted]);
    change({ selection: adjusted });
  } catch (error) {
    change({ selection: old });
    throw error;
  }
}

export async function labelExamples(examples, label) {
  remember(await post("edit", { add: examples.map(({ tag, start, end }) => [tag, start, end, label]) }));
}

/** Reverses the last change of one list, and notes that on the other. The stretch is left selected. */
async function reverse(from, to) {
  if (!from.length) return;
  const { removed, added } = from.at(-1);
  to.push(await post("edit", { remove: added, add: removed, exact: true }).finally(() => from.pop()));
  const touched = added.length ? added : removed;
  if (touched.length > 3) return change({ selection: null });
  const [tag, start, end] = touched.find((own) => !removed.some((old) => old[3] === own[3])) ?? touched[0];
  if (tag !== state.tag || end < state.view.start || start > state.view.end) showStretch({ tag, start, end });
  change({ selection: { start, end, question: state.selection?.question && {} } });
}

let reversing = Promise.resolve();

/** Keys may come faster than answers. */
const inTurn = (work) => (reversing = reversing.catch(() => {}).then(work));
export const undo = () => inTurn(() => reverse(edits.done, edits.undone));
export const redo = () => inTurn(() => reverse(edits.undone, edits.done));

export async function nextQuestion() {
  const { start, end, tag, ...question } = await waitFor("Choosing", post("next", { within: watchable() }));
  showStretch({ tag, start, end });
  change({ selection: { start, end, question }, cursor: start });
  document.querySelector("aside").scrollTop = 0; // To the video and the keys, which a fit may have scrolled away.
  if (watchable()) await play();
}

export async function waitFor(waiting, work) {
  change({ waiting });
  try {
    return await work;
  } finally {
    if (state.waiting === waiting) change({ waiting: null });
  }
}

export async function addBehaviour(name) {
  await post("name_behaviour", { new: name });
  const known = behaviourNames().find((own) => own.toLowerCase() === name.toLowerCase());
  if (state.selection) await labelSelection(known ?? name);
}

export async function renameBehaviour(old, name) {
  if (name !== old) remember(await post("name_behaviour", { old, new: name }));
  change({ renaming: null, selection: state.selection?.label ? null : state.selection });
}

/** At the cursor, or at the selection's own start or end. */
export async function markDeployment(edge) {
  const time = state.selection?.[edge] ?? state.cursor;
  if (time == null) return say(`First click the moment at which the deployment ${edge}s.`);
  await post("limit", { tag: state.tag, edge, time });
  say(`What lies ${edge === "start" ? "before" : "after"} this is left out of Next and Fit.`);
}
