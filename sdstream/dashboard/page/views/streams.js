// Streams: a table to sort and search, and the timeline of the chosen stream's answers.

import { anomalyFigure, anomalyLegend, scoreFigure, stateBadges, stateRank } from "../anomaly.js";
import { get } from "../api.js";
import { axis, chart, plain } from "../chart.js";
import { classChip, classColour, classOrder, isMistake } from "../classes.js";
import { h, show } from "../dom.js";
import { ago, clock, count, percent, plural } from "../format.js";
import { act, card, heading, meter, name, remember, route, table, waiting } from "../parts.js";
import { colour } from "../theme.js";

export const title = "Streams";
export const seconds = 3;

const PAGE_ROWS = 25;
const TIMELINE_ANSWERS = 200;
const natural = new Intl.Collator("en", { numeric: true }).compare;

// Each column's title, the value that it sorts by, and its cell. What needs a look sorts first.
const COLUMNS = new Map([
  ["stream", ["Stream", (row) => row.stream]],
  ["state", ["State", stateRank, stateBadges]],
  ["anomaly", ["Anomaly", (row) => row.anomaly && -row.anomaly, scoreFigure]],
  ["seen", ["Last seen", (row) => row.last_seen, (row) => ago(row.last_seen)]],
  ["answer", ["Last answer", (row) => row.label?.toString(), (row) => classChip(row.label)]],
  ["confidence", ["Confidence", (row) => row.confidence, (row) => percent(row.confidence, 0)]],
  ["accuracy", ["Rolling accuracy", (row) => row.accuracy, (row) => meter(row.accuracy)]],
  ["labels", ["Labels", (row) => row.labels, (row) => count(row.labels)]],
]);

export function open(parameters) {
  const chosen = { ...parameters, sort: COLUMNS.has(parameters.sort) ? parameters.sort : "stream" };
  const [list, pager, timelineTitle] = [h("div"), h("div.pager"), h("span")];
  const [controls, note] = [h("div.controls"), h("p.muted")];
  const scores = chart("The stream's latest anomaly scores, and the limit of the usual", 190);
  const timeline = chart("The stream's latest answers by class", 240);
  const scoresPart = h("div.stack.tight", scores, anomalyLegend());
  const answersPart = h("div.stack.tight", timeline, legend());
  const timelineCard = card(timelineTitle, controls, note, scoresPart, answersPart);
  const search = h("input", {
    type: "search",
    placeholder: "Search streams and answers",
    "aria-label": "Search streams and answers",
    oninput: () => turnTo(0),
  });
  let rows = [];
  let page = 0;

  function turnTo(wanted) {
    const found = sorted(matching(rows, search.value), chosen);
    const pages = Math.ceil(found.length / PAGE_ROWS);
    page = Math.max(0, Math.min(wanted, pages - 1));
    const shown = found.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    const turn = (text, to) =>
      h("button", { disabled: to < 0 || to >= pages, onclick: () => turnTo(to) }, text);
    chosen.stream ??= shown[0]?.stream;
    show(
      list,
      shown.length
        ? table("Streams", [...COLUMNS].map(header), shown.map(row))
        : nothing(rows.length),
    );
    show(
      pager,
      plural(found.length, "stream"),
      pages > 1 && [
        `, page ${page + 1} of ${pages}`,
        turn("Previous", page - 1),
        turn("Next", page + 1),
      ],
    );
  }

  function choose(changes, wantedPage) {
    remember("streams", Object.assign(chosen, changes));
    turnTo(wantedPage);
  }

  function header([key, [text]]) {
    const active = key === chosen.sort;
    const onclick = () =>
      choose({ sort: key, order: active && !chosen.order ? "descending" : null }, 0);
    return h(
      "th",
      { "aria-sort": active && (chosen.order ? "descending" : "ascending") },
      h("button", { onclick }, text),
    );
  }

  function row(stream) {
    const onclick = () => {
      choose({ stream: stream.stream }, page);
      timelineCard.scrollIntoView({ block: "nearest" });
      dispatchEvent(new Event("stale"));
    };
    return h(
      "tr.pickable",
      { onclick, "aria-current": stream.stream === chosen.stream && "true" },
      h("th", { scope: "row" }, h("button", name(stream.stream))),
      [...COLUMNS.values()].slice(1).map(([, , cell]) => h("td", cell(stream))),
    );
  }

  async function refresh(status) {
    rows = await fetchRows(status);
    turnTo(page);
    const { stream } = chosen;
    timelineCard.hidden = stream == null;
    if (stream == null) return;
    const { windows } = await get("timeline", { stream, limit: TIMELINE_ANSWERS });
    show(timelineTitle, "Timeline of ", name(stream));
    const state = rows.find((row) => row.stream === stream);
    const predictions = windows.map((window) => window.prediction);
    show(
      controls,
      h("a", { href: route("why", { stream }) }, "Explain its answers"),
      state && h("button", { onclick: () => resetBaseline(stream) }, "Reset baseline"),
    );
    show(note, baselineNote(state, windows));
    note.hidden = !note.textContent;
    scoresPart.hidden = predictions.every((prediction) => prediction.anomaly == null);
    answersPart.hidden = windows.every((w) => w.prediction.label == null);
    scores.onpick = timeline.onpick = (id) => (location.hash = route("why", { stream, id }));
    scores.draw((width) => {
      const figure = anomalyFigure(predictions, answersAxis(windows));
      return answersPart.hidden ? figure : aligned(figure, width);
    });
    timeline.draw((width) => aligned(timelineFigure(windows, width), width));
  }

  timelineCard.hidden = true;
  const element = h(
    "div.stack",
    heading(title, "Every sensor that has sent a window. Choose one to see its scores and answers."),
    timelineCard,
    h("section.card", h("header", search, pager), list),
  );
  return { element, refresh };
}

