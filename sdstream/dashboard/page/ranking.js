// The orders of the fleet: what most needs a look comes first.

import { isOpen, severity } from "./alarms.js";
import { LIMIT } from "./anomaly.js";
import { now } from "./format.js";
import { natural } from "./parts.js";

const [CHANGED, PAST, QUIET] = [12, 13, 14]; // after the ranks of alarms that are open or wait

/** Open alarms come before past ones, then those that wait for a person, then the worse cause. */
export function alarmRank(alarm) {
  if (!isOpen(alarm) && alarm.acknowledged) return PAST;
  return 8 * !isOpen(alarm) + 4 * alarm.acknowledged + severity(alarm);
}

/** By whole numbers, so that the rows seldom move. */
const changeRank = ({ change }) => (change >= LIMIT ? CHANGED + 1 / Math.ceil(change + 1) : QUIET);

// Each order's title, and the value that it sorts by.
export const ORDERS = new Map([
  ["alarms", ["Alarms", (row) => row.rank]],
  ["change", ["Change", (row) => -(row.change ?? -1)]],
  ["stream", ["Name", () => 0]],
]);

/** Each stream's state with its `alarms` and `mutes`. `events` are the mutes'. */
export function fleetRows(streams, alarms, events) {
  const [alarmsOf, eventsOf] = [alarms, events].map((all) =>
    Map.groupBy(all, (each) => each.stream),
  );
  return streams.map((state) => {
    const own = alarmsOf.get(state.stream) ?? [];
    const mutes = (eventsOf.get(state.stream) ?? []).flatMap((event, at, all) =>
      event.kind === "muted"
        ? [{ start: event.time, end: Math.min(event.figures.until, all[at + 1]?.time ?? now()) }]
        : [],
    );
    const rank = Math.min(changeRank(state), ...own.map(alarmRank));
    return { ...state, alarms: own, mutes, rank };
  });
}

export function inOrder(rows, order) {
  const [, read] = ORDERS.get(order);
  return rows.toSorted((a, b) => read(a) - read(b) || natural(a.stream, b.stream));
}
