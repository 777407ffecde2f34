// A long list, a page at a time.

import { h, show } from "./dom.js";
import { plural } from "./format.js";

export class Pager {
  element = h("div.pager");
  #page = 0;

  /** `redraw` is called when the page is turned, and should call `cut`. */
  constructor(noun, size, redraw) {
    Object.assign(this, { noun, size, redraw });
  }

  turnTo(page) {
    this.#page = page;
    this.redraw();
  }

  /** The items of the present page. */
  cut(items) {
    const pages = Math.ceil(items.length / this.size);
    const page = (this.#page = Math.max(0, Math.min(this.#page, pages - 1)));
    const turn = (text, to) =>
      h("button", { disabled: to < 0 || to >= pages, onclick: () => this.turnTo(to) }, text);
    show(
      this.element,
      plural(items.length, this.noun),
      pages > 1 && [
        `, page ${page + 1} of ${pages}`,
        h("span.controls", turn("Previous", page - 1), turn("Next", page + 1)),
      ],
    );
    return items.slice(page * this.size, (page + 1) * this.size);
  }
}
