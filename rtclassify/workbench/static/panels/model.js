// Fitting and saving, and how good the model is.
import { h } from "../../static/dom.js";
import { count, counted, percent } from "../../static/format.js";
import { key, note, table } from "../../static/parts.js";
import { commandButton } from "../commands.js";
import { colourOf, state } from "../state.js";
import { disclosure } from "./frame.js";

const ORIGINS = {
  given: "The model that you opened.",
  found: "States found without labels. Name them in the gallery.",
  fitted: "There are no scores yet. They need several separate stretches of each behaviour.",
  merged: "Learnt from the states that you named and merged, not from labels.",
};

export function modelPanel() {
  const { model, behaviours, labels } = state.status;
  const ready = behaviours.filter(({ stretches }) => stretches).length >= (model?.origin === "given" ? 1 : 2);
  const stale = model?.labels_revision !== labels?.revision;
  const chosen = (is) => `button.button.${is ? "chosen" : ""}`;
  const fit = commandButton("fit", state.waiting === "Fitting" ? "Fitting…" : "Fit", { selector: chosen(ready && stale), enabled: ready });
  const save = commandButton("save", model?.saved ? "Saved" : "Save", { selector: chosen(model && !model.saved && !stale) });
  return [h("div.spread", h("h2", "Model"), h("div.buttons", fit, save)), model ? described(model, stale) : invitation()];
}

const quoted = (path) => (/[\s&;()<>|']/.test(path) ? `"${path}"` : path);

const invitation = () => [
  note("Label a few stretches of each behaviour, then Fit. Or begin with patterns that need no labels:"),
  h("div.buttons", commandButton("findStates", "Find states")),
];

function described(model, stale) {
  const jumpTo = (name) => commandButton("boutsOf", key(name, colourOf(name)), { value: name, selector: "button.plain", title: "Go to its next bout (then B)" });
  const scored = model.scores.length > 0;
  const rows = model.scores.map(({ name, steps, recall, precision }) => [jumpTo(name), count(steps), percent(recall), percent(precision)]);
  const headings = ["held out", "steps", h("span", { title: "Recall: of the steps labelled so, the share that the model found" }, "found"),
    h("span", { title: "Precision: of the steps that the model called so, the share that was right" }, "right")];
  return [
    scored ? table(headings, rows) : [note(ORIGINS[model.origin]), h("div", model.states.map(jumpTo))],
    scored && note(`Scored on ${model.held_out} left out of training. They are no random sample: Next picks hard ones, and people pick clear ones.`),
    model.origin === "fitted" && stale && note("The labels have changed since this fit."),
    disclosure("fit-warnings", `${counted(model.warnings.length, "warning")} from the fit`, model.warnings),
    model.saved && model.revision > (model.origin === "given" ? 1 : 0) &&
      note("Run it live: ", h("code", `rtclassify run ${quoted(state.status.model_file)} --serial PORT`)),
  ];
}
