// Requests to the gateway, through the dashboard's /api routes.

import { setDaemonTime } from "./format.js";
import { allStatuses, hasKinds, ofKind, setStatuses } from "./kinds.js";

/** A query string. Null leaves a parameter out, and an array repeats it. */
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    [value ?? []].flat().map((item) => [name, item]),
  );
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

export const get = (op, parameters = {}) => ask(op + query(parameters));

export const post = (op, body = {}) => ask(op, { method: "POST", body: JSON.stringify(body) });

/** Give each window its label, all or none. Resolves to a function that puts back the earlier ones. */
export async function setLabels(stream, ids, label) {
  const { previous } = await post("label", { stream, ids, label });
  return () => post("label", { stream, ids, labels: previous });
}

/** Fetch the status of every kind, and return the first. */
export async function getStatuses() {
  const first = await get("status");
  const others = (first.kinds ?? []).filter((kind) => kind !== first.kind);
  setStatuses([first, ...(await Promise.all(others.map((kind) => get("status", { kind }))))]);
  return first;
}

/** Null for a stream that is not known. */
export async function getKind(stream) {
  const { streams } = hasKinds() ? await get("streams") : { streams: [] };
  return streams.find((each) => each.stream === stream)?.kind ?? null;
}

/** The streams, with what only the trainer's reports say. Those are fetched only if needed. */
export async function getStreams(status, { withScores = false, reply = get("streams") } = {}) {
  const needsReports = withScores || status.changed_streams > 0;
  const asked = allStatuses().filter(({ trainer }) => trainer && needsReports);
  const [{ streams }, ...metrics] = await Promise.all([
    reply,
    ...asked.map(({ kind }) => get("metrics", ofKind(kind))),
  ]);
  const reports = new Map(metrics.flatMap((each) => each.streams).map((r) => [r.stream, r]));
  return streams.map((stream) => {
    const report = reports.get(stream.stream);
    return {
      ...stream,
      changed: report?.inputs_changed ?? false,
      accuracy: report?.rolling.accuracy,
      labels: report?.labels,
    };
  });
}

async function ask(path, options) {
  let reply;
  try {
    // Built on `location`, because fetch refuses a base URL that holds a password.
    const url = new URL(`api/${path}`, location.origin + location.pathname);
    const response = await fetch(url, { ...options, signal: AbortSignal.timeout(20_000) });
    setDaemonTime(Date.parse(response.headers.get("Date")) / 1000);
    reply = JSON.parse(await response.text(), keepLongLabels);
  } catch {
    const problem = { code: "timeout", retry: true };
    throw Object.assign(new Error("the dashboard's server does not answer"), problem);
  }
  if (!reply.ok) throw Object.assign(new Error(reply.error.message), reply.error);
  return reply;
}

/** A label may be a 64-bit integer. Its text names the same class, and a rounded number another. */
function keepLongLabels(_, value, context) {
  const rounded = Number.isInteger(value) && !Number.isSafeInteger(value);
  return rounded && /^-?\d+$/.test(context?.source) ? context.source : value;
}
