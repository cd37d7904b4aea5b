export const MINUTE = 60;
export const HOUR = 3600;
export const DAY = 86400;
export const NONE = "–";
export const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

export function duration(seconds) {
  if (seconds == null) return NONE;
  if (seconds > 0 && seconds < 0.95) return `${seconds.toFixed(1)} s`;
  const [unit, length] = [["d", DAY], ["h", HOUR], ["min", MINUTE]].find(([, own]) => seconds >= 2 * own) ?? ["s", 1];
  const amount = Math.max(seconds / length, 0);
  return `${Number(amount.toFixed(length > 1 && amount < 10 ? 1 : 0))} ${unit}`;
}

export const percent = (share) => (share == null || Number.isNaN(share) ? NONE : `${Math.round(100 * share)}%`);
export const probability = (value) => (value >= 0.995 ? ">99%" : percent(value));
export const ago = (seconds) => `${duration(Math.round(seconds))} ago`;
export const volts = (value) => (value == null ? NONE : `${value.toFixed(2)} V`);
export const count = (value) => value.toLocaleString();
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const bytes = (value) => (value >= 1e9 ? `${(value / 1e9).toFixed(1)} GB` : `${Math.round(value / 1e6)} MB`);
export const sum = (values) => values.reduce((total, value) => total + value, 0);

function formatter(options) {
  const format = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return (time, dated = true) => (dated ? format.format(1000 * time) : `${count(Math.round(time))} s`);
}

const MINUTES = { hour: "2-digit", minute: "2-digit" };
const SECONDS = { ...MINUTES, second: "2-digit" };
const DATE = { day: "numeric", month: "short" };
export const toMinute = formatter(MINUTES);
export const toSecond = formatter(SECONDS);
export const date = formatter(DATE);
export const weekday = formatter({ weekday: "short", ...DATE });
export const moment = formatter({ ...DATE, ...SECONDS });
export const fullMoment = formatter({ year: "numeric", ...DATE, ...MINUTES });
