// The header, the readers' warnings, and the help.
import { h } from "../../static/dom.js";
import { counted } from "../../static/format.js";
import { COMMANDS } from "../commands.js";
import { state } from "../state.js";

const MOUSE = {
  "Select a stretch": "drag",
  Zoom: "scroll or pinch",
  Pan: "Shift-drag, or drag the axis",
  "Select a label or a bout": "click it",
  "Adjust a label": "drag its edge",
};

export function headerPanel() {
  const { status, tag, tab } = state;
  const options = status.tracks.map((own) => h("option", { value: own.tag, selected: own.tag === tag ? "" : null }, own.tag));
  const tabButton = (value, text) => h("button", { "data-do": "tab", value, "aria-current": value === tab ? "page" : null }, text);
  const doing = status.doing ?? state.waiting;
  const saved = status.labels?.written ? `Labels saved in ${status.labels.file}` : `Labels will be saved in ${status.labels?.file}`;
  requestAnimationFrame(showChosenTag);
  return [
    h("span.brand", h("img", { src: "static/icon.svg", alt: "", width: 28, height: 28 }),
      options.length > 1 ? h("select", { id: "tags", "data-do": "openTag", "aria-label": "Recording" }, options) : h("span", { id: "name" }, tag)),
    h("nav", { id: "tabs", "aria-label": "Views" }, tabButton("signal", "Signal"), tabButton("gallery", "Gallery"),
      h("button", { "data-do": "help" }, "Keys")),
    h("span", { id: "link", role: "status" }, doing ? `${doing}…` : status.labels && saved),
  ];
}

/** Once a user has picked from a list, it no longer heeds the attribute. */
function showChosenTag() {
  const list = document.getElementById("tags");
  if (list && list !== document.activeElement) list.value = state.tag;
}

/** Lines behind a summary, if there are any. It stays open through redraws. */
export function disclosure(id, summary, lines) {
  const open = document.getElementById(id)?.getAttribute("open");
  return lines.length > 0 && h("details", { id, open }, h("summary", summary), lines.map((text) => h("p", text)));
}

export function noticesPanel() {
  const { notices } = state.status;
  return disclosure("file-warnings", `${counted(notices.length, "warning")} about the files`, notices);
}

export function helpPanel() {
  const section = (title, lines) => h("section", h("h3", title), lines.map(([what, how]) => h("p", what, how)));
  const keyLines = (commands) => Object.values(commands).filter(({ help }) => help)
    .map(({ help, keys, shownKeys = keys }) => [help, h("span.buttons", shownKeys.map((key) => h("kbd", key)))]);
  return [
    h("form.spread", { method: "dialog" }, h("h2", "Keys and mouse"), h("button.button", "Close")),
    h("div.columns",
      section("Mouse", Object.entries(MOUSE).map(([what, how]) => [what, h("span.note", how)])),
      Object.entries(COMMANDS).map(([title, commands]) => section(title, keyLines(commands)))),
  ];
}
