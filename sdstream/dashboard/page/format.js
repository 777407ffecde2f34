// Figures and times as people read them.

export const NONE = "–";
export const SPANS = new Map([
  ["5 min", 300],
  ["1 h", 3600],
  ["1 day", 86400],
  ["30 days", 30 * 86400],
]);
const UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
];
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const threeDigits = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 3,
  notation: "compact",
});
const timeOfDay = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const dateAndTime = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const exactly = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });
const minuteOfDay = new Intl.DateTimeFormat("en-GB", { timeStyle: "short" });
const dayOfYear = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const DATES = [1e8, 1e11]; // Unix seconds from 1973 on; other times count something else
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
export const decimal = (value) => (value == null ? NONE : value.toFixed(2).replace("-", "−"));
export const significant = (value) => threeDigits.format(value).replace("-", "−");
export const signed = (value) => (value < 0 ? "" : "+") + significant(value);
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

/** A time on a stream's own clock, which need not be a date. */
export function streamTime(time) {
  if (time < DATES[0] || time > DATES[1]) return String(+time.toFixed(3));
  return (isToday(time) ? timeOfDay : exactly).format(date(time));
}

/** A window's time on its stream's clock, and its arrival where that is another. */
export const windowTime = ({ start, time }) =>
  streamTime(start) + (Math.abs(time - start) < 1 ? "" : `, received ${clock(time)}`);

/** A time on an axis that spans so many seconds. */
export const tick = (seconds, span) =>
  (span < 600 ? timeOfDay : span < 2 * 86400 ? minuteOfDay : dayOfYear).format(date(seconds));
