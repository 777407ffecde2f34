// Shows the view that the address names, and keeps it up to date.
//
// A view exports `title`, `seconds` between refreshes, and `open(parameters)`, which returns
// its `element`, an async `refresh(status, focus)` and, if it has keys, `onkey(event)`.
// One that exports `isOfKind` gets the status of the chosen kind. Another may `focus` on a kind.

import { getKind, getStatuses } from "./api.js";
import { h, show } from "./dom.js";
import { plural, sentence } from "./format.js";
import { worstHealth } from "./health.js";
import { allStatuses, focus, hasKinds, statusOf } from "./kinds.js";
import { badge, choices, name, route } from "./parts.js";
import * as alarm from "./views/alarm.js";
import * as fleet from "./views/fleet.js";
import * as label from "./views/label.js";
import * as machine from "./views/machine.js";
import * as models from "./views/models.js";
import * as overview from "./views/overview.js";
import * as streams from "./views/streams.js";
import * as why from "./views/why.js";

const TABS = new Map(Object.entries({ fleet, streams, overview, why, models, label }));
// Rest this many times as long as two refreshes in a row took, so that a busy daemon is spared.
const REST_FACTOR = 10;
const LONGEST_REST = 10_000;

const part = (id) => document.getElementById(id);
let current, lastKind;

function open() {
  const [wanted, search] = location.hash.slice(1).split("?");
  const parameters = Object.fromEntries(new URLSearchParams(search));
  const number = wanted.match(/^alarm\/(\d+)$/)?.[1];
  const chosen = TABS.has(wanted) ? wanted : "fleet";
  const isMachine = chosen === "streams" && parameters.stream != null;
  const view = number ? alarm : isMachine ? machine : TABS.get(chosen);
  current = {
    ...view.open(number ? { number } : parameters),
    seconds: view.seconds,
    isOfKind: view.isOfKind,
    tab: chosen,
    parameters,
    scroll: history.state?.scroll,
  };
  if (!view.isOfKind) show(part("kinds"));
  document.title = `${view.title} · sdstream`;
  show(
    part("tabs"),
    [...TABS].map(([key, { title }]) =>
      h("a", { href: route(key), "aria-current": key === chosen && "page" }, title),
    ),
  );
  part("view").replaceChildren(current.element);
  scrollTo(0, 0);
  keepFresh(current);
}

/** A "stale" event, sent after an action for example, ends the rest between two refreshes. */
async function keepFresh(view) {
  let before = 0;
  while (view === current) {
    const { promise: woken, resolve: wake } = Promise.withResolvers();
    addEventListener("stale", wake);
    const started = performance.now();
    const fresh = !document.hidden && (await refresh(view));
    const took = performance.now() - started;
    const rest = Math.min(LONGEST_REST, REST_FACTOR * Math.min(took, before));
    before = took;
    setTimeout(wake, fresh ? Math.max(1000 * view.seconds, rest) : 1000);
    await woken;
    removeEventListener("stale", wake);
  }
}

async function refresh(view) {
  let status, problem;
  try {
    status = await getStatuses();
    const { level, word } = worstHealth(allStatuses());
    show(part("state"), badge(level, word));
    const waits = status.unacknowledged_alarms;
    const text = plural(waits, "alarm");
    show(part("alarms"), waits > 0 && h("a.badge.bad", { href: route("fleet") }, text));
    if (view.isOfKind) view.kind ??= await chosenKind(view.parameters, status);
    if (view === current) await draw(view, status);
    if (view === current && view.scroll) scrollTo(0, view.scroll);
    view.scroll = null;
  } catch (error) {
    const title = status ? "This view is out of date" : "Waiting for the gateway";
    problem = h(
      "div.banner.warning",
      h("div", h("strong", title), h("p", sentence(error.message))),
    );
    if (!status) show(part("state"), badge("bad", "Not connected"));
  }
  if (view === current) {
    show(part("problem"), problem);
    part("view").classList.toggle("stale", Boolean(problem));
  }
  return !problem;
}

/** That of the address's stream, or the one that it names, or the last one shown, or the first. */
async function chosenKind({ stream, kind = lastKind }, status) {
  if (stream != null) return getKind(stream);
  return status.kinds?.includes(kind) ? kind : status.kind;
}

function draw(view, status) {
  // A view that was left while it waited must not take the focus from the next.
  const focusOn = (kind) => (view === current ? focus(kind) : statusOf(kind));
  if (!view.isOfKind) return view.refresh(status, focusOn);
  lastKind = view.kind;
  const options = allStatuses().map(({ kind }) => [kind, name(kind)]);
  const choose = (kind) => (location.hash = route(current.tab, { kind }));
  const buttons = choices(options, view.kind, choose);
  const group = { role: "group", "aria-label": "Kind of machine" };
  show(part("kinds"), hasKinds() && h("div.segments", group, h("small.muted", "Kind"), buttons));
  return view.refresh(focus(view.kind));
}

// A view is drawn too late for the browser to return to the place at which it was left.
history.scrollRestoration = "manual";
addEventListener("click", () => history.replaceState({ scroll: scrollY }, ""), { capture: true });
addEventListener("hashchange", open);
addEventListener("keydown", (event) => current.onkey?.(event));
document.addEventListener("visibilitychange", () => dispatchEvent(new Event("stale")));
open();
