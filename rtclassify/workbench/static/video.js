// The video, and the cursor that it shares with the signal.
import { isInView, openTag, setView, viewSpan } from "./navigation.js";
import { post } from "./server.js";
import { change, say, state, track } from "./state.js";

const SAME_S = 0.002;

export const player = document.getElementById("video");
let sharedCursor; // The last one that the video and the signal agreed on.
let stopAt = Infinity;

/** Until it is lined up, the video begins with the first recording. */
export function alignment() {
  const [first] = state.status.tracks;
  const kept = state.status.video.alignment;
  return kept && track(kept.tag) ? kept : { tag: first.tag, start: first.origin };
}

const isShared = () => state.status?.video && !state.aligning && alignment().tag === state.tag;
const coverage = () => Number.isFinite(player.duration) && { ...alignment(), end: alignment().start + player.duration };

/** The part of the plot that the video shows, if any. */
export const filmed = () => isShared() && coverage();

/** What can be labelled by watching, once the video is lined up. */
export const watchable = () => (state.status.video?.alignment && coverage()) || null;

/** Takes the video to the cursor, if something else has moved that. */
export function followCursor() {
  if (state.status.video && !player.src) player.src = "video";
  const span = filmed();
  if (!span || state.cursor == null || state.cursor === sharedCursor) return;
  [sharedCursor, stopAt] = [state.cursor, Infinity];
  if (state.cursor < span.start - SAME_S || state.cursor > span.end) player.pause();
  else player.currentTime = state.cursor - span.start;
}

function leadCursor() {
  if (!isShared()) return change({});
  if (state.cursor !== sharedCursor && state.cursor != null) return; // The video is about to follow it.
  const cursor = (sharedCursor = alignment().start + player.currentTime);
  change({ cursor });
  if (!isInView(cursor)) setView(cursor - 0.1 * viewSpan(), viewSpan());
  if (cursor < stopAt) return;
  stopAt = Infinity;
  player.pause();
}

function leadWhilePlaying() {
  if (player.paused) return;
  leadCursor();
  requestAnimationFrame(leadWhilePlaying);
}

player.addEventListener("play", leadWhilePlaying);
player.addEventListener("seeked", leadCursor);
for (const event of ["loadedmetadata", "error", "pause"]) player.addEventListener(event, () => change({}));

export const playOrPause = () => (player.paused ? play() : player.pause());

/** Plays the selection if there is one, and otherwise on from the cursor. */
export async function play() {
  const { selection } = state;
  const span = filmed();
  stopAt = Infinity;
  if (selection && span) {
    if (selection.end < span.start || selection.start > span.end) return say("The video does not cover this stretch.");
    player.currentTime = Math.max(selection.start - span.start, 0);
    stopAt = selection.end;
  }
  sharedCursor = state.cursor;
  await player.play().catch(() => {}); // A pause may come first, and the card tells of a video that cannot play.
}

export function stepVideo(seconds) {
  player.pause();
  sharedCursor = state.cursor;
  player.currentTime += seconds;
}

export function beginAligning() {
  player.pause();
  change({ aligning: !state.aligning, selection: null, tab: "signal" });
}

/** The frame that is showing was taken at this time of the signal. */
export async function alignAt(time) {
  await post("align", { tag: state.tag, time: time - player.currentTime });
  sharedCursor = time;
  change({ aligning: false, cursor: time });
  say("The video is lined up, and that is kept.");
}

/** An imported table's seconds are the video's, or else the recording's. */
export async function shiftImported(withVideo) {
  const { tag, start } = alignment();
  openTag(tag);
  await post("shift", { tag, time: withVideo ? start : track(tag).origin });
}
