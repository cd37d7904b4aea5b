// The mouse, pen or finger on the plot and on the overview.
import { attempt } from "../commands.js";
import { adjustLabel } from "../labelling.js";
import { centreOn, clamp, isInView, pan, setView, showStretch, viewSpan, zoom } from "../navigation.js";
import { change, state, track } from "../state.js";
import { alignAt } from "../video.js";
import { dataInView } from "./picture.js";

const GRIP = 6; // Pixels within which an edge can be taken hold of.
const CLICK = 3; // A press that moves no further is a click.
const ZOOM_A_PIXEL = 0.003;
const LINE_PIXELS = 30;

const isIn = (lane, y) => lane && y >= lane.top && y < lane.top + lane.height;

/** `begin` returns the gesture's handlers: `drag`, then `drop` or, if it hardly moved, `click`. */
function onPress(surface, begin) {
  surface.canvas.addEventListener("pointerdown", (down) => {
    if (!state.view || down.button > 1) return;
    const gesture = begin(down);
    const listening = new AbortController();
    const on = (type, handler) => surface.canvas.addEventListener(type, handler, { signal: listening.signal });
    let moved = false;
    surface.canvas.setPointerCapture(down.pointerId);
    on("pointermove", ({ offsetX }) => {
      moved ||= Math.abs(offsetX - down.offsetX) > CLICK;
      if (moved) gesture.drag(offsetX);
    });
    on("pointerup", () => attempt(() => (moved ? gesture.drop?.() : gesture.click?.())));
    on("lostpointercapture", () => listening.abort());
  });
}

function onWheel(surface, around) {
  surface.canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    if (!state.view) return;
    const [across, down] = [event.deltaX, event.deltaY].map((own) => (event.deltaMode ? LINE_PIXELS * own : own));
    if (event.shiftKey || Math.abs(across) > Math.abs(down)) pan((across || down) / surface.width);
    else zoom(Math.exp(clamp(down * (event.ctrlKey ? 4 : 1), -400, 400) * ZOOM_A_PIXEL), around(event.offsetX)); // A pinch comes with Ctrl.
  }, { passive: false });
}

function labelNear(surface, x) {
  const time = surface.time(x);
  const distance = ({ start, end }) => Math.max(start - time, time - end, 0) * surface.perSecond;
  return state.labels.filter((own) => distance(own) <= GRIP).sort((a, b) => distance(a) - distance(b))[0];
}

/** The edge of the selection, or in their own lane of a label, that a press would take hold of. */
function gripAt(surface, { offsetX, offsetY }) {
  const held = [state.selection, isIn(surface.lanes.labels, offsetY) && labelNear(surface, offsetX)];
  for (const span of held.filter((own) => own && (own.end - own.start) * surface.perSecond > 2 * GRIP)) {
    const edge = ["start", "end"].find((own) => Math.abs(surface.x(span[own]) - offsetX) <= GRIP);
    if (edge) return { span, fixed: span[edge === "start" ? "end" : "start"] };
  }
  return null;
}

function boutAt(time) {
  const states = dataInView()?.states;
  let first = states?.end.findIndex((end, index) => end > time && states.start[index] <= time) ?? -1;
  if (first < 0) return null;
  const continues = (index) => states.state[index] === states.state[index - 1] && states.start[index] <= states.end[index - 1];
  let last = first;
  while (first > 0 && continues(first)) first--;
  while (last + 1 < states.end.length && continues(last + 1)) last++;
  return { start: Math.max(states.start[first], state.view.start), end: Math.min(states.end[last], state.view.end) };
}

function click(surface, { offsetX, offsetY }) {
  const time = clamp(surface.time(offsetX), state.view.start, state.view.end);
  if (state.aligning) return alignAt(time);
  const { labels, states } = surface.lanes;
  const inside = state.selection && time > state.selection.start && time < state.selection.end;
  const picked = isIn(labels, offsetY) ? labelNear(surface, offsetX) : isIn(states, offsetY) ? boutAt(time) : inside && state.selection;
  return change({ selection: picked || null, cursor: time });
}

const pans = (surface, event) => event.button === 1 || event.shiftKey || state.aligning || isIn(surface.lanes.axis, event.offsetY);

function panning(surface, down) {
  const { start } = state.view;
  return { drag: (x) => setView(start - (x - down.offsetX) / surface.perSecond, viewSpan()) };
}

function selecting(surface, down) {
  const timeAt = (x) => clamp(surface.time(x), track().start, track().end);
  const { span, fixed } = gripAt(surface, down) ?? { fixed: timeAt(down.offsetX) };
  return {
    drag(x) {
      const [start, end] = [Math.min(fixed, timeAt(x)), Math.max(fixed, timeAt(x))];
      if (end - start >= 0.002) change({ selection: { question: state.selection?.question && {}, ...span, start, end } });
    },
    drop: () => (span?.label ? adjustLabel(span, state.selection) : change({ cursor: state.selection?.start })),
  };
}

export function listenToPlot(surface) {
  const { canvas } = surface;
  onPress(surface, (down) => ({ click: () => click(surface, down), ...(pans(surface, down) ? panning : selecting)(surface, down) }));
  onWheel(surface, (x) => clamp(state.view.start + (viewSpan() * (x - surface.left)) / surface.width, state.view.start, state.view.end));
  canvas.addEventListener("dblclick", ({ offsetX }) => (state.selection ? showStretch(state.selection, 1.2) : zoom(0.25, surface.time(offsetX))));
  canvas.addEventListener("pointerleave", () => change({ pointer: null }));
  canvas.addEventListener("pointermove", (event) => {
    if (!surface.lanes) return;
    const time = surface.time(event.offsetX);
    canvas.style.cursor = state.aligning ? "crosshair" : pans(surface, event) ? "grab" : gripAt(surface, event) ? "col-resize" : "crosshair";
    change({ pointer: isInView(time) ? time : null });
  });
}

/** A drag moves the view's frame. While the view is of everything, it draws a new one. */
export function listenToOverview(surface) {
  onWheel(surface, (x) => [surface.time(x)].find(isInView));
  onPress(surface, (down) => {
    const pressed = surface.time(down.offsetX);
    const showsAll = viewSpan() > 0.9 * (surface.end - surface.start);
    const held = isInView(pressed) ? pressed - state.view.start : viewSpan() / 2;
    return {
      click: () => (showsAll ? zoom(0.1, pressed) : centreOn(pressed)),
      drag(x) {
        const time = surface.time(x);
        if (showsAll) setView(Math.min(pressed, time), Math.abs(time - pressed));
        else setView(time - held, viewSpan());
      },
    };
  });
}
