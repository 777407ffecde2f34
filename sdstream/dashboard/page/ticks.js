// Round times for an axis: the calendar's in the browser's zone, or else round numbers.

import { date, DAY, isDate, streamTime } from "./format.js";

const MONTH = 30.4 * DAY;
const format = (options) => new Intl.DateTimeFormat("en-GB", options).format;
const [second, minute] = ["medium", "short"].map((timeStyle) => format({ timeStyle }));
const day = format({ day: "numeric", month: "short" });
const month = format({ month: "short", year: "numeric" });
const timeOrDay = (at) => (at.getHours() || at.getMinutes() ? minute(at) : day(at));
// A date's fields from the year down, with each one's seconds, round multiples and wording.
const FIELDS = [
  [12 * MONTH, [1, 2, 5, 10, 100], format({ year: "numeric" })],
  [MONTH, [1, 2, 3, 6], month],
  [DAY, [1, 2, 7, 14], day],
  [3600, [1, 2, 3, 6, 12], timeOrDay],
  [60, [1, 2, 5, 10, 15, 30], timeOrDay],
  [1, [1, 2, 5, 10, 15, 30], second],
];
const STEPS = FIELDS.flatMap(([seconds, multiples, word], field) =>
  multiples.map((multiple) => ({ seconds: multiple * seconds, multiple, field, word })),
).sort((a, b) => a.seconds - b.seconds);
const [YEAR, DAY_OF_MONTH] = [0, 2];

/** About `most` of {time, text}, or fewer. */
export function ticks({ start, end }, most) {
  const least = (end - start) / most;
  const found =
    isDate(start) && isDate(end) ? dates(start, end, least) : numbers(start, least, most);
  return found.filter(({ time }) => time >= start && time <= end);
}

function numbers(start, least, most) {
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= least);
  return Array.from({ length: most + 1 }, (_, at) => {
    const time = (Math.ceil(start / step) + at) * step;
    return { time, text: streamTime(time) };
  });
}

function dates(start, end, least) {
  const { multiple, field, word } = STEPS.find(({ seconds }) => seconds >= least) ?? STEPS.at(-1);
  const first = date(start);
  const fields = ["FullYear", "Month", "Date", "Hours", "Minutes", "Seconds"]
    .slice(0, field + 1)
    .map((name) => first[`get${name}`]());
  if (field === YEAR) fields.push(0);
  // Days are counted from a Monday, so that the ticks stay as the axis moves.
  const days = Date.UTC(first.getFullYear(), first.getMonth(), first.getDate()) / 1000 / DAY + 3;
  fields[field] -= (field === DAY_OF_MONTH ? days : fields[field]) % multiple;
  const found = [];
  for (let at; (at = new Date(...fields)) / 1000 <= end; fields[field] += multiple)
    found.push({ time: at / 1000, text: word(at) });
  return found;
}
