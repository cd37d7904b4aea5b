// Which lanes the plot has, and where each lies.
import { LINES } from "../../static/charts.js";
import { state, track } from "../state.js";
import { INK } from "./surface.js";

/** A lane's scale usually `holds` these values, and spans at `least` so much, so that a still animal looks still. */
export const SIGNALS = [
  { title: "acceleration", unit: "g", channels: ["ax", "ay", "az"], weight: 3, least: 0.5, holds: [-1.2, 1.2] },
  { title: "ODBA", unit: "g", channels: ["odba"], weight: 1, holds: [0, 1] },
  { title: "depth", unit: "m", channels: ["depth"], weight: 1.4, holds: [0, 1], downwards: true },
  { title: "gyro", unit: "°/s", channels: ["gx", "gy", "gz"], weight: 1.4, least: 20 },
  { title: "magnetometer", unit: "µT", channels: ["mx", "my", "mz"], weight: 1.4, least: 1 },
  { title: "temperature", unit: "°C", channels: ["temperature"], weight: 0.8, least: 1 },
  { title: "activity", unit: "counts", channels: ["activity"], weight: 2, holds: [0, 1] },
];
export const AXES = SIGNALS[0].channels;

const SPACE = 14;
const HEIGHTS = { labels: 28, states: 28, probabilities: 54, axis: 22 };
const LOW_HEIGHTS = { labels: 20, states: 20, probabilities: 28, axis: 22 };
const LOW_PLOT = 420; // Pixels, as on a laptop, where the signal needs the room.

export const lineColour = ({ channels }, name) => (channels.length > 1 ? LINES[channels.indexOf(name)] : INK);
export const shownChannels = () => track().channels.filter((name) => !state.hidden.has(name));

/** Each lane is {top, height}. Those of `signals` also have the fields above. */
export function layOut(height) {
  const shown = shownChannels();
  const groups = SIGNALS.filter(({ channels }) => channels.some((name) => shown.includes(name)));
  const strips = Object.keys(HEIGHTS).filter((name) => state.status.model || ["labels", "axis"].includes(name));
  const heights = height < LOW_PLOT ? LOW_HEIGHTS : HEIGHTS;
  const room = height - 6 - SPACE * groups.length - strips.reduce((total, name) => total + heights[name] + 3, 0);
  const perWeight = room / groups.reduce((total, { weight }) => total + weight, 0);
  let top = 6;
  const take = (own, space) => {
    const lane = { top, height: Math.floor(own) };
    top += lane.height + space;
    return lane;
  };
  const signals = groups.map((group) => ({ ...group, ...take(group.weight * perWeight, SPACE) }));
  const lanes = Object.fromEntries(strips.map((name) => [name, take(heights[name], 3)]));
  return { signals, ...lanes, all: { top: 0, height: lanes.axis.top } };
}
