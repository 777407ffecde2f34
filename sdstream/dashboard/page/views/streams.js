// Streams: a table to sort and search, and the timeline of the chosen stream's answers.

import { get } from "../api.js";
import { axis, chart, plain } from "../chart.js";
import { classChip, classColour, classOrder, isMistake } from "../classes.js";
import { h, show } from "../dom.js";
import { ago, clock, count, percent, plural } from "../format.js";
import { badge, card, heading, meter, name, remember, route, table, waiting } from "../parts.js";
import { colour } from "../theme.js";

export const title = "Streams";
export const seconds = 3;

const PAGE_ROWS = 25;
const TIMELINE_ANSWERS = 200;
const natural = new Intl.Collator("en", { numeric: true }).compare;

// Each column's title, the value that it sorts by, and its cell. What needs a look sorts first.
const COLUMNS = new Map([
  ["stream", ["Stream", (row) => row.stream]],
  ["state", ["State", (row) => -2 * row.silent - row.changed, stateBadges]],
  ["seen", ["Last seen", (row) => row.last_seen, (row) => ago(row.last_seen)]],
  ["answer", ["Last answer", (row) => row.label?.toString(), (row) => classChip(row.label)]],
  ["confidence", ["Confidence", (row) => row.confidence, (row) => percent(row.confidence, 0)]],
  ["accuracy", ["Rolling accuracy", (row) => row.accuracy, (row) => meter(row.accuracy)]],
  ["labels", ["Labels", (row) => row.labels, (row) => count(row.labels)]],
]);

export function open(parameters) {
  const chosen = { ...parameters, sort: COLUMNS.has(parameters.sort) ? parameters.sort : "stream" };
  const [list, pager, timelineTitle, whyLink] = ["div", "div.pager", "span", "span"].map((tag) =>
    h(tag),
  );
  const timeline = chart("The stream's latest answers by class", 240);
  const timelineCard = card(timelineTitle, whyLink, timeline, legend());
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
    show(whyLink, h("a", { href: route("why", { stream }) }, "Explain its answers"));
    timeline.onpick = (id) => (location.hash = route("why", { stream, id }));
    timeline.draw((width) => timelineFigure(windows, width));
  }

  timelineCard.hidden = true;
  const element = h(
    "div.stack",
    heading(title, "Every sensor that has sent a window. Choose one to see its answers."),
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

function stateBadges({ silent, changed }) {
  if (!silent && !changed) return badge("good", "Live");
  return [silent && badge("bad", "Silent"), changed && badge("warning", "Inputs changed")];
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
  const ticks = [
    ...new Set([0.1, 0.5, 0.9].map((share) => Math.floor(share * windows.length))),
  ].filter((index) => windows[index]);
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
      xaxis: axis(`The latest ${plural(windows.length, "answer")}, in order`, {
        tickvals: ticks,
        ticktext: ticks.map((index) => clock(windows[index].prediction.time)),
        range: [-2, windows.length + 1],
        showgrid: false,
      }),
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
