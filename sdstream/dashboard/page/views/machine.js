// One machine: its state, its trend, its alarms as a dated list, and its single windows.

import { alarmBadge, alarmRoute, began, course, difference, finding } from "../alarms.js";
import { changeFigure, scoreFigure, stateBadges } from "../anomaly.js";
import { get, getStreams } from "../api.js";
import { classChip } from "../classes.js";
import { h, show } from "../dom.js";
import {
  ago,
  capital,
  clock,
  count,
  isDate,
  now,
  plural,
  significant,
  streamTime,
} from "../format.js";
import { hasKinds } from "../kinds.js";
import { machineForm } from "../machine_form.js";
import { muteControl } from "../mute.js";
import { Pager } from "../pager.js";
import { act, badge, brief, card, fact, name, names, remember, route } from "../parts.js";
import { Period, presentOf } from "../period.js";
import { csvLink, sinceAndUntil } from "../reports.js";
import { trendCard } from "../trend_card.js";
import { windowsCard } from "../windows_card.js";

export const title = "Machine";
export const seconds = 3;

const MOST_ALARMS = 2000;
const DROPPED = {
  late: "late",
  unknown_channel: "of an unknown channel",
  wrong_time: "with a wrong time",
  merged: "from a second device",
};

export function open(parameters) {
  const chosen = { ...parameters };
  const { stream } = chosen;
  const [controls, facts, description] = [h("div.controls"), h("dl.facts.small"), h("p.about")];
  const [notes, settings, list, download] = [
    h("div.stack.tight"),
    h("div.stack"),
    h("div"),
    h("span"),
  ];
  const pager = new Pager("alarm", 8, (rows) => choose({ rows }));
  const windows = windowsCard(chosen, choose);
  const trend = trendCard(chosen, choose, (until) => {
    choose({ until });
    windows.element.scrollIntoView({ behavior: "smooth" });
  });

  function choose(changes) {
    remember("streams", Object.assign(chosen, changes));
    dispatchEvent(new Event("stale"));
  }

  function toggleSettings(state) {
    if (settings.firstChild) settings.replaceChildren();
    else settings.append(machineForm(state, () => settings.replaceChildren()));
  }

  function drawState(state) {
    show(
      controls,
      state && [
        muteControl(state),
        h("button", { onclick: () => resetBaseline(stream) }, "Reset baseline"),
        h("button", { onclick: () => toggleSettings(state) }, "Settings"),
        h("a", { href: route("why", { stream }) }, "Explain its answers"),
      ],
    );
    show(description, state?.description);
    show(facts, state && stateFacts(state));
    const texts = state
      ? [baselineNote(state), droppedNote(state)]
      : ["No stream has this name now."];
    show(
      notes,
      texts.map((text) => text && h("p.muted", text)),
    );
  }

  function drawAlarms(alarms, period) {
    // On a clock that gives no dates, a silence has no place.
    const isListed = ({ cause, start, end }) =>
      (cause === "silent" && !isDate(period.end)) || period.overlaps(start, end);
    const listed = alarms.filter(isListed).sort((a, b) => began(b) - began(a) || b.alarm - a.alarm);
    const page = pager.cut(listed, chosen.rows);
    show(download, csvLink({ stream, ...(isDate(period.end) && sinceAndUntil(period)) }));
    show(
      list,
      page.length ? h("ul.dated", page.map(datedItem)) : h("p.muted", "None in this period."),
    );
  }

  async function refresh(status, focus) {
    const [streams, { alarms }] = await Promise.all([
      getStreams(status),
      get("alarms", { stream, all: true, limit: MOST_ALARMS }),
    ]);
    const state = streams.find((each) => each.stream === stream);
    const hasWindows = state?.last_time != null;
    const period = new Period(chosen, hasWindows ? presentOf(state, now()) : now(), "All");
    const own = focus(state?.kind ?? null);
    drawState(state);
    drawAlarms(alarms, period);
    trend.element.hidden = !hasWindows;
    await Promise.all([
      hasWindows && trend.refresh(state, period, alarms),
      windows.refresh(own, alarms),
    ]);
  }

  trend.element.hidden = true;
  const header = h("header", h("h1", name(stream)), controls);
  const element = h(
    "div.stack",
    h("section.card", header, description, facts, settings, notes),
    trend.element,
    card("Alarms", download, list, pager.element),
    windows.element,
  );
  return { element, refresh };
}

const datedItem = (alarm) =>
  h(
    "li",
    h(
      "a",
      { href: alarmRoute(alarm) },
      isDate(alarm.start) ? clock(alarm.start) : streamTime(alarm.start),
    ),
    h("span", alarmBadge(alarm)),
    h(
      "p",
      "It ",
      finding(alarm),
      difference(alarm) && h("small.reason", difference(alarm)),
      h("small.muted", capital(course(alarm)), alarm.note != null && [" · ", brief(alarm.note)]),
    ),
    h("span.verdict-of", verdictOf(alarm)),
  );

function verdictOf({ acknowledged, verdict }) {
  if (!acknowledged) return badge("warning", "Needs a person");
  return verdict != null && classChip(verdict);
}

function stateFacts(state) {
  return [
    fact("State", stateBadges(state)),
    fact("Change", changeFigure(state)),
    fact("Anomaly", scoreFigure(state)),
    hasKinds() && fact("Kind", name(state.kind)),
    state.muted_until && fact("Muted until", clock(state.muted_until)),
    fact("Last seen", ago(state.last_seen)),
    state.last_time != null && fact("Data until", streamTime(state.last_time)),
    state.rate != null && fact("Measured rate", `${significant(state.rate)} samples/s`),
    state.sensitivity != null && fact("Sensitivity", String(state.sensitivity)),
    state.on_delay != null && fact("On delay", plural(state.on_delay, "window")),
    state.off_delay != null && fact("Off delay", plural(state.off_delay, "window")),
  ];
}

function droppedNote({ dropped, unknown_channels }) {
  const causes = Object.keys(DROPPED).filter((cause) => dropped[cause]);
  if (!causes.length) return null;
  const total = causes.reduce((sum, cause) => sum + dropped[cause], 0);
  const told = causes.map((cause) => `${count(dropped[cause])} ${DROPPED[cause]}`);
  return [
    h("strong.score.bad", `${plural(total, "reading")} dropped: `),
    `${told.join(", ")}.`,
    unknown_channels.length > 0 && [" Unknown channels: ", names(unknown_channels), "."],
  ];
}

function resetBaseline(stream) {
  const question =
    `Forget what is usual for ${stream}? Its next windows become the new baseline, ` +
    "so the machine should be healthy now. This cannot be undone.";
  if (confirm(question))
    act("reset_baseline", { stream }, name(stream), " is learning its baseline afresh.");
}

function baselineNote(state) {
  if (state.stopped) return "This machine is stopped. Its windows are neither judged nor learnt.";
  if (!state.has_baseline) {
    const meanwhile =
      state.anomaly == null
        ? "Anomaly scores start once it has one."
        : "Until it has one, its windows are compared with the known classes.";
    return `This stream is learning its baseline. ${meanwhile}`;
  }
  return state.anomaly == null && "Its baseline is ready. The next window gets a score.";
}
