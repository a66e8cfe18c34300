// A scatterplot whose points are the map's areas, so that hover and selection work on both alike.

const PLOT = { width: 1000, height: 760, left: 90, right: 985, top: 15, bottom: 665 };

class ScatterPanel extends MapPanel {
  zooms = false;

  show(_, data, frame, empty) {
    const [xs, ys] = data.points[Math.min(frame, data.points.length - 1)];
    const radius = Math.max(3, Math.min(11, 110 / Math.sqrt(xs.length)));
    const { left, right, top, bottom } = PLOT;
    this.x = (value) => left + ((right - left) * (value / data.reach[0] + 1)) / 2;
    this.y = (value) => bottom - ((bottom - top) * (value / data.reach[1] + 1)) / 2;
    // An area with nothing to plot gets NaN, which no pointer, box or arrow key can reach.
    const centers = xs.map((x, area) => (x === null || ys[area] === null ? [NaN, NaN] : [this.x(x), this.y(ys[area])]));
    const disc = ([x, y]) => (x ? `M${x - radius} ${y}a1 1 0 0 0 ${2 * radius} 0a1 1 0 0 0 ${-2 * radius} 0z` : "");
    const boxes = centers.map(([x, y]) => [x - radius, y - radius, x + radius, y + radius]);
    this.points = [xs, ys];
    const dots = { centers, boxes, paths: centers.map(disc), widths: xs.map(() => Infinity) };
    super.show(new Atlas({ width: PLOT.width, height: PLOT.height, ...dots }), data, frame, empty);
  }

  annotate(context, pixel) {
    const { left, right, top, bottom, height } = PLOT;
    const [xs, ys] = this.points;
    const [across, up] = this.data.reach;
    const ink = getComputedStyle(this.node).color;
    const total = (term) => xs.reduce((sum, x, area) => sum + (ys[area] === null ? 0 : term(x, ys[area])), 0);
    const slope = total((x, y) => x * y) / total((x) => x * x);
    const end = Math.min(across, up / Math.abs(slope));
    Object.assign(context, { strokeStyle: "#888", lineWidth: pixel, fillStyle: ink });
    context.stroke(new Path2D(`M${left} ${this.y(0)}H${right}M${this.x(0)} ${top}V${bottom}`));
    context.strokeRect(left, top, right - left, bottom - top);
    Object.assign(context, { strokeStyle: ink, lineWidth: 1.5 * pixel });
    context.stroke(new Path2D(`M${this.x(-end)} ${this.y(-end * slope)}L${this.x(end)} ${this.y(end * slope)}`));
    const size = Math.min(14 * pixel, 36);
    Object.assign(context, { font: `${size}px sans-serif`, textAlign: "center", textBaseline: "middle" });
    const ticks = (reach) => [-1, 0, 1].map((side) => side * Math.floor(reach * 0.9));
    ticks(across).forEach((tick) => context.fillText(tick, this.x(tick), bottom + 24));
    ticks(up).forEach((tick) => context.fillText(tick, left - 24, this.y(tick)));
    context.fillText(this.data.axes[0], (left + right) / 2, height - 24);
    context.rotate(-Math.PI / 2);
    context.fillText(this.data.axes[1], -(top + bottom) / 2, 22);
  }

  explain() {
    this.legend.replaceChildren(); // the map beside it has the same colors
  }

  describe(area) {
    return this.points.map((values, axis) => `${this.data.axes[axis].toLowerCase()} ${format(values[area])}`).join(", ");
  }
}
