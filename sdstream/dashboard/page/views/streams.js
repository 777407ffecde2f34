// Streams: a table to sort and search, from which a machine is opened.

import { changeFigure, confidenceText, scoreFigure, stateBadges, stateRank } from "../anomaly.js";
import { getStreams } from "../api.js";
import { classChip } from "../classes.js";
import { h, show } from "../dom.js";
import { ago, count } from "../format.js";
import { Pager } from "../pager.js";
import {
  finds,
  heading,
  meter,
  name,
  natural,
  remember,
  route,
  searchField,
  streamNote,
  streamWords,
  table,
  waiting,
} from "../parts.js";

export const title = "Streams";
export const seconds = 3;

const PAGE_ROWS = 25;

const answer = (row) => (row.stopped ? null : row.label);
const answerChip = (row) => classChip(answer(row), row.kind);

// Each column's title, the value that it sorts by, and its cell. What needs a look sorts first.
const COLUMNS = new Map([
  ["stream", ["Stream", (row) => row.stream]],
  ["state", ["State", stateRank, stateBadges]],
  ["change", ["Change", (row) => row.change && -row.change, changeFigure]],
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
  const pager = new Pager("stream", PAGE_ROWS, (page) => choose({ page }));
  const search = searchField("Search streams and answers", chosen, (search) =>
    choose({ search, page: null }),
  );
  let rows = [];

  function draw() {
    const found = rows.filter((row) =>
      finds(chosen.search, row.stream, streamWords(row), answer(row)),
    );
    const shown = pager.cut(sorted(found, chosen), chosen.page);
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
    const order = active && !chosen.order ? "descending" : null;
    const onclick = () => choose({ sort: key, order, page: null });
    return h(
      "th",
      { "aria-sort": active && (chosen.order ? "descending" : "ascending") },
      h("button", { onclick }, text),
    );
  }

  async function refresh(status) {
    rows = await getStreams(status, { withScores: true });
    draw();
  }

  const element = h(
    "div.stack",
    heading(title, "Every machine that has sent a window. Choose one to see its trend and alarms."),
    h("section.card", h("header", search, pager.element), list),
  );
  return { element, refresh };
}

function row(stream) {
  const href = route("streams", { stream: stream.stream });
  return h(
    "tr.pickable",
    { onclick: ({ target }) => void (target.closest("a") ?? (location.hash = href)) },
    h("th", { scope: "row" }, h("a", { href }, name(stream.stream)), streamNote(stream)),
    [...COLUMNS.values()].slice(1).map(([, , cell]) => h("td", cell(stream))),
  );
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
    : waiting(
        "Waiting for the first window",
        h("a", { href: route("fleet") }, "See how to send one."),
      );
