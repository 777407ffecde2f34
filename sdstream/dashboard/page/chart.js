// Plotly drawings that follow the page's theme and width.

import { colour } from "./theme.js";

const CONFIG = { displayModeBar: false, showTips: false, typesetMath: false };
const ENTITIES = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };
const LONGEST_TEXT = 48;

/** Users' text for a tick, a title or a hover box, where Plotly would read tags as markup. */
export function plain(value, longest = LONGEST_TEXT) {
  const letters = [...String(value).replace(/\s/g, " ")];
  const text =
    letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : letters.join("");
  return text.replace(/[&<>]/g, (letter) => ENTITIES[letter]);
}

/** The same for a name, which keeps its end, since names differ there. */
export function plainName(text, longest) {
  const letters = [...text];
  return plain(
    letters.length > longest ? `…${letters.slice(1 - longest).join("")}` : text,
    longest,
  );
}

export const axis = (title, options = {}) => ({
  title: { text: title, standoff: 8, font: { size: 12 } },
  ticklabelstandoff: 4,
  gridcolor: colour("grid"),
  linecolor: colour("border"),
  zeroline: false,
  automargin: true,
  fixedrange: true,
  ...options,
});

export const line = (x, y, color, { width = 1.5, dash, ...options } = {}) => ({
  x,
  y,
  mode: "lines",
  line: { color, width, dash },
  ...options,
});

class Chart extends HTMLElement {
  #figure;
  #draw = () => this.#figure && this.clientWidth && this.#plot(this.#figure(this.clientWidth));
  #observer = new ResizeObserver(this.#draw);
  #listening = false;

  /** Called with the `customdata` of a clicked point. */
  onpick;

  connectedCallback() {
    this.#observer.observe(this);
    addEventListener("themechange", this.#draw);
  }

  disconnectedCallback() {
    this.#observer.disconnect();
    removeEventListener("themechange", this.#draw);
    Plotly.purge(this);
    this.#listening = false;
  }

  /** `figure(width)` returns {traces, layout}. It is called again when the theme or the size changes. */
  draw(figure) {
    this.#figure = figure;
    this.#draw();
    return this;
  }

  #plot({ traces, layout }) {
    const font = { family: getComputedStyle(this).fontFamily, size: 12, color: colour("muted") };
    const hoverlabel = {
      bgcolor: colour("card"),
      bordercolor: colour("border"),
      font: { ...font, color: colour("ink") },
      align: "left",
    };
    const frame = {
      width: this.clientWidth,
      height: this.clientHeight,
      margin: { l: 48, r: 12, t: 8, b: 40 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: false,
      dragmode: false,
    };
    Plotly.react(this, traces, { ...frame, font, hoverlabel, ...layout }, CONFIG);
    if (!this.#listening)
      this.on("plotly_click", ({ points }) => this.onpick?.(points[0].customdata));
    this.#listening = true;
  }
}

customElements.define("sd-chart", Chart);

/** A drawing, described by `label` for those who cannot see it. Keep it out of `show`. */
export function chart(label, height) {
  const element = document.createElement("sd-chart");
  element.setAttribute("role", "img");
  element.setAttribute("aria-label", label);
  element.style.minHeight = `${height}px`;
  return element;
}
