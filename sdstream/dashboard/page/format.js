// Figures and times as people read them.

export const NONE = "–";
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

export function ago(seconds) {
  const age = Math.max(0, now() - seconds);
  const [unit, size] = UNITS.find(([, size]) => age >= size) ?? ["s", 1];
  return age < 2 ? "just now" : `${Math.floor(age / size)} ${unit} ago`;
}

/** The time of day, with the date unless that is today. */
export function clock(seconds) {
  const today = date(seconds).toDateString() === date(now()).toDateString();
  return (today ? timeOfDay : dateAndTime).format(date(seconds));
}
