// The two rows above the plot: what is in view and how to move it, then the channels and their values.
import { h } from "../../static/dom.js";
import { percent } from "../../static/format.js";
import { key } from "../../static/parts.js";
import { clock, day, length } from "../clock.js";
import { commandButton } from "../commands.js";
import { viewSpan } from "../navigation.js";
import { AXES, lineColour, shownChannels, SIGNALS } from "../plot/lanes.js";
import { binAt } from "../plot/picture.js";
import { search } from "../plot/traces.js";
import { colourOf, state, track } from "../state.js";

export function toolsPanel() {
  const { view, status } = state;
  const from = track().dated ? `${day(view.start)}, ${clock(view.start)} ${status.zone}` : clock(view.start);
  return [
    h("div.buttons", commandButton("zoomOut", "−", { hint: false }), commandButton("zoomIn", "+", { hint: false }), commandButton("showAll", "All")),
    h("span", h("b", length(viewSpan())), h("span.note", ` from ${from}`)),
    h("div.buttons",
      status.model && [commandButton("nextBout", "Bout"), commandButton("nextDoubt", "Doubt"), commandButton("nextUnlike", "Unusual")],
      h("select", { "data-do": "saveFigure", "data-menu": "", "aria-label": "Save this view as a figure" },
        h("option", { value: "", hidden: "" }, "Figure"), ["svg", "pdf", "png"].map((value) => h("option", { value }, value.toUpperCase())))),
  ];
}

export function channelsPanel() {
  const shown = shownChannels();
  const toggle = (names, content) =>
    h("button.plain", { "data-do": "toggleChannels", value: names.join(" "), "aria-pressed": shown.includes(names[0]), title: "Show or hide" }, content);
  const toggles = SIGNALS.map((group) => {
    const names = group.channels.filter((name) => track().channels.includes(name));
    if (group.channels === AXES) return names.map((name) => toggle([name], key(name[1], lineColour(group, name))));
    return names.length > 0 && toggle(names, group.title);
  });
  const kinds = state.status.model?.coarse_states ?? [];
  return [toggles, kinds.length > 0 && h("span.legend", h("span.note", "Dives:"), kinds.map((name) => key(name, colourOf(name)))),
    h("span.note", { id: "readout" }, readout(shown))];
}

/** What lies under the pointer. */
function readout(shown) {
  const { pointer, detail } = state;
  if (pointer == null || !detail) return `${Number(track().rate.toPrecision(4))} Hz`;
  if (detail.gaps.some(([start, end]) => pointer > start && pointer < end)) return "no data";
  const values = shown.filter((name) => [...AXES, "odba", "depth"].includes(name)).map((name) => {
    const { time = [], mean = [] } = detail.traces[name] ?? {};
    const after = search(time, pointer);
    const value = mean[pointer - time[after - 1] < time[after] - pointer ? after - 1 : after];
    return value != null && `${AXES.includes(name) ? name[1] : name} ${value.toFixed(2)}`;
  });
  const bin = detail.states ? binAt(detail.states, pointer) : -1;
  const own = detail.states?.state[bin];
  return [...values, bin >= 0 && `${detail.states.names[own]} ${percent(detail.states.probs[bin][own])}`].filter(Boolean).join(" · ");
}
