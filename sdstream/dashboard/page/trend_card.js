// A machine's trend over a period. A drag zooms in, or makes a stretch its baseline.

import { post } from "./api.js";
import { Brush } from "./brush.js";
import { chart } from "./chart.js";
import { h, show } from "./dom.js";
import { periodText } from "./format.js";
import { Pager } from "./pager.js";
import { card, choices, failure, name, swatch, toast } from "./parts.js";
import { MARGIN, POINTS, trendFigure, trendHeight } from "./trend_figure.js";
import { Trends } from "./trends.js";

const FEW_POINTS = 10;
const STATISTICS = [
  ["mean", "Mean"],
  ["deviation", "Deviation"],
];

/** `chosen` holds the period, the `statistic` and the page of `channels`. */
export function trendCard(chosen, choose, showWindowsUntil) {
  const [periods, note, statistics] = [h("div"), h("p.muted"), h("div.segments")];
  const drawing = chart("The trend of the machine's change, anomaly score and channels", 300);
  const brush = new Brush(drawing, () => MARGIN);
  const pager = new Pager("channel", 8, (channels) => choose({ channels }));
  const trends = new Trends(POINTS, true);
  const footer = h("div.heading", statistics, pager.element, legend());
  let drawn;

  // The single windows follow the period, or the day that was asked for.
  const choosePeriod = ({ span, end }, until = end) => choose({ span, end, until, rows: null });

  async function learnBaseline({ start, end }) {
    const { stream } = chosen;
    const question =
      `Learn what is usual for ${stream} from ${periodText({ start, end })}? ` +
      "The machine should have been healthy then. This cannot be undone.";
    if (!confirm(question)) return;
    try {
      await post("reset_baseline", { stream, start, end });
    } catch (error) {
      return brush.tell(failure(error));
    }
    toast(name(stream), " has its new baseline.");
    brush.clear();
    dispatchEvent(new Event("stale"));
  }

  function menu(stretch) {
    const button = (text, action) => h("button", { onclick: action }, text);
    const showWindows = () => {
      brush.clear();
      showWindowsUntil(stretch.end);
    };
    return {
      text: h("strong", periodText(stretch)),
      controls: [
        button("Zoom in", () =>
          choosePeriod({ span: stretch.end - stretch.start, end: stretch.end }),
        ),
        button("Show its windows", showWindows),
        button("Use as baseline", () => learnBaseline(stretch)),
      ],
    };
  }

  async function refresh(state, period, alarms) {
    await trends.update(state, period);
    const trend = trends.of(state, period);
    const { points, first } = trend;
    const range = period.range(first);
    const statistic = chosen.statistic === "deviation" ? "deviation" : "mean";
    const names = new Set(points.toReversed().flatMap((point) => Object.keys(point.channels)));
    const channels = pager.cut([...names], chosen.channels);
    const wanted = String([period.key, statistic, chosen.channels]);
    show(periods, period.controls(first, choosePeriod));
    show(
      statistics,
      h("small.muted", "Channels"),
      choices(STATISTICS, statistic, (statistic) => choose({ statistic })),
    );
    show(
      note,
      points.length
        ? "Drag over a stretch to zoom in, or to make it the baseline."
        : "There is no data in this period.",
      points.length > 0 &&
        points.length < FEW_POINTS &&
        " The single windows below show more detail.",
    );
    if (wanted !== drawn) brush.clear();
    if (brush.isInUse) return;
    drawn = wanted;
    brush.element.hidden = footer.hidden = !points.length;
    const time = (step) => range.start + (step * (range.end - range.start)) / POINTS;
    brush.offer(POINTS, (first, last) => menu({ start: time(first), end: time(last + 1) }));
    drawing.style.minHeight = `${trendHeight(channels)}px`;
    drawing.draw((width) => trendFigure({ trend, range, alarms, channels, statistic }, width));
  }

  return { element: card("Trend", periods, note, brush.element, footer), refresh };
}

function legend() {
  return h(
    "p.legend",
    h("span", h("i.score.bad", "- -"), "Limit"),
    swatch("bad.pale", "Alarm"),
    swatch("warning.pale", "Sensor failed"),
    swatch("good.pale", "False alarm"),
    swatch("stopped", "Stopped"),
  );
}
