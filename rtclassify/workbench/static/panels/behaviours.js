// The behaviours, their keys, and how much of each is labelled.
import { h } from "../../static/dom.js";
import { count, duration } from "../../static/format.js";
import { key, note } from "../../static/parts.js";
import { commandButton, DIGITS } from "../commands.js";
import { colourOf, state } from "../state.js";

const field = (command, attributes) => h("form", { "data-submit": command }, h("input", { maxlength: 60, autocomplete: "off", ...attributes }));

export function behavioursPanel() {
  const { behaviours, imported, labels } = state.status;
  const small = (name, text) => commandButton(name, text, { hint: false });
  return [
    h("div.spread", h("h2", "Labels"),
      h("div.buttons", small("undo", "↶"), small("redo", "↷"), commandButton("next", "Next", { selector: "button.button.chosen" }))),
    h("div", behaviours.map(row)),
    field("addBehaviour", { id: "new-behaviour", placeholder: "Add a behaviour, then Enter", "aria-label": "New behaviour" }),
    imported && labels && note(`${imported} is left as it is. Edits go to a copy.`),
  ];
}

function row({ name, stretches, seconds }, index) {
  if (name === state.renaming) return field("renameBehaviour", { id: "renamed", value: name, "aria-label": `New name for ${name}` });
  const content = [h("kbd", DIGITS[index] ?? "·"), key(name, colourOf(name)), h("span.note", stretches > 0 && `${count(stretches)} · ${duration(seconds)}`)];
  return h(`div.behaviour.${state.selection?.question?.guess === name ? "guessed" : ""}`,
    commandButton("label", content, { value: name, selector: "button.plain", title: "Label the selection" }),
    commandButton("beginRenaming", "✎", { value: name, selector: "button.plain", title: "Rename, merge with another, or remove by leaving it blank" }));
}
