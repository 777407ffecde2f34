// Streams' trends: fetched only when they may look different, and cut where there is no data.

import { get } from "./api.js";
import { now } from "./format.js";
import { statusOf } from "./kinds.js";

const LONGEST_KEPT = 60; // seconds
const PAUSE_FACTOR = 3; // times the usual step, from which a line breaks

export class Trends {
  #kept = new Map();

  constructor(points, channels) {
    this.options = { points, channels };
  }

  /** The reply to `trend`, or undefined until `update` has it. */
  of({ stream }, period) {
    const kept = this.#kept.get(stream);
    return kept?.key === period.key ? kept.trend : undefined;
  }

  async update(state, period) {
    const { stream } = state;
    const kept = this.#kept.get(stream);
    const asOf = String([state.last_seen, state.last_time]);
    const seconds = kept?.asOf === asOf ? LONGEST_KEPT : Math.min(LONGEST_KEPT, kept?.step);
    if (kept?.key === period.key && now() < kept.time + seconds) return;
    const [start, end] = period.bounds;
    const trend = await get("trend", { stream, start, end, ...this.options });
    const range = period.range(trend.first);
    const step = (range.end - range.start) / this.options.points;
    this.#kept.set(stream, {
      key: period.key,
      asOf,
      time: now(),
      step,
      trend: timed(trend, state),
    });
  }
}

/** Each point gets the `time` of its middle. A window counts in one point, however long it is. */
function timed(trend, { last_time, kind, rate }) {
  const status = statusOf(kind);
  const points = trend.points.map((point) => {
    const end = Math.max(point.start, Math.min(point.end, last_time));
    return { ...point, end, time: (point.start + end) / 2 };
  });
  const windowSeconds = status.window / (status.rate ?? rate ?? Infinity);
  return { ...trend, points, windowSeconds };
}

export const wasStopped = (point) => point.stopped > point.windows / 2;

/** Neighbours that `read` alike, as {value, start, end}. A gap of `unseen` seconds parts none. */
export function stretches({ points, windowSeconds }, read, unseen) {
  const slack = Math.max(unseen, windowSeconds / 2); // its middle is known only roughly
  const found = [];
  for (const point of points) {
    const [value, last] = [read(point), found.at(-1)];
    const start = Math.min(point.start, point.time - windowSeconds / 2);
    const end = Math.max(point.end, point.time + windowSeconds / 2);
    if (last?.value === value && start - last.end <= slack) last.end = end;
    else found.push({ value, start, end });
  }
  return found;
}

/** The runs of points that a line may join. It breaks at a pause, and where `read` gives null. */
export function lines(points, read) {
  const steps = points.slice(1).map((point, at) => point.time - points[at].time);
  const usual = steps.toSorted((a, b) => a - b)[Math.floor((steps.length - 1) / 2)];
  const found = [[]];
  points.forEach((point, at) => {
    const isPause = at > 0 && point.start - points[at - 1].end > (PAUSE_FACTOR - 1) * usual;
    if (isPause || read(point) == null) found.push([]);
    if (read(point) != null) found.at(-1).push(point);
  });
  return found.filter((run) => run.length);
}
