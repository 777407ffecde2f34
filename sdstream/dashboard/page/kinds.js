// The kinds of machine. Each has a status of its own, with its model, channels and classes.

let statuses = new Map();
let focused = [];

export function setStatuses(all) {
  statuses = new Map(all.map((status) => [status.kind, status]));
}

export const allStatuses = () => [...statuses.values()];
export const hasKinds = () => statuses.size > 1;

/** Make these the kinds that the page is about, and return their status. */
export function focus(...kinds) {
  focused = [...new Set(kinds)];
  return statusOf();
}

/** The field for a request or an address. A daemon of one kind needs none. */
export const ofKind = (kind = focused[0]) => (hasKinds() ? { kind } : {});

/** By default of the kinds in focus. One that is null or not in use may be any. */
export function statusOf(kind) {
  const kinds = kind === undefined ? focused : [kind];
  const found = kinds.flatMap((each) => statuses.get(each) ?? allStatuses());
  return (found.length ? found : allStatuses()).reduce(shared);
}

/** The classes that mean the same in two kinds. */
function shared(one, other) {
  const agrees = (text) =>
    other.classes.map(String).includes(text) &&
    one.normal.includes(text) === other.normal.includes(text);
  return {
    ...one,
    channel_names: null,
    classes: one.classes.filter((label) => agrees(String(label))),
    normal: one.normal.filter((text) => other.normal.includes(text)),
  };
}

/** The trainer begins its events with the name of their kind, unless that is the default one. */
export const kindOfEvent = ({ reason }) =>
  [...statuses.keys()].find((kind) => reason.startsWith(`${kind}: `)) ?? "default";
