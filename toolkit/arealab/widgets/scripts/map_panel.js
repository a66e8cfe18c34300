// One map, as a stack of canvases: the whole map, the sharp picture of what is in view, the selection, and the pointer.
// While the view moves, the pictures are only stretched and shifted. Once it rests, the next is painted in slices.

const BATCH = 150; // shapes between looks at the clock
const PAPER_DENSITY = 3;

// Returns a cleared context that draws in the map's steps. A sight is the map's place on a canvas, from `sightOf`.
function contextFor(canvas, { left, top, scale, width, height, density }, options) {
  const [across, down] = [width, height].map((size) => Math.max(1, Math.round(size * density)));
  const context = canvas.getContext("2d", options);
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  else context.reset();
  context.setTransform(scale * density, 0, 0, scale * density, -left * scale * density, -top * scale * density);
  context.lineJoin = "round";
  return context;
}

function copyOnto(context, source) {
  context.save();
  context.resetTransform();
  context.drawImage(source, 0, 0);
  context.restore();
}

function hatching(context, kind, density) {
  const tile = document.createElement("canvas");
  const size = (tile.width = tile.height = Math.round(6 * density));
  const pen = tile.getContext("2d");
  if (kind === "flagged") pen.setTransform(-1, 0, 0, 1, size, 0);
  for (const [color, width] of [["#fff6", 1.8], ["#222", 0.7]]) {
    Object.assign(pen, { strokeStyle: color, lineWidth: width * density }); // shows on any fill
    pen.stroke(new Path2D([-size, 0, size].map((at) => `M${at - 1} ${size + 1}l${size + 2} ${-size - 2}`).join("")));
  }
  const pattern = context.createPattern(tile, "repeat");
  pattern.setTransform(context.getTransform().inverse());
  return pattern;
}

const sameSight = (one, other) => Boolean(one) && Object.keys(one).every((key) => one[key] === other[key]);
const boxOf = ({ left, top, scale, width, height }) => [left, top, left + width / scale, top + height / scale];

class MapPanel {
  zooms = true;

  constructor(parent) {
    this.node = element("div", "map", parent);
    this.title = element("div", "title", this.node);
    this.stage = element("div", "stage", this.node);
    for (const name of ["whole", "fills", "marks", "pointer"]) this[name] = element("canvas", name, this.stage);
    this.draft = document.createElement("canvas");
    this.legend = element("div", "legend", this.node);
    this.stage.tabIndex = 0;
    this.stage.setAttribute("role", "application");
    this.picked = [];
  }

  show(atlas, data, frame, empty) {
    const of = (frames) => frames[Math.min(frame, frames.length - 1)];
    const marked = data.marks.map(({ kind, label, frames }) => ({ kind, label, areas: new Set(of(frames)) }));
    Object.assign(this, { atlas, data, empty, marked, values: of(data.frames), interval: data.intervals && of(data.intervals) });
    Object.assign(this, { painted: null, overview: null, job: null });
    this.title.textContent = of(data.titles);
    const zooming = this.zooms ? " Plus and minus zoom, Shift and arrows pan, and 0 shows the whole map." : "";
    this.stage.setAttribute("aria-label", `${of(data.titles)}. Arrow keys move between areas; Enter selects.${zooming}`);
    this.stage.style.aspectRatio = `${atlas.width} / ${atlas.height}`;
    if (!this.zooms) this.stage.style.maxWidth = `calc(var(--arealab-map-height, var(--arealab-row-height)) * ${atlas.width / atlas.height})`;
    this.explain();
  }

  sightOf(view, onPaper = false) {
    const { atlas } = this;
    const { x, y, share } = this.zooms && view ? view : { x: atlas.width / 2, y: atlas.height / 2, share: 1 };
    let [width, height] = [this.stage.clientWidth, this.stage.clientHeight];
    const fit = Math.min(width / atlas.width, height / atlas.height);
    if (onPaper) [width, height] = [atlas.width * fit, atlas.height * fit]; // the shape of the printed stage
    const scale = fit / share;
    const density = onPaper ? PAPER_DENSITY : devicePixelRatio;
    return { left: x - width / scale / 2, top: y - height / scale / 2, scale, width, height, density, share };
  }

