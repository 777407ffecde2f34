// Health: is the model right, did anything drift, and what did the daemon do about it?
// Until there are labels to score it by, the streams that most need a look take the scores' place.

import { alarmRoute } from "../alarms.js";
import {
  hasFailed,
  isLearning,
  isUnusual,
  scoreFigure,
  stateBadges,
  stateRank,
} from "../anomaly.js";
import { get, getStreams } from "../api.js";
import { chart } from "../chart.js";
import { classChip, classColour, classOrder } from "../classes.js";
import { h, show } from "../dom.js";
import {
  ago,
  capital,
  clock,
  count,
  DAY,
  decimal,
  milliseconds,
  percent,
  plural,
} from "../format.js";
import { driftSummary, health } from "../health.js";
import { History, MARKS, scoreOf } from "../history.js";
import { hasKinds, kindOfEvent, ofKind } from "../kinds.js";
import { badge, card, choices, fact, name, remember, route, table, waiting } from "../parts.js";

export const title = "Health";
export const seconds = 2;
export const isOfKind = true;

const SPANS = new Map([
  ["5 min", 300],
  ["1 h", 3600],
  ["1 day", DAY],
  ["30 days", 30 * DAY],
]);
const SCORES = new Map([
  ["accuracy", ["Accuracy", percent]],
  ["balanced_accuracy", ["Balanced accuracy", percent]],
  ["macro_f1", ["Macro F1", percent]],
  ["cohen_kappa", ["Cohen’s kappa", decimal]],
  ["log_loss", ["Log loss", decimal]],
]);
const scoresOf = ({ rolling }) =>
  new Map([...SCORES, ...Object.keys(rolling.metrics).map((key) => [key, [key, decimal]])]);
const MATRICES = [
  ["rolling_confusion", "Latest"],
  ["confusion", "All"],
];
const MOST_MATRIX_CLASSES = 24;
const MOST_STREAMS = 7;
const EVENT_LEVELS = {
  bad: [
    "alarm_raised",
    "drift",
    "discovery_failed",
    "worker_lost",
    "batch_failed",
    "model_refused",
    "model_damaged",
    "checkpoint_damaged",
  ],
  warning: [
    "discovery_started",
    "rejected",
    "withdrawn",
    "inputs_changed",
    "sensor_failed",
    "stream_silent",
  ],
  good: [
    "promoted",
    "rolled_back",
    "imported",
    "sensor_recovered",
    "stream_resumed",
    "alarm_cleared",
  ],
  busy: ["baseline_reset", "alarm_acknowledged", "muted", "unmuted", "configured"],
};

