// Shows the view that the address names, and keeps it up to date.
//
// A view exports `title`, `seconds` between refreshes, and `open(parameters)`, which returns
// its `element`, an async `refresh(status)` and, if it has keys, `onkey(event)`.

import { get } from "./api.js";
import { setClasses } from "./classes.js";
import { h, show } from "./dom.js";
import { plural, sentence } from "./format.js";
import { health } from "./health.js";
import { badge, route } from "./parts.js";
import * as alarm from "./views/alarm.js";
import * as fleet from "./views/fleet.js";
import * as label from "./views/label.js";
import * as models from "./views/models.js";
import * as overview from "./views/overview.js";
import * as streams from "./views/streams.js";
import * as why from "./views/why.js";

const TABS = new Map(Object.entries({ fleet, streams, overview, why, models, label }));
// Rest this many times as long as two refreshes in a row took, so that a busy daemon is spared.
const REST_FACTOR = 10;
const LONGEST_REST = 10_000;

const part = (id) => document.getElementById(id);
let current;

function open() {
  const [wanted, parameters] = location.hash.slice(1).split("?");
  const number = wanted.match(/^alarm\/(\d+)$/)?.[1];
  const chosen = TABS.has(wanted) ? wanted : "fleet";
  const view = number ? alarm : TABS.get(chosen);
  current = {
    ...view.open(number ? { number } : Object.fromEntries(new URLSearchParams(parameters))),
    seconds: view.seconds,
  };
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
    status = await get("status");
    setClasses(status);
    const { level, word } = health(status);
    show(part("state"), badge(level, word));
    const waits = status.unacknowledged_alarms;
    const text = plural(waits, "alarm");
    show(part("alarms"), waits > 0 && h("a.badge.bad", { href: route("fleet") }, text));
    if (view === current) await view.refresh(status);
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

addEventListener("hashchange", open);
addEventListener("keydown", (event) => current.onkey?.(event));
document.addEventListener("visibilitychange", () => dispatchEvent(new Event("stale")));
open();