async function fetchRows(status) {
  const [{ streams }, metrics] = await Promise.all([
    get("streams"),
    status.trainer ? get("metrics") : { streams: [] },
  ]);
  const reports = new Map(metrics.streams.map((report) => [report.stream, report]));
  return streams.map((stream) => {
    const report = reports.get(stream.stream);
    return {
      ...stream,
      changed: report?.inputs_changed ?? false,
      accuracy: report?.rolling.accuracy,
      labels: report?.cumulative.count,
    };
  });
}

function matching(rows, text) {
  const wanted = text.trim().toLowerCase();
  return rows.filter((row) => `${row.stream}\n${row.label ?? ""}`.toLowerCase().includes(wanted));
}

/** Rows without a value come last, in either order. */
function sorted(rows, { sort, order }) {
  const [, read] = COLUMNS.get(sort);
  const compare = (a, b) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return (order ? -1 : 1) * (typeof a === "string" ? natural(a, b) : a - b);
  };
  return rows.sort((a, b) => compare(read(a), read(b)) || natural(a.stream, b.stream));
}

function resetBaseline(stream) {
  const question =
    `Forget what is usual for ${stream}? Its next windows become the new baseline, ` +
    "so the machine should be healthy now. This cannot be undone.";
  if (confirm(question))
    act("reset_baseline", { stream }, name(stream), " is learning its baseline afresh.");
}

function baselineNote(state, windows) {
  if (state && !state.has_baseline) {
    const meanwhile =
      state.anomaly == null
        ? "Anomaly scores start once it has one."
        : "Until it has one, its windows are compared with the known classes.";
    return `This stream is learning its baseline. ${meanwhile}`;
  }
  if (!windows.length) return "The journal holds no window of this stream.";
  return state && state.anomaly == null && "Its baseline is ready. The next window gets a score.";
}

const nothing = (anyStream) =>
  anyStream
    ? waiting("No stream matches", "Try a shorter search.")
    : waiting("Waiting for the first window", "A stream appears here once it has sent one.");

const legend = () =>
  h(
    "p.legend",
    h("span", h("i", "▮"), "Answer, paler where less confident"),
    h("span", h("i", "✕"), "Label, where the answer was wrong"),
  );

function answersAxis(windows) {
  const ticks = [
    ...new Set([0.1, 0.5, 0.9].map((share) => Math.floor(share * windows.length))),
  ].filter((index) => windows[index]);
  return axis(`The latest ${plural(windows.length, "window")}, in order`, {
    tickvals: ticks,
    ticktext: ticks.map((index) => clock(windows[index].prediction.time)),
    range: [-2, windows.length + 1],
    showgrid: false,
  });
}

/** One left margin for both drawings, so that a window's score stands over its answer. */
const aligned = ({ traces, layout }, width) => ({
  traces,
  layout: { ...layout, margin: { l: width > 600 ? 150 : 48, r: 12, t: 8, b: 40 } },
});

function timelineFigure(windows, width) {
  const thickness = Math.min(8, Math.max(1, (0.6 * width) / windows.length));
  const text = (label) => (label == null ? null : String(label));
  const mistakes = windows.filter(isMistake);
  const classes = [
    ...new Set([
      ...windows.map((w) => text(w.prediction.label)),
      ...mistakes.map((w) => text(w.true_label)),
    ]),
  ].sort(classOrder);
  const marks = (shown, read, marker) => ({
    x: shown.map((w) => windows.indexOf(w)),
    y: shown.map((w) => classes.indexOf(text(read(w)))),
    mode: "markers",
    marker,
    customdata: shown.map((w) => w.prediction.id),
    hovertext: shown.map(hoverText),
    hoverinfo: "text",
  });
  return {
    traces: [
      marks(windows, (w) => w.prediction.label, {
        symbol: "line-ns",
        size: Math.max(3, Math.min(16, 100 / classes.length)),
        line: { width: thickness, color: windows.map((w) => classColour(w.prediction.label)) },
        opacity: windows.map((w) => 0.2 + 0.8 * (w.prediction.confidence ?? 0)),
      }),
      marks(mistakes, (w) => w.true_label, {
        symbol: "x-thin",
        size: 7,
        line: { width: 1.5, color: colour("ink") },
      }),
    ],
    layout: {
      xaxis: answersAxis(windows),
      yaxis: axis("Class", {
        tickvals: [...classes.keys()],
        ticktext: classes.map((label) => plain(label ?? "no model yet", 18)),
        range: [classes.length - 0.5, -0.5],
      }),
    },
  };
}

const hoverText = ({ prediction, true_label }) =>
  [
    `<b>${plain(prediction.label ?? "no model yet")}</b> ${percent(prediction.confidence, 0)}`,
    true_label == null ? "no label" : `label: ${plain(true_label)}`,
    `${plain(prediction.id)} at ${clock(prediction.time)}`,
  ].join("<br>");