  // Brings the picture towards a view, painting until the `deadline`. Returns whether more is left to do.
  follow(view, deadline, onPaper) {
    const sight = (this.sight = this.sightOf(view, onPaper));
    if (!sight.scale) return false; // hidden
    if (this.overview?.width !== sight.width || this.overview.height !== sight.height) this.overview = null;
    if (!sameSight(this.job?.during, sight)) this.job = null;
    while (performance.now() < deadline && (this.job ??= this.nextJob(sight, deadline < Infinity))) {
      if (this.job.steps.next().done) this.job = null;
      else if (deadline < Infinity) this.draft.getContext("2d").getImageData(0, 0, 1, 1); // or the browser would put the work off
    }
    const sharp = sameSight(this.painted, sight);
    for (const [canvas, own] of [[this.whole, this.overview], [this.fills, this.painted], [this.marks, this.painted]]) {
      const shift = (side) => `${(own[side] - sight[side]) * sight.scale}px`;
      canvas.style.transform = own && !sharp ? `translate(${shift("left")}, ${shift("top")}) scale(${sight.scale / own.scale})` : "";
    }
    this.whole.hidden = sharp || !this.overview || this.painted?.share === 1;
    this.stage.classList.toggle("arealab-zoomed", sight.share < 1);
    return !sharp || !this.overview;
  }

  nextJob(sight, inSpareTime) {
    if (!sameSight(this.painted, sight)) return { during: sight, steps: this.refresh(sight, true) };
    return this.overview || !inSpareTime ? null : { during: sight, steps: this.refresh(this.sightOf(null), false) };
  }

  *refresh(sight, inView) {
    yield* this.paint(contextFor(this.draft, sight, { willReadFrequently: true }), sight);
    if (sight.share === 1) copyOnto(contextFor(this.whole, (this.overview = sight)), this.draft);
    if (!inView) return;
    copyOnto(contextFor(this.fills, (this.painted = sight)), this.draft);
    this.select(this.picked);
  }

  *paint(context, sight) {
    const { atlas, data, values } = this;
    const [shapes, pixel, last] = [atlas.meeting(boxOf(sight)), 1 / sight.scale, data.colors.length - 1];
    function* each(items, draw) {
      for (let done = 0; done < items.length; done++) {
        draw(items[done]);
        if (done % BATCH === BATCH - 1) yield;
      }
    }
    yield* each(shapes, (shape) => {
      const value = values[atlas.owners[shape]];
      const step = Math.round(((value - data.low) / (data.high - data.low)) * last);
      context.fillStyle = value === null ? this.empty : data.colors[Math.max(0, Math.min(last, step))];
      context.fill(atlas.shapes[shape]);
    });
    // Smoothing leaves seams partly clear, which would bleach a city. Laying the picture on itself closes them.
    for (let pass = 0; pass < 2; pass++) yield copyOnto(context, context.canvas);
    for (const { kind, areas } of this.marked.filter(({ areas }) => areas.size)) {
      context.fillStyle = hatching(context, kind, sight.density);
      yield* each(shapes.filter((shape) => areas.has(atlas.owners[shape])), (shape) => context.fill(atlas.shapes[shape]));
    }
    // An edge fades as its area shrinks, and under four pixels is gone. Lines of one device pixel are the quick ones.
    Object.assign(context, { strokeStyle: "#444", lineWidth: (0.99 * pixel) / Math.min(sight.density, 2) });
    const strength = (shape) => Math.min(0.4, (atlas.widths[shape] * sight.scale - 4) / 70) * Math.min(sight.density, 2);
    yield* each(shapes.filter((shape) => strength(shape) > 0), (shape) => {
      context.globalAlpha = strength(shape);
      context.stroke(atlas.shapes[shape]);
    });
    const bold = Math.max(0.6, Math.min(1.6, Math.sqrt((atlas.width * sight.scale) / 1100)));
    for (const [strokeStyle, width] of [["#fff6", 2.4 * bold], ["#222", bold]]) {
      Object.assign(context, { globalAlpha: 1, strokeStyle, lineWidth: width * pixel }); // a halo, for dark fills
      yield* each(atlas.lines, (line) => context.stroke(line));
    }
    Object.assign(context, { globalCompositeOperation: "destination-over", strokeStyle: "#666", lineWidth: 1.3 * pixel });
    yield* each(atlas.shores, (line) => context.stroke(line)); // or a pale island would vanish
    context.globalCompositeOperation = "source-over";
    this.annotate(context, pixel);
  }

