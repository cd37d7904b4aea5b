// Times as text, in the recording's own zone whatever the browser's is.
import { DAY, HOUR, MINUTE, duration } from "../static/format.js";
import { state, track } from "./state.js";

const STEPS_S = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30,
  ...[1, 2, 5, 10, 15, 30].map((own) => own * MINUTE), ...[1, 2, 3, 6, 12].map((own) => own * HOUR),
  ...[1, 2, 5, 10, 30, 90, 365].map((own) => own * DAY)];
const DATE = new Intl.DateTimeFormat(undefined, { timeZone: "UTC", day: "numeric", month: "short" });
const FULL_DATE = new Intl.DateTimeFormat(undefined, { timeZone: "UTC", dateStyle: "medium" });

const offset = (tag) => (track(tag).dated ? state.detail?.utc_offset_s ?? 0 : 0);
const two = (number) => String(number).padStart(2, "0");

/** The time of day, or without dates the time on the file's clock, to this many decimals of a second. */
export function clock(time, decimals = 0, tag = state.tag) {
  const { dated } = track(tag);
  const units = Math.round((time + offset(tag)) * 10 ** decimals);
  const day = DAY * 10 ** decimals;
  const seconds = (dated ? ((units % day) + day) % day : Math.abs(units)) / 10 ** decimals;
  const hours = Math.floor(seconds / HOUR);
  const rest = (seconds % MINUTE).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return `${dated ? two(hours) : `${units < 0 ? "−" : ""}${hours}`}:${two(Math.floor(seconds / MINUTE) % 60)}:${rest}`;
}

export const day = (time) => FULL_DATE.format(1000 * (time + offset()));
export const length = (seconds) => (seconds < 10 ? `${Number(seconds.toFixed(2))} s` : duration(seconds));

/** As `--start` and `--end` take it. */
export const asFlag = (time) => (track().dated ? new Date(1000 * time).toISOString() : time.toFixed(3));

/** Round times within a span, at most `most` of them, each as {time, text}. */
export function ticks({ start, end }, most) {
  const step = STEPS_S.find((own) => (end - start) / own <= most) ?? (end - start) / most;
  const decimals = step < 0.1 ? 2 : step < 1 ? 1 : 0;
  const found = [];
  for (let count = Math.ceil((start + offset()) / step); count * step - offset() < end; count++) {
    const time = count * step - offset();
    let text = clock(time, decimals);
    if (track().dated && step >= MINUTE) text = (count * step) % DAY ? text.slice(0, -3) : DATE.format(1000 * count * step);
    found.push({ time, text });
  }
  return found;
}
