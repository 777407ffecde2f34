// Fleet: what needs a person now, and then every stream's state over time.

import {
  acknowledgeAll,
  alarmBadge,
  alarmRoute,
  alarmWord,
  difference,
  finding,
  isOfMachine,
  isOpen,
  when,
} from "../alarms.js";
import { isLearning, scoreText } from "../anomaly.js";
import { get, getStreams } from "../api.js";
import { bands, bandsLegend, rank, rankedStreams } from "../bands.js";
import { labelButtons, newLabelForm } from "../chooser.js";
import { allClasses, normalClasses } from "../classes.js";
import { h, show } from "../dom.js";
import { count, now, plural, SPANS } from "../format.js";
import { health } from "../health.js";
import { allStatuses, focus, hasKinds } from "../kinds.js";
import { Pager } from "../pager.js";
import {
  card,
  choices,
  fact,
  name,
  names,
  natural,
  remember,
  route,
  streamWords,
  waiting,
} from "../parts.js";

export const title = "Fleet";
export const seconds = 3;

const MOST_ALARMS = 10_000;
const MOST_MUTE_EVENTS = 2000;
const SECONDS_KEPT = 15; // for which alarms are not asked for again, unless their counts change
const SHORTEST_SPAN = 30;
const LEAST_GROUP = 5; // alarms of one cause and class, from which they share a line
const NAMED_STREAMS = 3;
const LISTS = [
  ["waiting", "Need a person"],
  ["all", "All"],
];

export function open(parameters) {
  const chosen = {
    span: SPANS.has(parameters.span) ? parameters.span : "1 day",
    alarms: parameters.alarms === "all" ? "all" : "waiting",
  };
  const [banner, list, chart] = [h("div"), h("div"), h("div")];
  const unknown = h("div", { hidden: true });
  const [lists, spans] = [h("div.segments"), h("div.segments")];
  const [alarmPager, streamPager] = [new Pager("row", 8, draw), new Pager("stream", 20, draw)];
  const search = h("input", {
    type: "search",
    placeholder: "Search streams and faults",
    "aria-label": "Search streams and faults",
    oninput: () => streamPager.turnTo(0),
  });
  let [rows, alarms, mutes] = [[], [], []];
  let start, asOf;
  const unfolded = new Set(); // the groups of alarms that show their members
  const selected = new Set(); // the numbers of the alarms that are to get one verdict
  const verdictBar = h("div.menu", { hidden: true });

  const choose = (what) => (value) => {
    chosen[what] = value;
    remember("fleet", chosen);
    dispatchEvent(new Event("stale"));
  };

  function tick(members, text) {
    const checked = members.every(({ alarm }) => selected.has(alarm));
    const onchange = () => {
      for (const { alarm } of members) checked ? selected.delete(alarm) : selected.add(alarm);
      draw();
    };
    return h("input", { type: "checkbox", checked, onchange, "aria-label": `Select ${text}` });
  }

  /** Only a machine's alarm can be a fault. Several kinds are offered the classes that they share. */
  function drawVerdictBar(listed) {
    const members = listed.filter(({ alarm }) => selected.has(alarm));
    const mayBeFault = members.every(isOfMachine);
    focus(...members.map((alarm) => alarm.kind));
    const ownNormal = ({ kind }) => normalClasses(kind)[0];
    const normalsDiffer = !normalClasses().length && members.every((a) => ownNormal(a) != null);
    const judge = async (label, labelOf) => {
      const isDone = await acknowledgeAll(members, label, labelOf);
      if (isDone) selected.clear();
      asOf = null;
      return isDone;
    };
    verdictBar.hidden = !members.length;
    show(
      verdictBar,
      h("strong", `The verdict on ${plural(members.length, "alarm")}`),
      h(
        "div.controls",
        mayBeFault && newLabelForm("Name a new fault", judge),
        labelButtons(mayBeFault ? allClasses() : normalClasses(), judge),
        normalsDiffer &&
          h("button", { onclick: () => judge("false alarm", ownNormal) }, "False alarm"),
      ),
    );
  }

  /** A function for each line of the list, which makes it. Many like alarms share one. */
  function alarmLines(listed) {
    const lineOf = (alarm) => () => alarmItem(alarm, tick([alarm], `alarm ${alarm.alarm}`));
    if (chosen.alarms === "all") return listed.toReversed().map(lineOf);
    const waits = listed.toSorted((a, b) => rank(a) - rank(b));
    const groups = Map.groupBy(waits, (alarm) => `${alarm.cause} ${alarm.raised_as}`);
    return [...groups].flatMap(([key, members]) => {
      if (members.length < LEAST_GROUP) return members.map(lineOf);
      const fold = () => {
        if (!unfolded.delete(key)) unfolded.add(key);
        draw();
      };
      const isUnfolded = unfolded.has(key);
      return [
        () => groupItem(members, tick(members, plural(members.length, "alarm")), isUnfolded, fold),
        ...(isUnfolded ? members.map(lineOf) : []),
      ];
    });
  }

  function draw() {
    if (!element.isConnected) return; // a view that was left must not take the focus
    const wanted = search.value.trim().toLowerCase();
    const words = (row) =>
      [row.stream, streamWords(row), ...row.alarms.map(alarmWord)].join("\n").toLowerCase();
    const found = rows.filter((row) => words(row).includes(wanted));
    const listed = alarms.filter((alarm) => chosen.alarms === "all" || !alarm.acknowledged);
    const lines = alarmLines(listed);
    drawVerdictBar(listed);
    const [items, page] = [alarmPager.cut(lines).map((make) => make()), streamPager.cut(found)];
    show(lists, choices(LISTS, chosen.alarms, choose("alarms")));
    show(
      spans,
      choices(
        [...SPANS.keys()].map((key) => [key, key]),
        chosen.span,
        choose("span"),
      ),
    );
    show(list, items.length ? h("ul.alarms", items) : h("p.muted", noAlarms(chosen)));
    show(chart, page.length ? [bands(page, start), bandsLegend(page)] : noStreams(rows.length));
    alarmPager.element.hidden = items.length === lines.length;
    streamPager.element.hidden = page.length === found.length;
  }

  async function refresh(status) {
    const span = SPANS.get(chosen.span);
    const reply = await get("streams");
    const streams = await getStreams(status, { reply });
    unknown.hidden = !reply.unknown_senders.length;
    show(unknown, unknownSenders(reply.unknown_senders));
    const muted = streams.filter((stream) => stream.muted_until).length;
    const counts = [status.open_alarms, status.unacknowledged_alarms, muted];
    const classes = allStatuses().map((each) => each.classes);
    const state = String([...counts, classes, span, Math.floor(now() / SECONDS_KEPT)]);
    if (state !== asOf) {
      [alarms, { events: mutes }] = await Promise.all([
        fetchAlarms(now() - span),
        get("events", { kinds: ["muted", "unmuted"], limit: MOST_MUTE_EVENTS }),
      ]);
      asOf = state;
    }
    // A daemon that has just begun fills the width with what it has seen.
    const known = Math.min(
      now() - status.uptime,
      alarms[0]?.raised_at ?? Infinity,
      mutes[0]?.time ?? Infinity,
    );
    start = Math.max(now() - span, Math.min(known, now() - SHORTEST_SPAN));
    rows = rankedStreams(streams, alarms, mutes);
    show(banner, summary(status, rows, muted));
    draw();
  }

  const element = h(
    "div.stack",
    banner,
    card("Alarms", lists, list, verdictBar, alarmPager.element),
    card("Streams", h("div.controls", search, spans), chart, streamPager.element),
    unknown,
  );
  return { element, refresh };
}

