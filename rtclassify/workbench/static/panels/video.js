// What goes under the video: lining it up, and moving imported labels with it.
import { h } from "../../static/dom.js";
import { note } from "../../static/parts.js";
import { clock } from "../clock.js";
import { commandButton } from "../commands.js";
import { state, track } from "../state.js";
import { alignment, filmed, player } from "../video.js";

export function videoPanel() {
  const { video, imported } = state.status;
  if (player.error) {
    return h("p.caution", `This browser cannot play ${video.name}. Convert it: `, h("code", "ffmpeg -i IN -pix_fmt yuv420p OUT.mp4"));
  }
  const { tag, start } = alignment();
  return [
    h("div.spread", h("div.buttons", commandButton("play", player.paused ? "Play" : "Pause"), commandButton("frameBack", "‹"), commandButton("frameOn", "›")),
      commandButton("align", "Line up", { selector: `button.button.${video.alignment ? "" : "chosen"}` })),
    note(video.alignment ? `It begins at ${clock(start, 2, tag)}${tag === state.tag ? "" : ` of ${tag}`}.` : "Not lined up yet, so it is taken to begin with the recording.",
      isOutside() && h("b", " The cursor is outside the video.")),
    imported && video.alignment && shifting(imported, start - track(tag).origin, track(tag).shift),
  ];
}

function isOutside() {
  const span = filmed();
  return span && state.cursor != null && (state.cursor < span.start - 0.01 || state.cursor > span.end + 0.01);
}

function shifting(table, offset, shift) {
  return h("div.buttons",
    Math.abs(offset - shift) > 0.002 &&
      commandButton("shiftImported", "Move imported labels with it", { value: "video", title: `If the times in ${table} are the video's` }),
    shift !== 0 && [h("span.note", `Imported labels moved by ${shift.toFixed(2)} s`), commandButton("shiftImported", "Move back", { value: "table" })]);
}
