// Figures and times as people read them.

export const NONE = "–";
export const DAY = 86400;
const UNITS = [
  ["d", DAY],
  ["h", 3600],
  ["min", 60],
];
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const threeDigits = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 3,
  notation: "compact",
  signDisplay: "negative",
});
const twoPlaces = new Intl.NumberFormat("en", {
  minimumFractionDigits: 2,
  maximumFractionDigits: 2,
  signDisplay: "negative",
});
const timeOfDay = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const dateAndTime = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const exactly = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });
const dateOnly = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });
const DATES = [1e8, 1e10]; // Unix seconds from 1973 on; other times count something else
let skew = 0;

/** Follow the daemon's clock where the browser's is off by more than HTTP dates can tell. */
export function setDaemonTime(seconds) {
  const difference = seconds - Date.now() / 1000;
  skew = Math.abs(difference) > 5 ? difference : 0;
}

export const now = () => Date.now() / 1000 + skew;
export const date = (seconds) => new Date(seconds * 1000);
export const count = (value) => (value == null ? NONE : whole.format(value));
export const plural = (number, word) => `${count(number)} ${word}${number === 1 ? "" : "s"}`;
export const decimal = (value) =>
  value == null ? NONE : twoPlaces.format(value).replace("-", "−");
export const significant = (value) => threeDigits.format(value).replace("-", "−");
export const signed = (value) => (value > 0 ? "+" : "") + significant(value);
export const percent = (share, digits = 1) =>
  share == null ? NONE : `${(100 * share).toFixed(digits)}%`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => capital(text).replace(/\.?$/, ".");
export const milliseconds = (seconds) => `${+(1000 * seconds).toFixed(2)} ms`;

export function duration(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds >= size) ?? ["s", 1];
  return `${Math.floor(Math.max(0, seconds) / size)} ${unit}`;
}

export const ago = (seconds) =>
  now() - seconds < 2 ? "just now" : `${duration(now() - seconds)} ago`;

/** The time of day, with the date unless that is today. */
export const clock = (seconds) =>
  (isToday(seconds) ? timeOfDay : dateAndTime).format(date(seconds));

const isToday = (seconds) => date(seconds).toDateString() === date(now()).toDateString();

export const isDate = (time) => time > DATES[0] && time < DATES[1];

/** A time on a stream's own clock, which need not be a date. In a long `span`, seconds are left out. */
export function streamTime(time, span = 0) {
  if (!isDate(time)) return String(+time.toFixed(3));
  if (span > DAY) return dateAndTime.format(date(time));
  return (isToday(time) ? timeOfDay : exactly).format(date(time));
}

/** A window's time on its stream's clock, and its arrival where that is another. */
export const windowTime = ({ start, time }) =>
  streamTime(start) + (Math.abs(time - start) < 1 ? "" : `, received ${clock(time)}`);

/** From `start` to `end` on a stream's clock, no more exactly than its length calls for. */
export function periodText({ start, end }) {
  if (!isDate(start) || !isDate(end)) return `${streamTime(start)} to ${streamTime(end)}`;
  const format = end - start > 3 * DAY ? dateOnly : end - start > 120 ? dateAndTime : exactly;
  return format.formatRange(date(start), date(end));
}
