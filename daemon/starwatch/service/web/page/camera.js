// The one viewpoint that all bodies are seen from, and the gestures that orbit it.

import { DEGREES, dot } from "./rotation.js";

// Azimuth turns the eye anticlockwise from the world's −y side (the south); elevation lifts it.
export const VIEWPOINTS = { oblique: [28, 24], top: [0, 90], front: [0, 0], side: [90, 0] };
const DEGREES_PER_PIXEL = 0.5;
const CLICK_PIXELS = 4;
const KEYS = { ArrowLeft: [10, 0], ArrowRight: [-10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] };

export class Camera {
  #basis;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.moveTo(...VIEWPOINTS.oblique);
  }

  moveTo(azimuth, elevation) {
    this.azimuth = azimuth;
    this.elevation = Math.max(-90, Math.min(90, elevation));
    const [a, e] = [this.azimuth / DEGREES, this.elevation / DEGREES];
    const right = [Math.cos(a), Math.sin(a), 0];
    const up = [-Math.sin(a) * Math.sin(e), Math.cos(a) * Math.sin(e), Math.cos(e)];
    const towardsEye = [Math.sin(a) * Math.cos(e), -Math.cos(a) * Math.cos(e), Math.sin(e)];
    this.#basis = [right, up, towardsEye];
    this.key = `${this.azimuth} ${this.elevation}`;
    this.#onChange();
  }

  /** A world vector as [right, up, towards the eye], which is right-handed as the world is. */
  see(vector) {
    return this.#basis.map((axis) => dot(axis, vector));
  }

  orbitByDragging(element) {
    let drag = null;
    element.addEventListener("pointerdown", (event) => {
      // A press on the element's own scroll bar is no orbit.
      const onScrollBar = event.target === element && event.offsetX >= element.clientWidth;
      drag = onScrollBar ? null : { x: event.clientX, y: event.clientY, azimuth: this.azimuth, elevation: this.elevation };
    });
    element.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1) drag = null;
      if (!drag) return;
      const [dx, dy] = [event.clientX - drag.x, event.clientY - drag.y];
      // Capturing the pointer takes the click away from the tile, so wait until it is clearly a drag.
      if (Math.hypot(dx, dy) > CLICK_PIXELS) element.setPointerCapture(event.pointerId);
      if (!element.hasPointerCapture(event.pointerId)) return;
      this.moveTo(drag.azimuth - dx * DEGREES_PER_PIXEL, drag.elevation + dy * DEGREES_PER_PIXEL);
    });
  }

  orbitByKeys(element) {
    element.addEventListener("keydown", (event) => {
      const step = KEYS[event.key];
      if (!step) return;
      event.preventDefault();
      this.moveTo(this.azimuth + step[0], this.elevation + step[1]);
    });
  }
}
