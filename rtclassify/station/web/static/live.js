// A tag's newest samples and state probabilities.
import { band, box, cells, chart, drawing, limits, LINES, scale, SIZE, timeAxis } from "./charts.js";
import { h } from "./dom.js";
import { duration } from "./format.js";
import { card, key, legend, note, stateKey } from "./parts.js";

const ACCELERATION = ["ax", "ay", "az"];
const SIGNAL_ROWS = 500;
const FINAL_STEPS = 120;

export function signalCard({ signal, dated }) {
  if (!signal || signal.time.length < 2) return card("Live signal", note("Waiting for samples."));
  const has = (name) => signal.channels.includes(name);
  const depth = has("depth") && lines(signal, ["depth"], dated, "div.plot.short", true);
  const others = signal.channels.filter((name) => name !== "depth").slice(0, LINES.length);
  const names = ACCELERATION.every(has) ? ACCELERATION : others;
  return card("Live signal",
    legend(names.map((name, index) => key(name, LINES[index])),
      h("span.note", names === ACCELERATION ? "in g, as the tag sends it" : "as the tag sends it")),
    lines(signal, names, dated, "div.plot"),
    depth && [note("Depth in m"), depth]);
}

function lines(signal, names, dated, selector, downwards = false) {
  const time = signal.time.slice(-SIGNAL_ROWS);
  const rows = signal.samples.slice(-SIGNAL_ROWS);
  const columns = names.map((name) => rows.map((row) => row[signal.channels.indexOf(name)]));
  const known = columns.flat().filter((value) => value != null);
  if (!known.length) return null;
  const [top, bottom] = downwards ? limits([0, ...known.map((depth) => 1.05 * depth)]) : limits(known).reverse();
  const [x, y] = [scale(time[0], time.at(-1)), scale(top, bottom)];
  const spacings = time.slice(1).map((own, index) => own - time[index]).sort((a, b) => a - b);
  const gapS = 3 * spacings[spacings.length >> 1];
  const paths = columns.map((column, index) => {
    let joined = false;
    const points = column.map((value, row) => {
      if (time[row] - time[row - 1] > gapS) joined = false;
      if (value == null) return "";
      const command = joined ? "L" : "M";
      joined = true;
      return `${command}${x(time[row])} ${y(value)}`;
    });
    return h("path.line", { d: points.join(""), stroke: LINES[index] });
  });
  return chart(selector, [top, bottom], timeAxis(time[0], time.at(-1), dated), drawing(names.join(", "), paths));
}

export function probabilityCard({ decisions, dated }, model) {
  const title = "State probabilities";
  if (!model || !decisions?.time.length) return card(title, note("Waiting for the first decisions."));
  const { time, probs, final } = decisions;
  const first = Math.max(final - Math.max(FINAL_STEPS, time.length - final), 0);
  const [start, end] = [time[first], time.at(-1) + model.step_s];
  const x = scale(start, end);
  const boxes = model.states.map(() => []);
  const gaps = [];
  for (let step = first; step < time.length; step++) {
    const next = time[step + 1] ?? end;
    const broken = next - time[step] > 1.5 * model.step_s;
    const [left, right] = [x(time[step]), x(broken ? time[step] + model.step_s : next)];
    if (broken) gaps.push(band("unobserved", right, x(next)));
    let bottom = SIZE;
    probs[step].forEach((probability, state) => {
      const top = Math.round(bottom - SIZE * probability);
      if (top < bottom) boxes[state]?.push(box(left, right, top, bottom));
      bottom = top;
    });
  }
  const open = final < time.length;
  return card(title,
    legend(model.states.map(stateKey), open && h("span", h("i.swatch.provisional"), "provisional")),
    chart("div.plot", ["100%", "50%", "0"], timeAxis(start, end, dated),
      drawing(title, boxes.map(cells)), gaps, open && band("provisional", x(time[final]), SIZE)),
    note(open ? `The last ${duration(end - time[final])} may still change as more data come. The rest is final.`
      : "All of this is final."));
}
