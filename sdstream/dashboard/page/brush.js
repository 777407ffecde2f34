// Drag over a drawing to choose a stretch of it, and get a menu for that.

import { h, show } from "./dom.js";

/** The drawing must stand still while it `isInUse`. `margins(width)` are the drawing's own. */
export class Brush {
  #steps; // into which the drawing's width is divided
  #menuFor;
  #ends; // the steps at which the drag began and at which it is
  #mark = h("i", { hidden: true });
  #area = h("div.brush", this.#mark);
  #choices = h("div.stack.tight");
  #remark = h("p.remark", { "aria-live": "polite" });
  #menu = h("div.brush-menu", { hidden: true }, this.#choices, this.#remark);

  constructor(drawing, margins) {
    const surface = h("div.layered.brushed", drawing, this.#area);
    this.element = h("div.stack.tight", surface, this.#menu);
    let before; // a finger that turns out to scroll leaves this selection as it was
    surface.onpointerdown = (event) => {
      if (event.button || !this.#steps) return;
      event.preventDefault(); // or Plotly takes the drag
      before = this.#ends;
      surface.setPointerCapture(event.pointerId);
      this.#select([this.#stepAt(event), this.#stepAt(event)]);
    };
    surface.onpointermove = (event) => {
      if (this.#ends && surface.hasPointerCapture(event.pointerId))
        this.#select([this.#ends[0], this.#stepAt(event)]);
    };
    surface.onpointerup = () => this.#ends && this.#openMenu();
    surface.onpointercancel = () => (before ? this.#select(before) : this.clear());
    new ResizeObserver(() => {
      const { t, r, b, l } = margins(drawing.clientWidth);
      this.#area.style.inset = `${t}px ${r}px ${b}px ${l}px`;
    }).observe(drawing);
  }

  /** `menuFor(first, last)` gives the `text` and the `controls` for a stretch of the `steps`. */
  offer(steps, menuFor) {
    this.#steps = steps;
    this.#menuFor = menuFor;
  }

  get isInUse() {
    return Boolean(this.#ends);
  }

  clear() {
    this.#ends = null;
    this.#mark.hidden = this.#menu.hidden = true;
  }

  /** Adds a line to the open menu, such as why its action was refused. */
  tell(...content) {
    show(this.#remark, content);
  }

  #stepAt({ clientX }) {
    const { left, width } = this.#area.getBoundingClientRect();
    const place = Math.floor((this.#steps * (clientX - left)) / width);
    return Math.max(0, Math.min(this.#steps - 1, place));
  }

  #select(ends) {
    const share = (steps) => `${(100 * steps) / this.#steps}%`;
    this.#ends = ends;
    this.#mark.style.left = share(Math.min(...ends));
    this.#mark.style.width = share(Math.abs(ends[1] - ends[0]) + 1);
    this.#mark.hidden = false;
  }

  #openMenu() {
    const { text, controls } = this.#menuFor(Math.min(...this.#ends), Math.max(...this.#ends));
    const cancel = h("button.end", { onclick: () => this.clear() }, "Cancel");
    show(this.#choices, h("p", text), h("div.controls", controls, cancel));
    this.tell();
    this.#menu.hidden = false;
  }
}
