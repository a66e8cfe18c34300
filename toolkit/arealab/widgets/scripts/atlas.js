// The geometry of a map, and the part of it that is in view. Both are in the steps of the outlines' grid, y downwards.

const GLIDE = 220; // milliseconds

class Atlas {
  constructor(outlines) {
    Object.assign(this, { copies: [], borders: [], coasts: [], insets: [], regions: { names: [], codes: [] } }, outlines);
    this.shapes = this.paths.map((path) => new Path2D(path));
    [this.lines, this.shores] = [this.borders, this.coasts].map((paths) => paths.map((path) => new Path2D(path)));
    this.owners = [...this.centers.keys(), ...this.copies]; // an enlarged inset repeats areas
    this.probe = document.createElement("canvas").getContext("2d");
  }

  regionOf(area) {
    return this.regions.names[this.regions.codes[area]] ?? "";
  }

  // The shapes that may show in a box.
  meeting([x0, y0, x1, y1]) {
    const found = [];
    this.boxes.forEach((box, shape) => box[0] <= x1 && box[2] >= x0 && box[1] <= y1 && box[3] >= y0 && found.push(shape));
    return found;
  }

  shapesOf(areas) {
    const wanted = new Set(this.copies.length ? areas : []);
    return [...areas, ...this.copies.flatMap((area, copy) => (wanted.has(area) ? [this.centers.length + copy] : []))];
  }

  around(areas) {
    const ends = [Math.min, Math.min, Math.max, Math.max];
    return areas.map((area) => this.boxes[area]).reduce((all, box) => ends.map((end, side) => end(all[side], box[side])));
  }

  at([x, y]) {
    return this.owners[this.meeting([x, y, x, y]).findLast((shape) => this.probe.isPointInPath(this.shapes[shape], x, y))] ?? -1;
  }

  inside([x0, y0], [x1, y1]) {
    const middles = this.boxes.slice(this.centers.length).map((box) => [(box[0] + box[2]) / 2, (box[1] + box[3]) / 2]);
    const found = [...this.centers, ...middles].flatMap(([x, y], shape) =>
      (x - x0) * (x - x1) <= 0 && (y - y0) * (y - y1) <= 0 ? [this.owners[shape]] : [],
    );
    return [...new Set(found)];
  }

  // The nearest area in a direction, or with no current area the one nearest the middle of the view.
  towards(current, [dx, dy], middle) {
    const [x0, y0] = current < 0 ? middle : this.centers[current];
    let [best, least] = [current, Infinity];
    this.centers.forEach(([x, y], area) => {
      const ahead = (x - x0) * dx + (y - y0) * dy;
      const cost = Math.abs(ahead) + 2 * Math.abs((x - x0) * dy - (y - y0) * dx);
      if ((current < 0 || ahead > 0) && cost < least) [best, least] = [area, cost];
    });
    return best;
  }
}

// Linked maps share one camera. A view is its center, and the share of the map's width that it spans.
class Camera {
  constructor(atlas, onMove) {
    Object.assign(this, { atlas, onMove, began: -Infinity });
    this.home = this.from = this.goal = { x: atlas.width / 2, y: atlas.height / 2, share: 1 };
    this.closest = Math.min(1 / 8, 150 / Math.max(atlas.width, atlas.height)); // beyond it the grid would show
  }

  get zoomed() {
    return this.goal.share < 1;
  }

  get view() {
    const left = Math.max(0, 1 - (performance.now() - this.began) / GLIDE) ** 2;
    const between = (key) => this.goal[key] + left * (this.from[key] - this.goal[key]);
    return left ? { x: between("x"), y: between("y"), share: between("share") } : this.goal;
  }

  limited(share) {
    return share > 0.999 ? 1 : Math.max(this.closest, share);
  }

  go({ x, y, share }, gliding = true) {
    share = this.limited(share);
    const within = (value, size) => Math.max((size * share) / 2, Math.min(size - (size * share) / 2, value));
    this.from = this.view;
    this.goal = share === 1 ? this.home : { x: within(x, this.atlas.width), y: within(y, this.atlas.height), share };
    this.began = gliding && !matchMedia("(prefers-reduced-motion: reduce)").matches ? performance.now() : -Infinity;
    this.onMove();
  }

  // Zooms about a point, which stays where it is on the screen.
  zoom(factor, [x0, y0] = [this.goal.x, this.goal.y], gliding = true) {
    const { x, y, share } = this.goal;
    const ratio = this.limited(share / factor) / share;
    this.go({ x: x0 + (x - x0) * ratio, y: y0 + (y - y0) * ratio, share: share * ratio }, gliding);
  }

  pan(dx, dy, gliding = true) {
    this.go({ ...this.goal, x: this.goal.x + dx, y: this.goal.y + dy }, gliding);
  }

  // Shows a box, in a view `room` times as large.
  frame([left, top, right, bottom], room) {
    const share = room * Math.max((right - left) / this.atlas.width, (bottom - top) / this.atlas.height);
    this.go({ x: (left + right) / 2, y: (top + bottom) / 2, share });
  }
}