  annotate(context, pixel) {
    const { atlas } = this;
    // Text is set in pixels, since browsers cap a font's size.
    const write = (text, x, y) => ["strokeText", "fillText"].forEach((pen) => context[pen](text, x / pixel, y / pixel));
    for (const [label, [left, top, right, bottom]] of atlas.insets) {
      Object.assign(context, label ? { strokeStyle: "#888", lineWidth: pixel } : { strokeStyle: "black", lineWidth: 1.5 * pixel });
      context.strokeRect(left + pixel / 2, top + pixel / 2, right - left - pixel, bottom - top - pixel);
    }
    context.scale(pixel, pixel);
    Object.assign(context, { fillStyle: "black", strokeStyle: "#fffc", lineWidth: 3 }); // a halo, for dark fills
    Object.assign(context, { font: "14px sans-serif", textAlign: "center", textBaseline: "middle" });
    this.data.texts?.forEach((text, area) => write(text, ...atlas.centers[area]));
    const size = Math.min(13, atlas.width / pixel / 45);
    Object.assign(context, { font: `${size}px sans-serif`, textAlign: "left", textBaseline: "top" });
    for (const [label, [left, top, right]] of atlas.insets.filter(([label]) => label && size >= 7)) {
      const [x, y] = [left / pixel + 1, top / pixel + 1];
      const width = Math.min(context.measureText(label).width + 4, Math.max((right - left) / pixel - 2, 5 * size));
      context.fillStyle = "#fffd";
      context.fillRect(x, y, width, size + 3);
      context.fillStyle = "#222";
      context.fillText(label, x + 2, y + 2, width - 4);
    }
  }

  explain() {
    const { data, values, marked } = this;
    this.legend.replaceChildren();
    const key = (label, tag = "i") => element(tag, "swatch", element("span", "key", this.legend, label));
    data.classes.forEach((name, code) => (key(name).style.background = data.colors[code]));
    if (!data.classes.length) {
      const bar = element("div", "bar", this.legend);
      bar.style.background = `linear-gradient(to right, ${data.colors.join(",")})`;
      for (const tick of data.ticks) {
        element("span", "tick", bar, format(tick)).style.left = `${(100 * (tick - data.low)) / (data.high - data.low)}%`;
      }
    }
    for (const { kind, label, areas } of marked.filter(({ areas }) => areas.size)) {
      // A canvas, since stripes made of gradients are garbled in print.
      const swatch = contextFor(key(label, "canvas"), { left: 0, top: 0, scale: 1, width: 16, height: 11, density: PAPER_DENSITY });
      const ground = [...areas].every((area) => values[area] === null) ? this.empty : "white";
      for (swatch.fillStyle of [ground, hatching(swatch, kind, PAPER_DENSITY)]) swatch.fillRect(0, 0, 16, 11);
    }
    if (values.some((value, area) => value === null && !data.texts?.[area] && !marked.some(({ areas }) => areas.has(area)))) {
      key("no data").style.background = this.empty;
    }
  }

  outline(context, sight, areas, width) {
    const shapes = this.atlas.shapesOf(areas).map((shape) => this.atlas.shapes[shape]);
    for (const [color, extra] of areas.length > 1000 ? [["black", 0]] : [["white", 2], ["black", 0]]) {
      Object.assign(context, { strokeStyle: color, lineWidth: (width + extra) / sight.scale });
      shapes.forEach((shape) => context.stroke(shape));
    }
  }

  select(picked) {
    this.picked = picked;
    this.marks.hidden = !picked.length;
    if (!this.painted) return;
    const width = picked.length > 1000 ? 0.3 : picked.length > 50 ? 0.6 : 2;
    this.outline(contextFor(this.marks, this.painted), this.painted, picked, width);
  }

  point(current, box) {
    this.pointer.hidden = current < 0 && !box;
    if (this.pointer.hidden || !this.sight?.scale) return;
    const context = contextFor(this.pointer, this.sight);
    this.outline(context, this.sight, current < 0 ? [] : [current], 2.5);
    if (box) {
      const [[x0, y0], [x1, y1]] = box;
      context.fillStyle = "#0072b244";
      context.fillRect(x0, y0, x1 - x0, y1 - y0);
    }
  }

  describe(area) {
    const { interval } = this;
    const value = this.values[area];
    const labels = this.marked.filter(({ areas }) => areas.has(area)).map(({ label }) => label);
    if (value === null) return labels.join("; ") || format(value);
    const bounds = interval ? ` (95%: ${format(interval[0][area])} to ${format(interval[1][area])})` : "";
    return [this.data.classes.length ? this.data.classes[value] : format(value) + bounds, ...labels].join("; ");
  }

  // From a place in the window to one on the map, and back.
  locate({ clientX, clientY }, sight = this.sight) {
    const { left, top } = this.stage.getBoundingClientRect();
    return [sight.left + (clientX - left) / sight.scale, sight.top + (clientY - top) / sight.scale];
  }

  onScreen([x, y]) {
    const [{ left, top }, { sight }] = [this.stage.getBoundingClientRect(), this];
    return { clientX: left + (x - sight.left) * sight.scale, clientY: top + (y - sight.top) * sight.scale };
  }
}
