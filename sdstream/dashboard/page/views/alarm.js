// An alarm: its signal beside the usual, its scores, what differs, and the verdict.

import {
  alarmLevel,
  began,
  covers,
  difference,
  ended,
  ending,
  finding,
  hasSettled,
  isOpen,
  outcome,
  wasCutShort,
} from "../alarms.js";
import { anomalyLegend, scoreText, stoppedBadge } from "../anomaly.js";
import { get } from "../api.js";
import { chart } from "../chart.js";
import { channelName, comparedCharts, rowsHeight } from "../curves.js";
import { h, show } from "../dom.js";
import { clock, count, duration, isDate, now, plural, sentence, streamTime } from "../format.js";
import { muteControl } from "../mute.js";
import { card, fact, name, route, streamWords, waiting } from "../parts.js";
import { presentOf } from "../period.js";
import { answersFigure, answersLegend, scoresFigure, signalFigure } from "../signal.js";
import { verdictCard } from "../verdict.js";
import { reasons } from "./why.js";

export const title = "Alarm";
export const seconds = 3;

const MOST_UNBROKEN = 300; // windows of an alarm; a longer one is drawn from those that it keeps
const AROUND = 40; // windows on each side
const FLICKER_ROOM = 1.25; // usual windows may lie among those of an alarm
const NONE_KEPT = "None of its own windows is kept.";
const COMPARED_CHANNELS = 8;

export function open({ number }) {
  const [banner, links, note] = [h("div"), h("div.controls"), h("p.muted")];
  const signal = chart("The signal around the alarm", 200);
  const scores = chart("The anomaly scores around the alarm, and the limit of the usual", 150);
  const scoresPart = h("div.stack.tight", scores, anomalyLegend());
  const answers = chart("The answers around the alarm, by class", 100);
  const answersPart = h("div.stack.tight", answers, answersLegend());
  const verdict = verdictCard();
  const signalCard = card("The signal", links, note, signal, answersPart, scoresPart);
  const explanation = h("div.stack");
  const body = h(
    "div.stack",
    { hidden: true },
    h("div.columns.wide-left", signalCard, verdict.element),
    explanation,
  );
  let picked, explained;
  let awaited; // what is shown with a passing error, and is asked for again

  scores.onpick = answers.onpick = (id) => {
    picked = id;
    dispatchEvent(new Event("stale"));
  };

  async function drawSignal(kept, status) {
    const isNamed = kept.alarm.cause === "class";
    const { reply, inAlarm, text } = await stretchOf(kept);
    show(note, text, isNamed && " A known fault may have a low anomaly score.");
    answersPart.hidden = !isNamed || !reply.windows.length;
    signal.hidden = !reply.windows.length;
    scoresPart.hidden = reply.windows.every((window) => window.prediction.anomaly == null);
    signal.style.minHeight = `${rowsHeight(reply.low)}px`;
    signal.draw((width) => signalFigure(reply, status.channel_names, inAlarm, width));
    scores.draw((width) => scoresFigure(reply.windows, inAlarm, width));
    answers.draw((width) => answersFigure(reply.windows, width));
  }

  async function refresh(_, focus) {
    const kept = await get("alarm", { alarm: number }).catch((error) => {
      if (error.code !== "unknown_alarm" && error.code !== "bad_request") throw error;
    });
    body.hidden = !kept;
    if (!kept) return show(banner, noSuchAlarm(number));
    const { alarm, windows } = kept;
    const { stream } = alarm;
    const { streams } = await get("streams");
    const state = streams.find((each) => each.stream === stream);
    const status = focus(alarm.kind);
    const until = isOpen(alarm) || alarm.cause === "silent" ? null : reach(alarm);
    show(banner, summary(alarm, state));
    show(
      links,
      state && [
        h("a", { href: route("streams", { stream, until }) }, "Open the stream"),
        muteControl(state),
      ],
    );
    verdict.update(kept);
    await drawSignal(kept, status);
    picked ??= typical(windows)?.id;
    const wanted = JSON.stringify([picked, status.trainer, status.classes, alarm.label]);
    if (picked == null || wanted === explained) return;
    const { cards, isFinal } = await explain(kept, picked, status);
    if (isFinal || wanted !== awaited) explanation.replaceChildren(...cards);
    explained = isFinal ? wanted : null;
    awaited = isFinal ? null : wanted;
  }

  return { element: h("div.stack", banner, body), refresh };
}

const noSuchAlarm = (number) =>
  h(
    "section.card",
    waiting(`There is no alarm ${number}`, [
      "It has not been raised, or is no longer kept. ",
      h("a", { href: route("fleet") }, "See the fleet."),
    ]),
  );

