// A stretch of a machine's single windows: their signal, scores and answers.

import { covers } from "./alarms.js";
import { anomalyLegend } from "./anomaly.js";
import { get } from "./api.js";
import { Brush } from "./brush.js";
import { chart } from "./chart.js";
import { labelControls } from "./chooser.js";
import { rowsHeight } from "./curves.js";
import { h, show } from "./dom.js";
import { count, plural, streamTime } from "./format.js";
import { card, choices, route } from "./parts.js";
import { answersFigure, answersLegend, margins, scoresFigure, signalFigure } from "./signal.js";

const LENGTHS = [10, 50, 200, 1000];

/** `chosen` holds the `stream`, and the stretch's `windows` and `until`. `choose` changes it. */
export function windowsCard(chosen, choose) {
  const [controls, note] = [h("div.controls"), h("p.muted")];
  const signal = chart("The stream's signal", 200);
  const scores = chart("The stream's anomaly scores, and the limit of the usual", 150);
  const answers = chart("The stream's answers by class", 150);
  const brush = new Brush(signal, margins);
  const scoresPart = h("div.stack.tight", scores, anomalyLegend());
  const answersPart = h("div.stack.tight", answers, answersLegend());
  const element = card("Single windows", controls, note, brush.element, scoresPart, answersPart);
  const laterEnds = []; // of the stretches that "Earlier" has left
  let drawn;

  function labelMenu(windows) {
    const [from, to] = [windows[0].prediction.start, windows.at(-1).prediction.end];
    return {
      text: [
        h("strong", `Label ${plural(windows.length, "window")}`),
        ` from ${streamTime(from)} to ${streamTime(to)}`,
      ],
      controls: labelControls(windows, () => brush.clear()),
    };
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
    ];
  }

  async function refresh(status, alarms) {
    const { stream, until } = chosen;
    const limit = LENGTHS.find((length) => length === Number(chosen.windows)) ?? 200;
    const reply = await get("signal", { stream, limit, until });
    const { windows } = reply;
    const wanted = JSON.stringify([limit, until]);
    if (until == null) laterEnds.length = 0;
    show(controls, stretchControls(windows, limit));
    show(
      note,
      windows.length
        ? "Each takes the same width. Drag over the signal to label a stretch."
        : "The journal holds no window of this stretch.",
    );
    if (wanted !== drawn) brush.clear();
    if (brush.isInUse) return;
    drawn = wanted;
    brush.offer(windows.length, (first, last) => labelMenu(windows.slice(first, last + 1)));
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
