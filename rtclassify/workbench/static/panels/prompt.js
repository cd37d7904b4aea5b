// The line under the plot, which says what can be done now.
import { h } from "../../static/dom.js";
import { probability } from "../../static/format.js";
import { key } from "../../static/parts.js";
import { asFlag, clock, length } from "../clock.js";
import { commandButton } from "../commands.js";
import { colourOf, state, track } from "../state.js";

const named = (name) => h("strong", key(name, colourOf(name)));
const buttons = (...own) => h("div.buttons", own);

export function promptPanel() {
  const { selection, status } = state;
  const pressKey = status.behaviours.length ? "Press a behaviour's number." : "Press 1 and type what the animal is doing.";
  if (state.aligning) {
    return [h("span", "Stop the video at a moment that you can find in the signal. Then ", h("b", "click that moment"), " above."),
      buttons(commandButton("cancel", "Cancel"))];
  }
  if (!status.labels) return status.doing ? "Reading. You can look around already." : "Reading stopped short. The warning above says why.";
  if (selection?.question) return question(selection.question, pressKey);
  if (selection?.label) {
    return [named(selection.label), h("span.note", `${length(selection.end - selection.start)}. Drag an edge to adjust it, or press another number.`),
      buttons(commandButton("erase", "Delete"))];
  }
  if (selection) {
    return [h("span", h("b", length(selection.end - selection.start)), ` from ${clock(selection.start)}. ${pressKey}`),
      buttons(commandButton("showSelection", "Zoom"), commandButton("erase", "Clear labels"))];
  }
  return [h("span", state.waiting === "Choosing" ? "Choosing a stretch…" : "Scroll to zoom. Drag across a stretch to label it, or press N to be shown one."), deployment()];
}

function question({ guess, probability: sure }, pressKey) {
  const skip = commandButton("next", "Skip");
  if (!guess) return [h("strong", "What is this?"), h("span", pressKey), buttons(skip)];
  return [h("span", "Is this ", named(guess), "?"), h("span.note", `A guess, at ${probability(sure)}. If not, press the right one's number.`),
    buttons(commandButton("accept", "Yes", { selector: "button.button.chosen" }), skip)];
}

function deployment() {
  const edge = (name, command, text) => {
    const time = track().deployment[name];
    return time == null ? commandButton(command, text, { enabled: state.cursor != null })
      : commandButton("clearLimit", `${name}s ${clock(time)} ×`, { value: name, title: `Remove this mark. For other commands it is --${name} ${asFlag(time)}` });
  };
  return buttons(h("span.note", "Deployment"), edge("start", "startHere", "starts"), edge("end", "endHere", "ends"));
}
