// Each stream as a row over time: the trend of its change, above a band of its states and alarms.

import { alarmBadge, alarmLevel, alarmRoute, alarmWord, isOpen, when } from "./alarms.js";
import { changeFigure, LIMIT, scoreFigure, stateBadges, stoppedBadge } from "./anomaly.js";
import { h } from "./dom.js";
import { DAY, isDate, now, periodText } from "./format.js";
import { name, route, streamNote, swatch } from "./parts.js";
import { ticks } from "./ticks.js";
import { lines, stretches, wasStopped } from "./trends.js";

export const POINTS = 120;
const SEEN = 300; // a gap of less than this part of a band is not drawn
const LEAST_TOP = 3 * LIMIT; // of a row's trend, so that a healthy machine's looks flat
const TICK_ROOM = 0.8; // of the least step between ticks, which the last needs for its text
const wide = matchMedia("(min-width: 1100px)");

/** Such streams share one axis. A clock that counts something else, or is far ahead, has its own. */
export const isOnCalendar = ({ last_time }) =>
  last_time == null || (isDate(last_time) && last_time < now() + DAY);

/** Each row is a stream's state with its `alarms`, `mutes`, `trend` and the `range` to draw. */
export function bands(rows, range) {
  const most = wide.matches ? 8 : 5;
  const tick = ({ time, text }) => {
    const left = percentOf(range, time);
    return left < 100 * (1 - TICK_ROOM / most) && h("span", { style: `left: ${left}%` }, text);
  };
  return h(
    "ol.bands",
    { "aria-label": "Streams" },
    h(
      "li.scale",
      h("span", "Stream"),
      h("span.state", "Now"),
      h("div", rows.some(isOnCalendar) && ticks(range, most).map(tick)),
      h("span.number", "Change"),
      h("span.number", "Anomaly"),
    ),
    rows.map(item),
  );
}

const percentOf = ({ start, end }, time) =>
  100 * Math.min(1, Math.max(0, (time - start) / (end - start)));

function item(row) {
  const open = row.alarms.filter(isOpen);
  return h(
    "li",
    h("a", { href: route("streams", { stream: row.stream }) }, name(row.stream), streamNote(row)),
    h(
      "span.state",
      open.length
        ? [open.map(alarmBadge), stoppedBadge(row)]
        : stateBadges({ ...row, anomaly: null, label: null }),
    ),
    h(
      "div",
      smallTrend(row),
      band(row),
      !isOnCalendar(row) && h("small.muted", `On its own clock: ${periodText(row.range)}`),
    ),
    h("span.number", { "data-title": "Change" }, changeFigure(row)),
    h("span.number", { "data-title": "Anomaly" }, scoreFigure(row)),
  );
}

function smallTrend({ trend, range, change }) {
  const points = trend?.points ?? [];
  const top = Math.max(LEAST_TOP, ...points.map((point) => point.change ?? 0));
  const y = (value) => (100 - 100 * Math.sqrt(value / top)).toFixed(1);
  const place = (point) => `${percentOf(range, point.time).toFixed(2)} ${y(point.change)}`;
  const runs = lines(points, (point) => point.change);
  return h(
    change >= LIMIT ? "svg.trend.warning" : "svg.trend.plain",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    runs.length > 0 && h("path.limit", { d: `M0 ${y(LIMIT)}H100` }),
    h("path", { d: runs.map((run) => `M${run.map(place).join("L")}h0`).join("") }),
  );
}

const stateOf = (point) =>
  wasStopped(point) ? "stopped" : point.anomaly == null ? "learning" : "quiet";

function band(row) {
  const { range } = row;
  const isShown = ({ start, end }) => start <= range.end && (end ?? Infinity) >= range.start;
  const place = ({ start, end }) => {
    const [left, right] = [start, end ?? Infinity].map((time) => percentOf(range, time));
    return `right: ${100 - right}%; width: ${right - left}%`;
  };
  const states = row.trend ? stretches(row.trend, stateOf, (range.end - range.start) / SEEN) : [];
  // Silences and mutes are timed by the daemon, and have no place on another clock.
  const alarms = row.alarms.filter(({ cause }) => cause !== "silent" || isOnCalendar(row));
  const mutes = isOnCalendar(row) ? row.mutes : [];
  const episode = (alarm) =>
    h(
      `a.${alarmLevel(alarm)}`,
      {
        href: alarmRoute(alarm),
        style: place(alarm),
        title: `${alarmWord(alarm)}: ${when(alarm)}`,
      },
      h("bdi", alarmWord(alarm)),
    );
  return h(
    "div.band",
    states.filter(isShown).map((state) => h(`i.${state.value}`, { style: place(state) })),
    mutes.filter(isShown).map((mute) => h("i.mute", { style: place(mute), title: "Muted" })),
    alarms.filter(isShown).map(episode),
  );
}

export function bandsLegend() {
  return h(
    "p.legend",
    h("span", h("i", "∿"), "Change, with its limit dashed"),
    swatch("quiet", "No alarm"),
    swatch("bad", "Fault or unusual"),
    swatch("warning", "Sensor failed"),
    swatch("plain", "Silent"),
    swatch("good", "False alarm"),
    swatch("mute", "Muted"),
    swatch("learning", "Learning"),
    swatch("stopped", "Stopped"),
    swatch("empty", "No data"),
  );
}