export function open(parameters) {
  const chosen = {
    span: SPANS.has(parameters.span) ? parameters.span : "1 h",
    score: parameters.score ?? "accuracy",
    matrix: parameters.matrix === "confusion" ? "confusion" : "rolling_confusion",
  };
  const [banner, matrix, events] = [h("div"), h("div"), h("div.fill")];
  const [tiles, noScores, watched] = [h("div.tiles"), h("div.overlay"), h("div.stack")];
  const [rate, latency] = [h("span.figure"), h("span.figure")];
  const [spans, matrices] = [h("div.segments"), h("div.segments")];
  const scoreChart = chart(
    "The rolling score over time, with drifts, discoveries and promotions",
    290,
  );
  const rateChart = chart("Windows a second over time", 150);
  const latencyChart = chart("Median and 99th percentile of latency over time", 150);
  let past, status, streams;

  const choose = (what) => (value) => {
    chosen[what] = value;
    remember("overview", { ...chosen, ...ofKind() });
    dispatchEvent(new Event("stale"));
  };

  function draw() {
    const { learner } = status;
    const last = past.points.at(-1);
    const score = scoresOf(learner).has(chosen.score) ? chosen.score : "accuracy";
    const [scoreTitle, format] = scoresOf(learner).get(score);
    show(banner, healthBanner(status, past.marks, streams));
    show(
      spans,
      choices(
        [...SPANS.keys()].map((key) => [key, key]),
        chosen.span,
        choose("span"),
      ),
    );
    show(tiles, choices(scoreTiles(learner), score, choose("score")));
    show(matrices, choices(MATRICES, chosen.matrix, choose("matrix")));
    show(matrix, confusionMatrix(learner[chosen.matrix]));
    show(noScores, past.points.every((point) => !point.rolling.count) && waitingForScores());
    show(rate, count(last?.windows_per_second), h("small", " windows/s"));
    show(latency, last?.latency_median == null ? h("small", "no requests") : latencies(last));
    scoreChart.draw((width) => past.scoreFigure(width, score, scoreTitle, format === percent));
    rateChart.draw((width) => past.throughputFigure(width));
    latencyChart.draw((width) => past.latencyFigure(width));
  }

  async function refresh(latest) {
    if (past?.span !== SPANS.get(chosen.span)) past = new History(SPANS.get(chosen.span));
    const hasScores = latest.learner.cumulative.count > 0;
    const [reply, known] = await Promise.all([
      get("events", { limit: 50 }),
      hasScores && !hasKinds() ? [] : getStreams(latest),
      past.update(latest),
    ]);
    const own = known.filter((stream) => stream.kind === latest.kind);
    status = hasKinds() ? { ...latest, ...streamCounts(own) } : latest;
    scoresCard.hidden = matrixCard.hidden = !hasScores;
    streamsCard.hidden = hasScores;
    lowerRow.classList.toggle("columns", hasScores);
    streams = own;
    show(watched, streamSummary(streams));
    show(events, eventList(reply.events));
    draw();
  }

  const layered = h("div.layered", scoreChart, noScores);
  const scoresCard = card("Rolling scores", spans, tiles, layered, legend());
  const streamsCard = card("Streams", h("a", { href: route("streams") }, "All streams"), watched);
  const matrixCard = card("Confusion matrix", matrices, matrix);
  const lowerRow = h("div.columns", matrixCard, card("Events", null, events));
  streamsCard.hidden = true;
  const element = h(
    "div.stack",
    banner,
    h(
      "div.columns.wide-left",
      scoresCard,
      streamsCard,
      h(
        "div.stack.even",
        card("Throughput", rate, rateChart),
        card("Latency", latency, latencyChart),
      ),
    ),
    lowerRow,
  );
  return { element, refresh };
}

/** A status counts the streams of all kinds. */
const streamCounts = (streams) => ({
  streams: streams.length,
  silent_streams: streams.filter((stream) => stream.silent).length,
  changed_streams: streams.filter((stream) => stream.changed).length,
});

const waitingForScores = () =>
  waiting("No scores yet", "Scores need labels for windows that a model answered.");

function streamSummary(streams) {
  if (!streams.length)
    return waiting("No stream yet", "A stream appears here once it has sent a window.");
  const tally = (term, test) => fact(term, count(streams.filter(test).length));
  const row = (stream) =>
    h(
      "tr",
      h(
        "th",
        { scope: "row" },
        h("a", { href: route("streams", { stream: stream.stream }) }, name(stream.stream)),
      ),
      h("td", stateBadges(stream)),
      h("td.number", scoreFigure(stream)),
    );
  const first = streams
    .toSorted((a, b) => stateRank(a) - stateRank(b) || b.anomaly - a.anomaly)
    .slice(0, MOST_STREAMS)
    .map(row);
  return [
    h(
      "dl.facts",
      tally("With a baseline", (stream) => stream.has_baseline),
      tally("Learning one", isLearning),
      tally("Unusual now", isUnusual),
      tally("With a failed sensor", hasFailed),
    ),
    table(
      "The streams that most need a look",
      [h("th", "Stream"), h("th", "State"), h("th.number", "Anomaly")],
      first,
    ),
  ];
}

