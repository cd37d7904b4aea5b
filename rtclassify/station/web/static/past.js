// A tag's stored decisions: the ethogram, time budgets, bouts and dives.
import { band, box, cells, chart, drawing, limits, scale, SIZE, timeAxis } from "./charts.js";
import { h } from "./dom.js";
import { count, DAY, duration, moment, NONE, percent, probability, sum, weekday } from "./format.js";
import { card, colour, legend, note, stateKey, table, unobservedKey } from "./parts.js";

const LABELLED_SHARE = 0.12;

const odba = (value) => value?.toFixed(3) ?? NONE;

/** A lane for each state, filled to its share of each cell's time. */
export function ethogram({ states, dated, ethogram: { edges, seconds } }) {
  const x = scale(edges[0], edges.at(-1));
  const length = (cell) => edges[cell + 1] - edges[cell];
  const lanes = states.map((name, state) => {
    const boxes = seconds.map((row, cell) =>
      (row[state] ? box(x(edges[cell]), x(edges[cell + 1]), Math.round(SIZE * Math.max(1 - row[state] / length(cell), 0))) : ""));
    return [stateKey(name, state), h("div.lane", drawing(name, cells(boxes, state)))];
  });
  const missed = seconds.map((row, cell) => sum(row) < length(cell) / 2);
  const gaps = missed.map((own, cell) => {
    const next = own && !missed[cell - 1] && missed.indexOf(false, cell);
    return next && band("unobserved", x(edges[cell]), x(edges.at(next)));
  });
  return h("div.lanes.ethogram", lanes, unobservedKey(), h("div.lane", gaps),
    timeAxis(edges[0], edges.at(-1), dated));
}

export function budgetCard({ states, total }, onlyShares) {
  const length = total.end - total.start;
  const time = (seconds) => [duration(seconds), percent(seconds / length)];
  const rows = states.map((name, state) => {
    const [seconds, bouts] = [total.seconds[state], total.bouts[state]];
    return [stateKey(name, state), ...time(seconds), bouts == null ? NONE : count(bouts), duration(bouts ? seconds / bouts : null),
      odba(total.mean_odba[state])];
  });
  const known = (row) => (onlyShares ? row.slice(0, 3) : row);
  return card("Time budget", table(known(["State", "Time", "Share", "Bouts", "Mean bout", "Mean ODBA (g)"]),
    [...rows, [unobservedKey(), ...time(total.unobserved_s), "", "", ""]].map(known), "budget"));
}

export function daysCard({ states, dated, days }) {
  const rows = days.slice().reverse().map((day) => {
    const length = day.end - day.start;
    const part = (selector, name, seconds, fill) => seconds > 0 && h(selector,
      { style: `flex:${seconds / length} 1 0;${fill}`, title: `${name}: ${duration(seconds)}` },
      seconds / length >= LABELLED_SHARE && h("b", percent(seconds / length)));
    return [
      h("span", dated ? weekday(day.start) : `Day ${Math.floor(day.start / DAY) + 1}`,
        length < DAY - 3601 && [" ", h("span.note", `(${duration(length)})`)]),
      h("div.bar",
        states.map((name, state) => part("span", name, day.seconds[state], `background:${colour(state)}`)),
        part("span.unobserved", "unobserved", day.unobserved_s, "")),
    ];
  });
  return card("Day by day", legend(states.map(stateKey), unobservedKey()), h("div.lanes.days", rows));
}

export function boutsCard({ states, dated, bouts }) {
  const rows = bouts.map((bout) => [stateKey(bout.state, states.indexOf(bout.state)), moment(bout.start, dated),
    duration(bout.end - bout.start), odba(bout.odba)]);
  return card("Latest bouts", rows.length ? table(["State", "Start", "Length", "ODBA (g)"], rows) : note("None."));
}

export function divesCard({ dated, dives, total }, model) {
  if (!dives.length) return null;
  // Types of dive take the colours after the states', so that neither is taken for the other.
  const place = (name) => model.states.length + Math.max(model.coarse_states.indexOf(name), 0);
  const [, deepest] = limits([0, ...dives.map((dive) => dive.max_depth)]);
  const [x, y] = [scale(total.start, total.end), scale(0, deepest)];
  const bars = model.coarse_states.map((name) => cells(dives.filter((dive) => dive.state === name)
    .map((dive) => box(x(dive.start), Math.max(x(dive.end), x(dive.start) + 2), 0, y(dive.max_depth))), place(name)));
  const rows = dives.map((dive) => [stateKey(dive.state, place(dive.state)), probability(dive.probability),
    moment(dive.start, dated), duration(dive.end - dive.start), `${dive.max_depth.toFixed(1)} m`]);
  return card("Latest dives",
    legend(model.coarse_states.map((name) => stateKey(name, place(name))), h("span.note", "greatest depth, in m")),
    chart("div.plot", [0, deepest], timeAxis(total.start, total.end, dated), drawing("Dives", bars)),
    table(["Type", "Probability", "Start", "Length", "Depth"], rows, "dives"));
}
