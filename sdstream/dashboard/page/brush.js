// Drag over a stream's signal, and label the windows of that stretch.

import { labelControls } from "./chooser.js";
import { h, show } from "./dom.js";
import { plural, streamTime } from "./format.js";
import { margins } from "./signal.js";

/** Lies over the drawing of `windows`, which must stand still while it `isInUse`. */
export class Brush {
  windows = [];
  #ends; // the windows at which the drag began and at which it is
  #mark = h("i", { hidden: true });
  #surface = h("div.brush", this.#mark);
  #menu = h("div.brush-menu", { hidden: true });
  #drawing;

  constructor(drawing) {
    this.#drawing = drawing;
    this.element = h("div.stack.tight", h("div.layered", drawing, this.#surface), this.#menu);
    const surface = this.#surface;
    let before; // a finger that turns out to scroll leaves this selection as it was
    surface.onpointerdown = (event) => {
      if (event.button) return;
      before = this.#ends;
      surface.setPointerCapture(event.pointerId);
      this.#select([this.#windowAt(event), this.#windowAt(event)]);
    };
    surface.onpointermove = (event) => {
      if (this.#ends && surface.hasPointerCapture(event.pointerId))
        this.#select([this.#ends[0], this.#windowAt(event)]);
    };
    surface.onpointerup = () => this.#ends && this.#offer();
    surface.onpointercancel = () => (before ? this.#select(before) : this.clear());
    new ResizeObserver(() => this.#fit()).observe(drawing);
  }

  get isInUse() {
    return Boolean(this.#ends);
  }

  clear() {
    this.#ends = null;
    this.#mark.hidden = this.#menu.hidden = true;
  }

  #fit() {
    const { l, r } = margins(this.#drawing.clientWidth);
    this.#surface.style.insetInline = `${l}px ${r}px`;
  }

  #windowAt({ clientX }) {
    const { left, width } = this.#surface.getBoundingClientRect();
    const place = Math.floor((this.windows.length * (clientX - left)) / width);
    return Math.max(0, Math.min(this.windows.length - 1, place));
  }

  #select(ends) {
    const share = (windows) => `${(100 * windows) / this.windows.length}%`;
    this.#ends = ends;
    this.#mark.style.left = share(Math.min(...ends));
    this.#mark.style.width = share(Math.abs(ends[1] - ends[0]) + 1);
    this.#mark.hidden = false;
  }

  #offer() {
    const chosen = this.windows.slice(Math.min(...this.#ends), Math.max(...this.#ends) + 1);
    const [from, to] = [chosen[0].prediction.start, chosen.at(-1).prediction.end].map(streamTime);
    show(
      this.#menu,
      h("p", h("strong", `Label ${plural(chosen.length, "window")}`), ` from ${from} to ${to}`),
      h(
        "div.controls",
        labelControls(chosen, () => this.clear()),
        h("button.end", { onclick: () => this.clear() }, "Cancel"),
      ),
    );
    this.#menu.hidden = false;
  }
}