function healthBanner(status, marks, streams) {
  const { level, headline, detail } = health(status);
  const [unusual, failed] = [isUnusual, hasFailed].map((test) => streams.filter(test).length);
  const note = (number, text, sort) =>
    number > 0 &&
    h("a", { href: route("streams", { sort }) }, ` ${plural(number, "stream")} ${text}.`);
  return h(
    `section.banner.${level === "good" && unusual + failed ? "warning" : level}`,
    h(
      "div",
      h("h1", headline),
      h(
        "p",
        status.model != null && `${driftSummary(status, marks)} `,
        detail,
        note(unusual, "unusual now", "state"),
        note(failed, "with a failed sensor", "state"),
        note(status.silent_streams, "fell silent", "state"),
        note(status.changed_streams, "with changed inputs", "state"),
      ),
    ),
    h(
      "dl.facts",
      status.model != null && fact("Version", count(status.model)),
      fact("Streams", count(status.streams)),
      fact("Workers", count(status.workers)),
      fact("Labels", count(status.learner.labels)),
    ),
  );
}

const latencies = (point) => [
  h("small", "median ≤ "),
  h("span.accent", milliseconds(point.latency_median)),
  h("small", " · p99 ≤ "),
  h("span.muted", milliseconds(point.latency_p99)),
];

const scoreTiles = ({ rolling, cumulative }) =>
  [...scoresOf({ rolling })].map(([key, [text, format]]) => [
    key,
    [
      h("span", text),
      h("strong", format(scoreOf(rolling, key))),
      h("small", `${format(scoreOf(cumulative, key))} overall`),
    ],
  ]);

const legend = () =>
  h(
    "p.legend",
    Object.values(MARKS)
      .slice(0, 3)
      .map((mark) =>
        h("span", h("i", { style: `color: var(--${mark.colour})` }, mark.glyph), mark.title),
      ),
  );

function confusionMatrix({ classes, counts }) {
  const totals = counts.map((row) => row.reduce((sum, cell) => sum + cell, 0));
  if (!totals.some(Boolean)) return waitingForScores();
  const shown = [...classes.keys()]
    .sort((a, b) => totals[b] - totals[a])
    .slice(0, MOST_MATRIX_CLASSES)
    .sort((a, b) => classOrder(classes[a], classes[b]));
  const cell = (row, column) => {
    const style = `--class: ${classColour(classes[column])}; --share: ${Math.sqrt(counts[row][column] / totals[row] || 0)}`;
    return h(
      counts[row][column] ? "td.cell" : "td.cell.muted",
      { style },
      count(counts[row][column]),
    );
  };
  const rows = shown.map((row) =>
    h(
      "tr",
      h("th", { scope: "row" }, classChip(classes[row])),
      shown.map((column) => cell(row, column)),
      h("td.number", h("strong", percent(totals[row] ? counts[row][row] / totals[row] : null, 0))),
    ),
  );
  const head = [
    h("th", "Label ↓ Answer →"),
    shown.map((column) => h("th", classChip(classes[column]))),
    h("th.number", "Recall"),
  ];
  return [
    h("div.matrix", { style: `--columns: ${shown.length}` }, table("Confusion matrix", head, rows)),
    shown.length < classes.length &&
      h("p.muted", `The ${shown.length} commonest of ${classes.length} classes.`),
  ];
}

function eventList(events) {
  if (!events.length)
    return waiting("Nothing has happened yet", "Every decision will stand here with its reason.");
  const item = (event) => {
    const level =
      Object.keys(EVENT_LEVELS).find((key) => EVENT_LEVELS[key].includes(event.kind)) ?? "plain";
    const model = { version: event.version, ...ofKind(kindOfEvent(event)) };
    return h(
      "li",
      h(
        "div",
        badge(level, capital(event.kind.replaceAll("_", " "))),
        event.version != null &&
          h("a", { href: route("models", model) }, `version ${event.version}`),
        event.figures.alarm != null &&
          h("a", { href: alarmRoute(event.figures) }, `alarm ${event.figures.alarm}`),
        event.stream != null &&
          h("a", { href: route("streams", { stream: event.stream }) }, name(event.stream)),
        h("time", { title: clock(event.time) }, ago(event.time)),
      ),
      h("p", capital(event.reason)),
    );
  };
  return h(
    "ol.events",
    { tabindex: 0, "aria-label": "Events, newest first" },
    events.toReversed().map(item),
  );
}
