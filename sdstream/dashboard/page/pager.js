// A long list, a page at a time.

import { h, show } from "./dom.js";
import { plural } from "./format.js";

export class Pager {
  element = h("div.pager");

  /** `turnTo(page)` should note the page's number, and `cut` again. The first page has null. */
  constructor(noun, size, turnTo) {
    Object.assign(this, { noun, size, turnTo });
  }

  /** The items of a page. Pages count from 1. */
  cut(items, wanted) {
    const pages = Math.ceil(items.length / this.size);
    const page = Math.max(1, Math.min(parseInt(wanted) || 1, pages));
    const turn = (text, to) => {
      const onclick = () => this.turnTo(to > 1 ? to : null);
      return h("button", { disabled: to < 1 || to > pages, onclick }, text);
    };
    show(
      this.element,
      plural(items.length, this.noun),
      pages > 1 && [
        `, page ${page} of ${pages}`,
        h("span.controls", turn("Previous", page - 1), turn("Next", page + 1)),
      ],
    );
    this.element.hidden = pages < 2;
    return items.slice((page - 1) * this.size, page * this.size);
  }
}
