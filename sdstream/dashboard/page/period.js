// A period of time, and the controls that choose it.
//
// A view's address holds its `span`, as a name or a number, and its `end` unless it is the latest.

import { h } from "./dom.js";
import { DAY, isDate, periodText } from "./format.js";
import { choices } from "./parts.js";

const SPANS = new Map([
  ["5 min", 300],
  ["1 h", 3600],
  ["1 day", DAY],
  ["1 week", 7 * DAY],
  ["30 days", 30 * DAY],
  ["90 days", 90 * DAY],
  ["1 year", 365 * DAY],
  ["All", Infinity],
]);
const SHORTEST_SPAN = 60;

/** Where a stream's clock stands now. If it gives dates, it has gone on since its last window. */
export const presentOf = ({ last_time, last_seen }, now) =>
  isDate(last_time) ? last_time + Math.max(0, now - last_seen) : last_time;

export class Period {
  /** `present` is where the latest period ends. `usual` is the span if the address has none. */
  constructor(chosen, present, usual) {
    const isNumber = Number(chosen.span) > 0;
    this.name = SPANS.has(chosen.span) || isNumber ? chosen.span : usual;
    this.span = SPANS.get(this.name) ?? Number(this.name);
    this.present = present;
    this.isLatest = this.span === Infinity || !(parseFloat(chosen.end) < present);
    this.end = this.isLatest ? present : parseFloat(chosen.end);
    this.start = this.end - this.span;
    this.key = String([this.name, this.isLatest || this.end]);
  }

  /** For a request. Null leaves that side open. */
  get bounds() {
    return [this.span < Infinity ? this.start : null, this.isLatest ? null : this.end];
  }

  overlaps(start, end) {
    return (end ?? Infinity) >= this.start && (this.isLatest || start <= this.end);
  }

  /** What to draw, where the data begins at `first`. The latest leaves out the time before it. */
  range(first) {
    const { start, end } = this;
    if (!this.isLatest) return { start, end };
    const shortest = isDate(end) ? SHORTEST_SPAN : Number(!(first < end));
    return { start: Math.min(Math.max(start, first ?? end), end - shortest), end };
  }

  /** `choose` takes the new `span` and `end`, and the end of the day if one was asked for. */
  controls(first, choose) {
    const range = this.range(first);
    const hasDates = isDate(this.end);
    const at = (end, span = this.name) => ({
      span,
      end: end < this.present && span !== "All" ? end : null,
    });
    const moveTo = (end, span) => choose(at(end, span));
    const resize = (name) =>
      moveTo(this.isLatest ? Infinity : this.end + (SPANS.get(name) - this.span) / 2, name);
    const goToDay = ({ target }) => {
      const noon = new Date(`${target.value}T12:00`) / 1000;
      if (!isDate(noon)) return; // the year is still being typed
      const span = this.span <= DAY ? "1 day" : "1 week";
      choose(at(noon + SPANS.get(span) / 2, span), noon + DAY / 2);
    };
    const button = (content, label, disabled, end) =>
      h("button", { disabled, onclick: () => moveTo(end), "aria-label": label }, content);
    const names = (hasDates ? [...SPANS.keys()] : ["All"]).map((name) => [name, name]);
    return h(
      "div.period",
      { role: "group", "aria-label": "Period" },
      h("div.segments", choices(names, this.name, resize)),
      h(
        "div.steps",
        button("‹", "The period before", !(first < range.start), this.start),
        h("span", periodText(range)),
        button("›", "The period after", this.isLatest, this.end + this.span),
        button("»", "The latest period", this.isLatest, Infinity),
      ),
      hasDates &&
        h(
          "label.muted",
          "Go to",
          h("input", {
            type: "date",
            onchange: goToDay,
            onblur: ({ target }) => (target.value = ""),
          }),
        ),
    );
  }
}
