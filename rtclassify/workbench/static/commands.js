// Everything that a key or a button can do. Buttons name a command in `data-do`, and the help lists them all.
import { Refusal } from "../static/api.js";
import { h } from "../static/dom.js";
import * as labelling from "./labelling.js";
import { jump, openTag, pan, showAll, showStretch, zoom } from "./navigation.js";
import { shownChannels } from "./plot/lanes.js";
import { post, send } from "./server.js";
import { behaviourNames, change, colours, say, state } from "./state.js";
import * as video from "./video.js";

const FRAME_S = 0.04;
export const DIGITS = [..."1234567890"];

const hasRead = () => Boolean(state.status.labels);
const hasModel = () => Boolean(state.status.model);
const hasVideo = () => Boolean(state.status.video);
const isFree = () => hasRead() && !state.waiting;
const focus = (selector) => document.querySelector(selector)?.select();

async function slowly(doing, route, done) {
  await labelling.waitFor(doing, post(route));
  done();
}

function showFitted() {
  say("Fitted. The states under the signal are the new model's.");
  requestAnimationFrame(() => document.getElementById("model").scrollIntoView({ block: "nearest" })); // On a laptop its scores are out of sight.
}

async function saveFigure(format) {
  const wanted = { tag: state.tag, ...state.view, format, channels: shownChannels(), colours: Object.fromEntries(colours()) };
  const image = await (await labelling.waitFor("Drawing", send("figure", wanted))).blob();
  const link = h("a", { href: URL.createObjectURL(image), download: `${state.tag}.${format}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function toggleChannels(names) {
  const hidden = new Set(state.hidden);
  for (const name of names.split(" ")) hidden.delete(name) || hidden.add(name);
  change({ hidden });
}

function labelByKey(digit) {
  const name = behaviourNames()[DIGITS.indexOf(digit)];
  return name ? labelling.labelSelection(name) : focus("#new-behaviour");
}

/** `keys` are as `keyName` gives them. `run` takes the button's value, or the key. */
export const COMMANDS = {
  Looking: {
    zoomIn: { keys: ["+", "=", "↑"], help: "Zoom in", run: () => zoom(0.5) },
    zoomOut: { keys: ["-", "↓"], help: "Zoom out", run: () => zoom(2) },
    earlier: { keys: ["←"], help: "Earlier", run: () => pan(-0.25) },
    later: { keys: ["→"], help: "Later", run: () => pan(0.25) },
    showAll: { keys: ["A"], help: "The whole recording", run: showAll },
    showSelection: { keys: ["V"], help: "Zoom to the selection", when: () => state.selection, run: () => showStretch(state.selection, 1.2) },
    tab: { keys: ["G"], help: "Gallery or signal", run: (tab) => change({ tab: tab !== "G" ? tab : state.tab === "signal" ? "gallery" : "signal" }) },
    help: { keys: ["?"], help: "This help", run: () => document.getElementById("help").showModal() },
    openTag: { run: openTag },
    toggleChannels: { run: toggleChannels },
    saveFigure: { run: saveFigure },
    showExample: { run: (example) => showStretch(JSON.parse(example), 3) },
  },
  Labelling: {
    next: { keys: ["N"], help: "Next stretch worth labelling", when: () => hasRead() && state.waiting !== "Choosing", run: labelling.nextQuestion },
    accept: { keys: ["Enter"], help: "Accept the guess", when: () => state.selection?.question?.guess, run: () => labelling.labelSelection(state.selection.question.guess) },
    labelByKey: { keys: DIGITS, shownKeys: ["1", "…", "0"], help: "Label the selection", when: hasRead, run: labelByKey },
    newBehaviour: { keys: ["/"], help: "Name a new behaviour", when: hasRead, run: () => focus("#new-behaviour") },
    erase: { keys: ["Delete", "Backspace"], help: "Delete labels in the selection", when: () => hasRead() && state.selection, run: labelling.eraseSelection },
    undo: { keys: ["Z", "Ctrl Z"], help: "Undo", when: labelling.canUndo, run: labelling.undo },
    redo: { keys: ["Shift Z", "Ctrl Shift Z", "Ctrl Y"], shownKeys: ["Shift Z"], help: "Redo", when: labelling.canRedo, run: labelling.redo },
    startHere: { keys: ["["], help: "The deployment starts here", run: () => labelling.markDeployment("start") },
    endHere: { keys: ["]"], help: "The deployment ends here", run: () => labelling.markDeployment("end") },
    cancel: { keys: ["Escape"], help: "Select nothing", run: () => change({ selection: null, aligning: false, renaming: null, message: null }) },
    label: { when: hasRead, run: labelling.labelSelection },
    addBehaviour: { run: (name) => name && labelling.addBehaviour(name) },
    beginRenaming: { run: (renaming) => { change({ renaming }); requestAnimationFrame(() => focus("#renamed")); } },
    renameBehaviour: { run: (name) => labelling.renameBehaviour(state.renaming, name) },
    clearLimit: { run: (edge) => post("limit", { tag: state.tag, edge, time: null }) },
  },
  Model: {
    fit: { keys: ["F"], help: "Fit to the labels", when: isFree, run: () => slowly("Fitting", "fit", showFitted) },
    save: { keys: ["S", "Ctrl S"], help: "Save the model", when: () => isFree() && hasModel(), run: () => slowly("Saving", "save_model", () => say(`Saved ${state.status.model_file}`)) },
    nextBout: { keys: ["B"], help: "Next bout of the chosen state", when: hasModel, run: () => jump("bout", false) },
    nextDoubt: { keys: ["D"], help: "Next doubt", when: hasModel, run: () => jump("doubt", false) },
    nextUnlike: { keys: ["U"], help: "Next unlike the training data", when: hasModel, run: () => jump("unlike", false) },
    back: { keys: ["Shift B", "Shift D", "Shift U"], help: "The one before", when: hasModel, run: (key) => jump({ B: "bout", D: "doubt", U: "unlike" }[key.at(-1)], true) },
    boutsOf: { run: (boutsOf) => { change({ boutsOf }); return jump("bout", false); } },
    findStates: { when: isFree, run: () => slowly("Finding states", "find_states", () => change({ tab: "gallery" })) },
    nameState: { run: (name, { of }) => post("name_state", { old: of, new: name }) },
    labelExamples: { run: (row) => labelling.labelExamples(state.gallery[row].examples, state.gallery[row].name) },
  },
  Video: {
    play: { keys: ["Space"], help: "Play or pause", when: hasVideo, run: video.playOrPause },
    frameBack: { keys: [","], help: "A frame back", when: hasVideo, run: () => video.stepVideo(-FRAME_S) },
    frameOn: { keys: ["."], help: "A frame on", when: hasVideo, run: () => video.stepVideo(FRAME_S) },
    align: { keys: ["L"], help: "Line up with the signal", when: hasVideo, run: video.beginAligning },
    shiftImported: { when: hasRead, run: (where) => video.shiftImported(where === "video").then(labelling.forgetHistory) },
  },
};

const BY_NAME = Object.assign({}, ...Object.values(COMMANDS));
const KEY_NAMES = { " ": "Space", ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓" };
const REPEATING = ["zoomIn", "zoomOut", "earlier", "later", "frameBack", "frameOn"]; // A held key must not label on and on.

const isPossible = (name) => Boolean(state.view && (BY_NAME[name].when?.() ?? true));

/** Shows why, if the server refuses. That stays on the screen until something else is done. */
export async function attempt(work) {
  if (state.message?.failed) change({ message: null });
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Refusal) && state.connected) throw error;
    change({ message: { text: error.message, failed: true } });
  }
}

function run(name, value, data) {
  if (isPossible(name)) attempt(() => BY_NAME[name].run(value, data));
}

/** A button for a command, which shows its key unless it has a `value` of its own. */
export function commandButton(name, text, { value, selector = "button.button", title, enabled = true, hint = value == null } = {}) {
  const { keys, help } = BY_NAME[name];
  const attributes = { "data-do": name, value, title: title ?? help, disabled: enabled && isPossible(name) ? null : "" };
  return h(selector, attributes, text, hint && keys && h("kbd", { "aria-hidden": "true" }, keys[0]));
}

function keyName({ key, code, ctrlKey, metaKey, shiftKey, altKey }) {
  const isLetter = /^[a-z]$/i.test(key);
  const digit = !shiftKey && !altKey && key !== "-" && /^Digit(\d)$/.exec(code)?.[1]; // French keyboards need Shift for digits.
  const name = digit || (isLetter ? key.toUpperCase() : KEY_NAMES[key] ?? key);
  const isPlain = !altKey || !(isLetter || key in KEY_NAMES); // Brackets need AltGr on many keyboards.
  return [(ctrlKey || metaKey) && !altKey && "Ctrl", !isPlain && "Alt", shiftKey && isLetter && "Shift", name].filter(Boolean).join(" ");
}

function onKey(event) {
  const { target } = event;
  if (target.matches("input") && event.key === "Escape") target.blur();
  if (target.matches("input, select") && event.key !== "Escape") return;
  if (document.querySelector("dialog[open]")) return;
  if (target.matches("button, summary, video") && ["Enter", " "].includes(event.key)) return;
  const key = keyName(event);
  const name = Object.keys(BY_NAME).find((own) => BY_NAME[own].keys?.includes(key));
  if (!name) return;
  event.preventDefault();
  if (!event.repeat || REPEATING.includes(name)) run(name, key);
}

/** A control gives up the focus once used, so that the keys work again. */
export function listen() {
  addEventListener("keydown", onKey);
  addEventListener("click", ({ target, detail }) => {
    const button = target.closest("button[data-do]");
    if (detail) target.closest("button, summary")?.blur();
    if (button) run(button.dataset.do, button.value, button.dataset);
  });
  addEventListener("change", ({ target }) => {
    if (!target.dataset.do) return;
    if (document.activeElement === target) target.blur();
    run(target.dataset.do, target.value, target.dataset);
    if ("menu" in target.dataset) target.value = "";
    target.form?.reset(); // It then shows what the server makes of the name.
  });
  addEventListener("submit", (event) => {
    if (event.target.method === "dialog") return;
    event.preventDefault();
    if (!event.target.dataset.submit) return;
    const input = event.target.querySelector("input");
    const value = input.value.trim();
    event.target.reset();
    input.blur();
    run(event.target.dataset.submit, value);
  });
}
