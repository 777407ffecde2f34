// One stream: its state, and a stretch of its signal, scores and answers.

import { alarmBadge, alarmRoute, covers, isOpen, muteControl, when } from "./alarms.js";
import { anomalyLegend, stateBadges } from "./anomaly.js";
import { get } from "./api.js";
import { Brush } from "./brush.js";
import { chart } from "./chart.js";
import { rowsHeight } from "./curves.js";
import { h, show } from "./dom.js";
import { ago, clock, count, plural, significant } from "./format.js";
import { hasKinds } from "./kinds.js";
import { machineForm } from "./machine.js";
import { act, card, choices, fact, name, names, route } from "./parts.js";
import { answersFigure, answersLegend, scoresFigure, signalFigure } from "./signal.js";

const LENGTHS = [10, 50, 200, 1000];
const MARKED_ALARMS = 200;
const LINKED_ALARMS = 4;
const DROPPED = {
  late: "late",
  unknown_channel: "of an unknown channel",
  wrong_time: "with a wrong time",
  merged: "from a second device",
};

/** `chosen` holds the `stream`, and the stretch's `windows` and `until`. `choose` changes it. */
export function streamCard(chosen, choose) {
  const [title, controls, facts] = [h("span"), h("div.controls"), h("dl.facts.small")];
  const [notes, stretch] = [h("div.stack.tight"), h("div.heading")];
  const signal = chart("The stream's signal", 200);
  const scores = chart("The stream's anomaly scores, and the limit of the usual", 150);
  const answers = chart("The stream's answers by class", 150);
  const brush = new Brush(signal);
  const scoresPart = h("div.stack.tight", scores, anomalyLegend());
  const answersPart = h("div.stack.tight", answers, answersLegend());
  const description = h("p.about");
  const settings = h("div.stack");
  const parts = [description, facts, settings, notes, stretch, brush.element, scoresPart, answersPart];
  const element = card(title, controls, parts);
  const laterEnds = []; // of the stretches that "Earlier" has left
  let drawn, formOf;

  function toggleSettings(state) {
    formOf = formOf == null ? state?.stream : null;
    settings.replaceChildren();
    if (formOf != null) settings.append(machineForm(state, () => toggleSettings()));
  }

  function stretchControls(windows, limit) {
    const [first, last] = [windows[0], windows.at(-1)].map((window) => window?.prediction.end);
    const earlier = () => {
      laterEnds.push(chosen.until);
      // Where the whole stretch has one time, step just under it.
      choose({ until: first < last ? first : first - Math.max(Math.abs(first), 1) * 1e-15 });
    };
    const later = () => choose({ until: laterEnds.pop() });
    const isLatest = chosen.until == null;
    const lengths = LENGTHS.map((length) => [length, count(length)]);
    return [
      h("span.muted", "Drag over the signal to label a stretch."),
      h(
        "div.controls",
        h(
          "div.segments",
          choices(lengths, limit, (windows) => choose({ windows })),
          h("small.muted", "windows"),
        ),
        h(
          "div.controls",
          h("button", { onclick: earlier, disabled: !windows.length }, "Earlier"),
          h(
            "button",
            { onclick: later, disabled: isLatest },
            isLatest || laterEnds.length ? "Later" : "Latest",
          ),
        ),
      ),
    ];
  }

  async function refresh(state, status) {
    const { stream, until } = chosen;
    const limit = LENGTHS.find((length) => length === Number(chosen.windows)) ?? 200;
    const [reply, { alarms }] = await Promise.all([
      get("signal", { stream, limit, until }),
      get("alarms", { stream, all: true, limit: MARKED_ALARMS }),
    ]);
    const { windows } = reply;
    const wanted = JSON.stringify([stream, limit, until]);
    if (until == null) laterEnds.length = 0;
    show(title, "Timeline of ", name(stream));
    show(
      controls,
      h("a", { href: route("why", { stream }) }, "Explain its answers"),
      state && muteControl(state),
      state && h("button", { onclick: () => resetBaseline(stream) }, "Reset baseline"),
      state && h("button", { onclick: () => toggleSettings(state) }, "Settings"),
    );
    if (formOf !== state?.stream) toggleSettings();
    show(description, state?.description);
    show(facts, state && stateFacts(state, alarms));
    show(
      notes,
      [baselineNote(state, windows), state && droppedNote(state)].map(
        (text) => text && h("p.muted", text),
      ),
    );
    show(stretch, stretchControls(windows, limit));
    if (wanted !== drawn) brush.clear();
    if (brush.isInUse) return;
    drawn = wanted;
    brush.windows = windows;
    brush.element.hidden = !windows.length;
    scoresPart.hidden = windows.every((window) => window.prediction.anomaly == null);
    answersPart.hidden = windows.every((window) => window.prediction.label == null);
    scores.onpick = answers.onpick = (id) => (location.hash = route("why", { stream, id }));
    const inAlarm = (prediction) => alarms.some((alarm) => covers(alarm, prediction));
    signal.style.minHeight = `${rowsHeight(reply.low)}px`;
    signal.draw((width) => signalFigure(reply, status.channel_names, inAlarm, width));
    scores.draw((width) => scoresFigure(windows, inAlarm, width));
    answers.draw((width) => answersFigure(windows, width));
  }

  return { element, refresh };
}

function stateFacts(state, alarms) {
  const link = (alarm) =>
    h("a", { href: alarmRoute(alarm), title: when(alarm) }, alarmBadge(alarm), " ");
  const latest = alarms.toSorted((a, b) => isOpen(b) - isOpen(a) || b.alarm - a.alarm);
  return [
    fact("State", stateBadges(state)),
    hasKinds() && fact("Kind", name(state.kind)),
    state.muted_until && fact("Muted until", clock(state.muted_until)),
    fact("Last seen", ago(state.last_seen)),
    state.rate != null && fact("Measured rate", `${significant(state.rate)} samples/s`),
    state.sensitivity != null && fact("Sensitivity", String(state.sensitivity)),
    state.on_delay != null && fact("On delay", plural(state.on_delay, "window")),
    state.off_delay != null && fact("Off delay", plural(state.off_delay, "window")),
    fact("Latest alarms", latest.length ? latest.slice(0, LINKED_ALARMS).map(link) : "None"),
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

function baselineNote(state, windows) {
  if (state?.stopped) return "This machine is stopped. Its windows are neither judged nor learnt.";
  if (state && !state.has_baseline) {
    const meanwhile =
      state.anomaly == null
        ? "Anomaly scores start once it has one."
        : "Until it has one, its windows are compared with the known classes.";
    return `This stream is learning its baseline. ${meanwhile}`;
  }
  if (!windows.length) return "The journal holds no window of this stretch.";
  return state && state.anomaly == null && "Its baseline is ready. The next window gets a score.";
}