/** Those that are open or unacknowledged, and all since a time. The oldest comes first. */
async function fetchAlarms(since) {
  const replies = await Promise.all([
    get("alarms", { limit: MOST_ALARMS }),
    get("alarms", { all: true, since, limit: MOST_ALARMS }),
  ]);
  const byNumber = new Map(replies.flatMap((reply) => reply.alarms).map((a) => [a.alarm, a]));
  return [...byNumber.values()].sort((a, b) => a.alarm - b.alarm);
}

/** The first thing that is wrong decides. */
function situation(status, learning, stopped) {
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
  if (allStatuses().every(({ model }) => model == null) && learning + stopped === status.streams) {
    const detail = "Each stream learns its baseline from its first windows. No labels are needed.";
    return state("busy", "Learning what is usual", detail);
  }
  return state("good", "Nothing needs a person", "No stream has an alarm.");
}

function summary(status, rows, muted) {
  const learning = rows.filter(isLearning).length;
  const stopped = rows.filter((row) => row.stopped).length;
  const { level, headline, detail } = situation(status, learning, stopped);
  return h(
    `section.banner.${level}`,
    h("div", h("h1", headline), h("p", detail)),
    h(
      "dl.facts",
      fact("Streams", count(rows.length)),
      fact("In alarm", count(rows.filter((row) => row.alarms.some(isOpen)).length)),
      fact("Learning", count(learning)),
      stopped > 0 && fact("Stopped", count(stopped)),
      fact("Muted", count(muted)),
    ),
  );
}

/** The second click of a double one would hit the alarm that has moved up. */
const acknowledgeButton = (alarms, text) =>
  h("button", { onclick: (event) => event.detail < 2 && acknowledgeAll(alarms) }, text);

function groupItem(alarms, checkbox, isUnfolded, fold) {
  const streams = [...new Set(alarms.map((alarm) => alarm.stream))].sort(natural);
  const more = streams.length - NAMED_STREAMS;
  return h(
    "li.group",
    h("label", checkbox, alarmBadge(alarms[0])),
    h(
      "p",
      h("strong", plural(alarms.length, "alarm")),
      " on ",
      names(streams.slice(0, NAMED_STREAMS)),
      more > 0 && ` and ${count(more)} more`,
      h("small.muted", `${count(alarms.filter(isOpen).length)} still open`),
    ),
    h(
      "div.controls",
      acknowledgeButton(alarms, "Acknowledge all"),
      h(
        "button",
        { onclick: fold, "aria-expanded": String(isUnfolded) },
        isUnfolded ? "Hide" : "Show",
      ),
    ),
  );
}

const alarmItem = (alarm, checkbox) =>
  h(
    "li",
    h("label", checkbox, alarmBadge(alarm)),
    h(
      "p",
      h("a", { href: alarmRoute(alarm) }, h("strong", name(alarm.stream)), " ", finding(alarm)),
      difference(alarm) && h("small.reason", difference(alarm)),
      h(
        "small.muted",
        when(alarm),
        alarm.cause === "unusual" && ` · highest score ${scoreText(alarm.anomaly)}`,
        alarm.note != null && [" · ", name(alarm.note)],
      ),
    ),
    h(
      "div.controls",
      !alarm.acknowledged && acknowledgeButton([alarm], "Acknowledge"),
      h(alarm.acknowledged ? "a.button" : "a.button.primary", { href: alarmRoute(alarm) }, "Open"),
    ),
  );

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

const noAlarms = ({ alarms, span }) =>
  alarms === "all" ? `No alarm within ${span}.` : "No alarm waits for a person.";

const noStreams = (anyStream) =>
  anyStream
    ? waiting("No stream matches", "Try a shorter search.")
    : waiting("No stream yet", "A stream appears here once it has sent a window.");
