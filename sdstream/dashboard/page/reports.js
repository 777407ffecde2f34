// A period's alarms: counted by machine, and as a file.

import { query } from "./api.js";
import { h } from "./dom.js";
import { count, plural } from "./format.js";
import { name, route, table } from "./parts.js";

const COLUMNS = [
  ["alarms", "Alarms"],
  ["false", "False"],
  ["waiting", "Waiting"],
  ["open", "Open"],
];

/** The fields with which a request about alarms names a period. */
export function sinceAndUntil(period) {
  const [since, until] = period.bounds;
  return { since, until };
}

export const csvLink = (fields) =>
  h(
    "a.button",
    { href: `alarms.csv${query(fields)}`, download: true, title: "All alarms of this period" },
    "Download CSV",
  );

/** Takes the `streams` of `alarm_summary`: those to list, and all that the totals are of. */
export function summaryTable(listed, all) {
  const cells = (read) =>
    COLUMNS.map(([key]) => h(read(key) ? "td.number" : "td.number.muted", count(read(key))));
  const row = (counts) =>
    h(
      "tr",
      h(
        "th",
        { scope: "row" },
        h("a", { href: route("streams", { stream: counts.stream }) }, name(counts.stream)),
      ),
      cells((key) => counts[key]),
    );
  const totals = h(
    "tr.totals",
    h("th", { scope: "row" }, plural(all.length, "machine")),
    cells((key) => all.reduce((sum, counts) => sum + counts[key], 0)),
  );
  const head = [h("th", "Machine"), COLUMNS.map(([, title]) => h("th.number", title))];
  return h("div.report", table("Alarms by machine", head, [totals, listed.map(row)]));
}
