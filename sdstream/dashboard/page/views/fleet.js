// Fleet: what needs a person now, and then every stream over time.

import { alarmWord, isOpen } from "../alarms.js";
import { alarmsCard, LISTS } from "../alarms_card.js";
import { isLearning, LIMIT, progressText } from "../anomaly.js";
import { get, getStreams } from "../api.js";
import { bands, bandsLegend, isOnCalendar, POINTS } from "../bands.js";
import { h, show } from "../dom.js";
import { count, now, plural } from "../format.js";
import { health } from "../health.js";
import { allStatuses, hasKinds } from "../kinds.js";
import { Pager } from "../pager.js";
import {
  card,
  choices,
  fact,
  finds,
  name,
  names,
  remember,
  searchField,
  streamWords,
  waiting,
} from "../parts.js";
import { Period, presentOf } from "../period.js";
import { fleetRows, inOrder, ORDERS } from "../ranking.js";
import { sinceAndUntil } from "../reports.js";
import { Trends } from "../trends.js";
import { welcomeCard } from "../welcome.js";

export const title = "Fleet";
export const seconds = 3;

const MOST_ALARMS = 10_000;
const MOST_MUTE_EVENTS = 2000;
const SECONDS_KEPT = 15; // for which alarms are not asked for again, unless their counts change
const USUAL_SPAN = "90 days";

export function open(parameters) {
  const chosen = {
    ...parameters,
    alarms: LISTS.has(parameters.alarms) ? parameters.alarms : "waiting",
    sort: ORDERS.has(parameters.sort) ? parameters.sort : "alarms",
  };
  const [banner, periods, orders, chart] = [h("div"), h("div"), h("div.segments"), h("div")];
  const [welcome, unknown] = [h("div", { hidden: true }), h("div", { hidden: true })];
  const pager = new Pager("stream", 20, (page) => choose({ page }));
  const trends = new Trends(POINTS, false);
  const alarmList = alarmsCard(chosen, choose, () => (asOf = null));
  const search = searchField("Search streams and faults", chosen, (search) =>
    choose({ search, page: null, rows: null }),
  );
  let [streams, alarms, mutes, counts] = [[], [], [], []];
  let asOf;

  function choose(changes) {
    remember("fleet", Object.assign(chosen, changes));
    draw();
    dispatchEvent(new Event("stale"));
  }

  function fleetPeriod() {
    const dated = streams.filter((state) => state.last_time != null && isOnCalendar(state));
    const presents = dated.map((state) => presentOf(state, now()));
    return new Period(chosen, dated.length ? Math.max(...presents) : now(), USUAL_SPAN);
  }

  /** The rows of the present page, each with its `period`. */
  function shownRows(period) {
    const found = fleetRows(streams, alarms, mutes).filter((row) =>
      finds(chosen.search, row.stream, streamWords(row), ...row.alarms.map(alarmWord)),
    );
    return pager.cut(inOrder(found, chosen.sort), chosen.page).map((row) => ({
      ...row,
      period: isOnCalendar(row) ? period : new Period({}, row.last_time, "All"),
    }));
  }

  function draw() {
    if (!element.isConnected) return; // a view that was left must not take the focus
    const period = fleetPeriod();
    const rows = shownRows(period).map((row) => ({ ...row, trend: trends.of(row, row.period) }));
    const firsts = rows.filter(isOnCalendar).flatMap((row) => row.trend?.first ?? []);
    const first = firsts.length ? Math.min(...firsts) : period.bounds[0];
    const range = period.range(first);
    for (const row of rows)
      row.range = isOnCalendar(row) ? range : row.period.range(row.trend?.first);
    const titles = [...ORDERS].map(([key, [text]]) => [key, text]);
    show(
      periods,
      period.controls(first, (changes) => choose({ ...changes, rows: null })),
    );
    show(
      orders,
      h("small.muted", "Sort by"),
      choices(titles, chosen.sort, (sort) => choose({ sort, page: null })),
    );
    show(chart, rows.length ? [bands(rows, range), bandsLegend()] : noStreams(streams.length));
    alarmList.draw({ alarms, counts, streams, period });
  }

  async function refresh(status) {
    const reply = await get("streams");
    streams = await getStreams(status, { reply });
    const period = fleetPeriod();
    const muted = streams.filter((stream) => stream.muted_until).length;
    const isReport = chosen.alarms === "machines";
    const classes = allStatuses().map((each) => each.classes);
    const state = String([
      [status.open_alarms, status.unacknowledged_alarms, muted, classes],
      [period.key, isReport, Math.floor(now() / SECONDS_KEPT)],
    ]);
    if (state !== asOf) {
      [alarms, { events: mutes }, { streams: counts }] = await Promise.all([
        fetchAlarms(period),
        get("events", { kinds: ["muted", "unmuted"], limit: MOST_MUTE_EVENTS }),
        isReport ? get("alarm_summary", sinceAndUntil(period)) : { streams: [] },
      ]);
      asOf = state;
    }
    await Promise.all(shownRows(period).map((row) => trends.update(row, row.period)));
    body.hidden = !streams.length && !alarms.length;
    welcome.hidden = streams.length > 0;
    unknown.hidden = !reply.unknown_senders.length;
    show(banner, summary(status, streams, alarms, muted));
    show(welcome, !streams.length && welcomeCard(status));
    show(unknown, unknownSenders(reply.unknown_senders));
    draw();
  }

  const body = h(
    "div.stack",
    { hidden: true },
    h("div.toolbar", search, periods),
    alarmList.element,
    card("Streams", orders, chart, pager.element),
  );
  const element = h("div.stack", banner, body, unknown, welcome);
  return { element, refresh };
}

