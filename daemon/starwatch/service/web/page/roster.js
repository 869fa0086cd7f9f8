// An element for each listed unit, of which only those in sight are kept up to date.

export class Roster {
  #parent;
  #build;
  #observer;
  #items = new Map();
  #inSight = new Set();

  /** `build(id)` gives {element, update(network)}. */
  constructor(parent, scroller, build, onScroll) {
    this.#parent = parent;
    this.#build = build;
    this.#observer = new IntersectionObserver((changes) => {
      for (const { target, isIntersecting } of changes) this.#inSight[isIntersecting ? "add" : "delete"](target);
      onScroll();
    }, { root: scroller, rootMargin: "150px" });
  }

  show(ids, network) {
    const wanted = new Set(ids);
    for (const id of this.#items.keys()) if (!wanted.has(id)) this.#remove(id);
    // Elements that stay are never moved, so they keep the focus.
    let next = this.#parent.firstChild;
    for (const id of ids) {
      const item = this.#items.get(id);
      if (item) next = item.element.nextSibling;
      else this.#insert(id, next).update(network);
      if (item && this.#inSight.has(item.element)) item.update(network);
    }
  }

  #insert(id, before) {
    const item = this.#build(id);
    item.element.dataset.unit = id;
    this.#items.set(id, item);
    this.#observer.observe(this.#parent.insertBefore(item.element, before));
    return item;
  }

  #remove(id) {
    const { element } = this.#items.get(id);
    this.#observer.unobserve(element);
    this.#inSight.delete(element);
    this.#items.delete(id);
    element.remove();
  }
}
