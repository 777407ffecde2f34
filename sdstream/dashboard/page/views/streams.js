// Streams: a table to sort and search, and the chosen stream's card.

import { confidenceText, scoreFigure, stateBadges, stateRank } from "../anomaly.js";
import { getStreams } from "../api.js";
import { classChip } from "../classes.js";
import { h, show } from "../dom.js";
import { ago, count } from "../format.js";
import { Pager } from "../pager.js";
import {
  heading,
  meter,
  name,
  natural,
  remember,
  streamNote,
  streamWords,
  table,
  waiting,
} from "../parts.js";
import { streamCard } from "../stream.js";

export const title = "Streams";
export const seconds = 3;

const PAGE_ROWS = 25;

const answer = (row) => (row.stopped ? null : row.label);
const answerChip = (row) => classChip(answer(row), row.kind);

// Each column's title, the value that it sorts by, and its cell. What needs a look sorts first.
const COLUMNS = new Map([
  ["stream", ["Stream", (row) => row.stream]],
  ["state", ["State", stateRank, stateBadges]],
  ["anomaly", ["Anomaly", (row) => row.anomaly && -row.anomaly, scoreFigure]],
  ["seen", ["Last seen", (row) => row.last_seen, (row) => ago(row.last_seen)]],
  ["answer", ["Last answer", (row) => answer(row)?.toString(), answerChip]],
  ["confidence", ["Confidence", (row) => row.confidence, confidenceText]],
  ["accuracy", ["Rolling accuracy", (row) => row.accuracy, (row) => meter(row.accuracy)]],
  ["labels", ["Labels", (row) => row.labels, (row) => count(row.labels)]],
]);

export function open(parameters) {
  const chosen = { ...parameters, sort: COLUMNS.has(parameters.sort) ? parameters.sort : "stream" };
  const list = h("div");
  const pager = new Pager("stream", PAGE_ROWS, draw);
  const timeline = streamCard(chosen, (changes) => {
    choose(changes);
    dispatchEvent(new Event("stale"));
  });
  const search = h("input", {
    type: "search",
    placeholder: "Search streams and answers",
    "aria-label": "Search streams and answers",
    oninput: () => pager.turnTo(0),
  });
  let rows = [];

  function draw() {
    const shown = pager.cut(sorted(matching(rows, search.value), chosen));
    chosen.stream ??= shown[0]?.stream;
    show(
      list,
      shown.length
        ? table("Streams", [...COLUMNS].map(header), shown.map(row))
        : nothing(rows.length),
    );
  }

  function choose(changes) {
    remember("streams", Object.assign(chosen, changes));
    draw();
  }

  function header([key, [text]]) {
    const active = key === chosen.sort;
    const onclick = () => {
      choose({ sort: key, order: active && !chosen.order ? "descending" : null });
      pager.turnTo(0);
    };
    return h(
      "th",
      { "aria-sort": active && (chosen.order ? "descending" : "ascending") },
      h("button", { onclick }, text),
    );
  }

  function row(stream) {
    const onclick = () => {
      choose({ stream: stream.stream, until: null });
      timeline.element.scrollIntoView({ block: "nearest" });
      dispatchEvent(new Event("stale"));
    };
    return h(
      "tr.pickable",
      { onclick, "aria-current": stream.stream === chosen.stream && "true" },
      h("th", { scope: "row" }, h("button", name(stream.stream)), streamNote(stream)),
      [...COLUMNS.values()].slice(1).map(([, , cell]) => h("td", cell(stream))),
    );
  }

  async function refresh(status, focus) {
    rows = await getStreams(status, { withScores: true });
    draw();
    const state = rows.find((row) => row.stream === chosen.stream);
    if (chosen.stream != null) await timeline.refresh(state, focus(state?.kind ?? null));
    timeline.element.hidden = chosen.stream == null;
  }

  timeline.element.hidden = true;
  const element = h(
    "div.stack",
    heading(
      title,
      "Every sensor that has sent a window. Choose one to see its signal and answers.",
    ),
    timeline.element,
    h("section.card", h("header", search, pager.element), list),
  );
  return { element, refresh };
}

function matching(rows, text) {
  const wanted = text.trim().toLowerCase();
  const words = (row) => [row.stream, streamWords(row), answer(row)].join("\n").toLowerCase();
  return rows.filter((row) => words(row).includes(wanted));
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

const nothing = (anyStream) =>
  anyStream
    ? waiting("No stream matches", "Try a shorter search.")
    : waiting("Waiting for the first window", "A stream appears here once it has sent one.");