/** Those that are open or unacknowledged, and all of a period. The oldest comes first. */
async function fetchAlarms(period) {
  const replies = await Promise.all([
    get("alarms", { limit: MOST_ALARMS }),
    get("alarms", { all: true, ...sinceAndUntil(period), limit: MOST_ALARMS }),
  ]);
  const byNumber = new Map(replies.flatMap((reply) => reply.alarms).map((a) => [a.alarm, a]));
  return [...byNumber.values()].sort((a, b) => a.alarm - b.alarm);
}

/** The first thing that is wrong decides. */
function situation(status, learning, stopped, muted) {
  const { unacknowledged_alarms: waits, open_alarms: open } = status;
  const state = (level, headline, detail) => ({ level, headline, detail });
  if (!status.ready || status.disk_full || !(status.streams || waits)) return health(status);
  if (waits) {
    const headline = `${plural(waits, "alarm")} ${waits === 1 ? "needs" : "need"} a person`;
    return state(
      "bad",
      headline,
      "Open one to see what differs from the usual, and say what it was.",
    );
  }
  if (open) {
    const detail = `${plural(open, "alarm")} ${open === 1 ? "is" : "are"} acknowledged and still open.`;
    return state("warning", "Nothing new needs a person", detail);
  }
  if (stopped === status.streams)
    return state("plain", "Nothing needs a person", "Every machine is stopped.");
  if (
    allStatuses().every(({ model }) => model == null) &&
    learning.length + stopped === status.streams
  ) {
    const detail = "Each stream learns its baseline from its first windows. No labels are needed.";
    const done = learning.reduce((sum, stream) => sum + stream.baseline_progress, 0);
    return state("busy", `Learning what is usual: ${progressText(done / learning.length)}`, detail);
  }
  const unwatched = muted ? ` ${plural(muted, "muted stream")} can raise none.` : "";
  return state("good", "Nothing needs a person", `No stream has an alarm.${unwatched}`);
}

function summary(status, rows, alarms, muted) {
  const inAlarm = new Set(alarms.filter(isOpen).map((alarm) => alarm.stream));
  const learning = rows.filter(isLearning);
  const stopped = rows.filter((row) => row.stopped).length;
  const { level, headline, detail } = situation(status, learning, stopped, muted);
  return h(
    `section.banner.${level}`,
    h("div", h("h1", headline), h("p", detail)),
    h(
      "dl.facts",
      fact("Streams", count(rows.length)),
      fact("In alarm", count(inAlarm.size)),
      fact("Changed", count(rows.filter((row) => row.change >= LIMIT).length)),
      fact("Learning", count(learning.length)),
      stopped > 0 && fact("Stopped", count(stopped)),
      fact("Muted", count(muted)),
    ),
  );
}

const unknownSenders = (senders) =>
  card(
    "Senders that are not watched",
    h(
      "p.muted",
      `They have sent none of ${hasKinds() ? "their kind's" : "the daemon's"} channels: `,
      allStatuses().map(({ kind, channel_names }, place) => [
        place > 0 && "; ",
        names(channel_names ?? []),
        hasKinds() && [" for ", name(kind)],
      ]),
    ),
    senders.map((each) => h("p", h("strong", name(each.stream)), ": ", names(each.channels))),
  );

const noStreams = (anyStream) =>
  anyStream
    ? waiting("No stream matches", "Try a shorter search.")
    : waiting("No stream yet", "A stream appears here once it has sent a window.");
