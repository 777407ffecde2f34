// The fleet's alarms: those that need a person, all of a period, or their counts by machine.

import {
  acknowledgeAll,
  alarmBadge,
  alarmRoute,
  alarmWord,
  began,
  difference,
  ended,
  finding,
  isOfMachine,
  isOpen,
  when,
} from "./alarms.js";
import { scoreText } from "./anomaly.js";
import { labelButtons, newLabelForm } from "./chooser.js";
import { allClasses, normalClasses } from "./classes.js";
import { h, show } from "./dom.js";
import { count, plural } from "./format.js";
import { focus } from "./kinds.js";
import { Pager } from "./pager.js";
import { brief, card, choices, finds, name, names, natural, streamWords } from "./parts.js";
import { alarmRank } from "./ranking.js";
import { csvLink, sinceAndUntil, summaryTable } from "./reports.js";

const LEAST_GROUP = 5; // alarms of one cause and class, from which they share a line
const NAMED_STREAMS = 3;
export const LISTS = new Map([
  ["waiting", "Need a person"],
  ["all", "All"],
  ["machines", "By machine"],
]);

/** `chosen` holds the list in `alarms`, its `rows` page, the `unfolded` group and the `search`. */
export function alarmsCard(chosen, choose, onjudged) {
  const [controls, list] = [h("div.controls"), h("div")];
  const verdictBar = h("div.menu", { hidden: true });
  const pager = new Pager("row", 8, (rows) => choose({ rows }));
  const selected = new Set(); // the numbers of the alarms that are to get one verdict

  function tick(members, text) {
    const checked = members.every(({ alarm }) => selected.has(alarm));
    const onchange = () => {
      for (const { alarm } of members) checked ? selected.delete(alarm) : selected.add(alarm);
      choose({});
    };
    return h("input", { type: "checkbox", checked, onchange, "aria-label": `Select ${text}` });
  }

  /** Only a machine's alarm can be a fault. Several kinds are offered the classes that they share. */
  function drawVerdictBar(listed) {
    const members = listed.filter(({ alarm }) => selected.has(alarm));
    const mayBeFault = members.every(isOfMachine);
    focus(...members.map((alarm) => alarm.kind));
    const ownNormal = ({ kind }) => normalClasses(kind)[0];
    const normalsDiffer = !normalClasses().length && members.every((a) => ownNormal(a) != null);
    const judge = async (label, labelOf) => {
      const isDone = await acknowledgeAll(members, label, labelOf);
      if (isDone) selected.clear();
      onjudged();
      return isDone;
    };
    verdictBar.hidden = !members.length;
    show(
      verdictBar,
      h("strong", `The verdict on ${plural(members.length, "alarm")}`),
      h(
        "div.controls",
        mayBeFault && newLabelForm("Name a new fault", judge),
        labelButtons(mayBeFault ? allClasses() : normalClasses(), judge),
        normalsDiffer &&
          h("button", { onclick: () => judge("false alarm", ownNormal) }, "False alarm"),
      ),
    );
  }

  /** A function for each line of the list, which makes it. Many like alarms share one. */
  function alarmLines(listed) {
    const lineOf = (alarm) => () => alarmItem(alarm, tick([alarm], `alarm ${alarm.alarm}`));
    if (chosen.alarms === "all") return listed.toSorted((a, b) => began(b) - began(a)).map(lineOf);
    const waits = listed.toSorted((a, b) => alarmRank(a) - alarmRank(b));
    const groups = Map.groupBy(waits, (alarm) => `${alarm.cause} ${alarm.raised_as ?? ""}`);
    return [...groups].flatMap(([key, members]) => {
      if (members.length < LEAST_GROUP) return members.map(lineOf);
      const isUnfolded = key === chosen.unfolded;
      const fold = () => choose({ unfolded: isUnfolded ? null : key });
      return [
        () => groupItem(members, tick(members, plural(members.length, "alarm")), isUnfolded, fold),
        ...(isUnfolded ? members.map(lineOf) : []),
      ];
    });
  }

  /** `streams` are the streams' states, and `counts` those of `alarm_summary`. */
  function draw({ alarms, counts, streams, period }) {
    const wordsOf = new Map(streams.map((state) => [state.stream, streamWords(state)]));
    const isFound = ({ stream }, ...more) =>
      finds(chosen.search, stream, wordsOf.get(stream), ...more);
    const isListed = {
      waiting: (alarm) => !alarm.acknowledged,
      all: (alarm) => period.overlaps(began(alarm), ended(alarm)),
      machines: () => false,
    }[chosen.alarms];
    const listed = alarms.filter(isListed).filter((alarm) => isFound(alarm, alarmWord(alarm)));
    const isReport = chosen.alarms === "machines";
    const lines = isReport ? counts.filter((each) => isFound(each)) : alarmLines(listed);
    const page = pager.cut(lines, chosen.rows);
    const chooseList = (alarms) => choose({ alarms, rows: null });
    drawVerdictBar(listed);
    show(
      controls,
      h("div.segments", choices([...LISTS], chosen.alarms, chooseList)),
      chosen.alarms !== "waiting" && csvLink(sinceAndUntil(period)),
    );
    if (!page.length) show(list, h("p.muted", noAlarms(chosen)));
    else if (isReport) show(list, summaryTable(page, lines));
    else
      show(
        list,
        h(
          "ul.alarms",
          page.map((make) => make()),
        ),
      );
  }

  return { element: card("Alarms", controls, list, verdictBar, pager.element), draw };
}

function noAlarms({ alarms, search }) {
  const which = search ? "No alarm that the search finds" : "No alarm";
  return `${which} ${alarms === "waiting" ? "waits for a person" : "lies in this period"}.`;
}

/** The second click of a double one would hit the alarm that has moved up. */
const acknowledgeButton = (alarms, text) =>
  h("button", { onclick: (event) => event.detail < 2 && acknowledgeAll(alarms) }, text);

function groupItem(alarms, checkbox, isUnfolded, fold) {
  const streams = [...new Set(alarms.map((alarm) => alarm.stream))].sort(natural);
  const more = streams.length - NAMED_STREAMS;
  return h(
    "li.group",
    h("label", checkbox, alarmBadge(alarms[0])),
    h(
      "p",
      h("strong", plural(alarms.length, "alarm")),
      " on ",
      names(streams.slice(0, NAMED_STREAMS)),
      more > 0 && ` and ${count(more)} more`,
      h("small.muted", `${count(alarms.filter(isOpen).length)} still open`),
    ),
    h(
      "div.controls",
      acknowledgeButton(alarms, "Acknowledge all"),
      h(
        "button",
        { onclick: fold, "aria-expanded": String(isUnfolded) },
        isUnfolded ? "Hide" : "Show",
      ),
    ),
  );
}

const alarmItem = (alarm, checkbox) =>
  h(
    "li",
    h("label", checkbox, alarmBadge(alarm)),
    h(
      "p",
      h("a", { href: alarmRoute(alarm) }, h("strong", name(alarm.stream)), " ", finding(alarm)),
      difference(alarm) && h("small.reason", difference(alarm)),
      h(
        "small.muted",
        when(alarm),
        alarm.cause === "unusual" && ` · highest score ${scoreText(alarm.anomaly)}`,
        alarm.note != null && [" · ", brief(alarm.note)],
      ),
    ),
    h(
      "div.controls",
      !alarm.acknowledged && acknowledgeButton([alarm], "Acknowledge"),
      h(alarm.acknowledged ? "a.button" : "a.button.primary", { href: alarmRoute(alarm) }, "Open"),
    ),
  );