function summary(alarm, machine = {}) {
  const over = wasCutShort(alarm) ? alarm.cleared_at : ended(alarm);
  const state = isOpen(alarm) ? "is still open" : `${outcome(alarm)} at ${clock(over)}`;
  const isOnOwnClock = alarm.cause !== "silent" && isDate(alarm.start) && machine.last_time != null;
  const end = ended(alarm) ?? (isOnOwnClock ? presentOf(machine, now()) : now());
  const isDone = alarm.acknowledged && !isOpen(alarm);
  const level =
    isDone && !wasCutShort(alarm)
      ? "plain"
      : alarm.cause === "silent"
        ? "warning"
        : alarmLevel(alarm);
  return h(
    `section.banner.${level}`,
    h(
      "div",
      h("h1", name(alarm.stream), " ", finding(alarm)),
      streamWords(machine) !== "" && h("p.muted.about", streamWords(machine)),
      difference(alarm) && h("p.reason", difference(alarm)),
      h(
        "p",
        `Alarm ${alarm.alarm} began at ${clock(began(alarm))}, and ${state}. `,
        alarm.raised_as != null &&
          String(alarm.raised_as) !== String(alarm.label) && [
            "It was raised as ",
            name(String(alarm.raised_as)),
            ". ",
          ],
        ending(alarm),
        hasSettled(alarm) && !alarm.acknowledged && " It still needs a person to say what it was.",
        isOpen(alarm) && stoppedBadge(machine),
      ),
    ),
    h(
      "dl.facts",
      fact(
        isOpen(alarm) ? "Open for" : wasCutShort(alarm) ? "Seen for" : "Lasted",
        duration(end - began(alarm)),
      ),
      alarm.windows > 0 && fact("Windows", count(alarm.windows)),
      alarm.cause === "unusual" && fact("Highest score", scoreText(alarm.anomaly)),
    ),
  );
}

/** The window with the middle score. The highest may be a stray knock. */
const typical = (windows) =>
  windows.toSorted((a, b) => a.anomaly - b.anomaly)[Math.floor(windows.length / 2)];

/** A time on the stream's clock, some windows after the alarm's end. */
const reach = ({ start, end, windows }) => end + (AROUND * (end - start)) / Math.max(1, windows);

/** From the timeline while that holds the whole alarm, and else from the windows that it keeps. */
async function stretchOf({ alarm, windows: own }) {
  if (alarm.cause === "silent") return beforeSilence(alarm);
  const [first, last] = [own[0]?.seq ?? 0, own.at(-1)?.seq ?? 0];
  // The numbers of records tell windows apart that share one time.
  const inAlarm = (prediction) =>
    covers(alarm, prediction) &&
    prediction.seq >= first &&
    (prediction.seq <= last || own.length < alarm.windows);
  const to = isOpen(alarm) ? "on" : `to ${streamTime(alarm.end)}`;
  const span = `from ${streamTime(alarm.start)} ${to}`;
  if (alarm.windows <= MOST_UNBROKEN) {
    const [until, sides] = isOpen(alarm) ? [null, 1] : [reach(alarm), 2];
    const limit = Math.ceil(FLICKER_ROOM * alarm.windows) + sides * AROUND;
    const reply = await get("signal", { stream: alarm.stream, limit, until });
    const seqs = reply.windows.map((window) => window.prediction.seq);
    if (own.length ? seqs[0] < first && seqs.includes(last) : seqs.length) {
      const text = own.length
        ? `The alarm is shaded, ${span}.`
        : `The alarm runs ${span}. ${NONE_KEPT}`;
      return { reply, inAlarm, text };
    }
  }
  const text = own.length
    ? `Usual windows from before the alarm, and then, shaded, ${count(own.length)} of its ` +
      `${plural(alarm.windows, "window")} ${span}.`
    : NONE_KEPT;
  return { reply: await get("signal", { alarm: alarm.alarm }), inAlarm, text };
}

/** A silence is timed on the daemon's clock, which finds windows only if it is the stream's too. */
async function beforeSilence(alarm) {
  const until = isOpen(alarm) ? null : alarm.start;
  const reply = await get("signal", { stream: alarm.stream, limit: 2 * AROUND, until });
  const inAlarm = () => false;
  if (reply.windows.at(-1)?.prediction.time <= alarm.raised_at)
    return { reply, inAlarm, text: "What it sent before the silence." };
  const text = "No window from before the silence was found.";
  return { reply: { windows: [], low: [], high: [] }, inAlarm, text };
}

/** Where the trainer gives no explanation, the alarm's own copy of a usual window still serves. */
async function explain({ alarm: { stream, label, raised_as }, usual }, id, status) {
  const window = await get("window", { stream, id });
  const lead = h(
    "p.muted",
    `The window at ${streamTime(window.prediction.start)} is explained below. Click a score for another, or `,
    h("a", { href: route("why", { stream, id }) }, "see all its channels"),
    ".",
  );
  // After a correction, what spoke for the class is left to Why.
  const isRaisedAs = raised_as != null && String(raised_as) === String(label);
  let obstacle = new Error("the trainer is away");
  try {
    if (status.trainer) {
      const [ofClass, ofDifference] = await reasons(window, status);
      return { cards: [lead, ofDifference, isRaisedAs && ofClass].filter(Boolean), isFinal: true };
    }
  } catch (error) {
    obstacle = error;
  }
  const other = usual.length ? await get("window", { stream, id: typical(usual).id }) : null;
  const row = (values, channel) => {
    const title = channelName(status.channel_names, channel);
    const [own, before] = comparedCharts(
      title,
      { values },
      other && { values: other.values[channel] },
    );
    return h(
      "article.difference",
      h("div", h("strong.figure", name(title))),
      h("figure", h("figcaption", "This window"), own),
      before && h("figure", h("figcaption", "A usual window"), before),
    );
  };
  const rows = window.values.slice(0, COMPARED_CHANNELS).map(row);
  const why = h("p.muted", `There is no explanation. ${sentence(obstacle.message)}`);
  return {
    cards: [lead, card("Beside a usual window", null, why, rows)],
    isFinal: !obstacle.retry,
  };
}
