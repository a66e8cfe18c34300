// Linked choropleth maps on canvases. Each panel has one canvas for fills and one for highlights.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

class Atlas {
  constructor(outlines) {
    Object.assign(this, outlines);
    this.shapes = outlines.paths.map((path) => new Path2D(path));
    this.probe = document.createElement("canvas").getContext("2d");
  }

  at([x, y]) {
    return this.boxes.findIndex(
      ([left, top, right, bottom], area) =>
        x >= left && x <= right && y >= top && y <= bottom && this.probe.isPointInPath(this.shapes[area], x, y),
    );
  }

  inside([x0, y0], [x1, y1]) {
    return this.centers.flatMap(([x, y], area) =>
      (x - x0) * (x - x1) <= 0 && (y - y0) * (y - y1) <= 0 ? [area] : [],
    );
  }

  // The nearest area in a direction, or with no current area the one nearest the middle.
  towards(current, [dx, dy]) {
    const [x0, y0] = current < 0 ? [this.width / 2, this.height / 2] : this.centers[current];
    let [best, least] = [current, Infinity];
    this.centers.forEach(([x, y], area) => {
      const ahead = (x - x0) * dx + (y - y0) * dy;
      const cost = Math.abs(ahead) + 2 * Math.abs((x - x0) * dy - (y - y0) * dx);
      if ((current < 0 || ahead > 0) && cost < least) [best, least] = [area, cost];
    });
    return best;
  }
}

class MapPanel {
  constructor(parent) {
    this.node = element("div", "map", parent);
    this.title = element("div", "title", this.node);
    this.stage = element("div", "stage", this.node);
    this.fills = element("canvas", "fills", this.stage);
    this.marks = element("canvas", "marks", this.stage);
    this.legend = element("div", "legend", this.node);
    this.stage.tabIndex = 0;
    this.stage.setAttribute("role", "application");
  }

  show(atlas, data, frame, empty) {
    const shown = Math.min(frame, data.frames.length - 1);
    Object.assign(this, { atlas, data, values: data.frames[shown], interval: data.intervals?.[shown] });
    this.title.textContent = data.titles[shown];
    this.stage.setAttribute("aria-label", `${data.titles[shown]}. Arrow keys move between areas; Enter selects.`);
    this.stage.style.maxWidth = `calc(var(--arealab-map-height, 380px) * ${atlas.width / atlas.height})`;
    this.paint(empty);
    this.explain(empty);
  }

  get pixel() {
    return this.atlas.width / Math.max(this.fills.clientWidth, 1);
  }

  paint(empty, alwaysOutlined = false) {
    const { atlas, data } = this;
    const context = surface(this.fills, atlas.width, atlas.height);
    const last = data.colors.length - 1;
    const outlined = alwaysOutlined || data.classes.length || atlas.shapes.length < 1000; // on a finer map, borders would drown the colors
    context.lineWidth = (outlined && atlas.shapes.length >= 1000 ? 0.2 : 0.6) * this.pixel;
    atlas.shapes.forEach((shape, area) => {
      const value = this.values[area];
      const step = Math.round(((value - data.low) / (data.high - data.low)) * last);
      context.fillStyle = value === null ? empty : data.colors[Math.max(0, Math.min(last, step))];
      context.fill(shape);
      context.strokeStyle = outlined ? "#666" : context.fillStyle;
      context.stroke(shape);
    });
    context.fillStyle = hatching(context);
    [...data.hatched, ...data.flagged].forEach((area) => context.fill(atlas.shapes[area]));
    Object.assign(context, { fillStyle: "black", font: `${14 * this.pixel}px sans-serif` });
    Object.assign(context, { textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { strokeStyle: "#fffc", lineWidth: 3 * this.pixel }); // a halo, for dark fills
    data.texts?.forEach((text, area) => {
      context.strokeText(text, ...atlas.centers[area]);
      context.fillText(text, ...atlas.centers[area]);
    });
    return context;
  }

  explain(empty) {
    const { data } = this;
    this.legend.replaceChildren();
    const key = (label) => element("i", "swatch", element("span", "key", this.legend, label));
    data.classes.forEach((name, code) => (key(name).style.background = data.colors[code]));
    if (data.classes.length) return;
    const bar = element("div", "bar", this.legend);
    bar.style.background = `linear-gradient(to right, ${data.colors.join(",")})`;
    for (const tick of data.ticks) {
      element("span", "tick", bar, format(tick)).style.left = `${(100 * (tick - data.low)) / (data.high - data.low)}%`;
    }
    const hatched = new Set(data.hatched);
    if (hatched.size) key(data.hatchLabel).classList.add("arealab-hatched");
    if (data.flagged.length) key(data.flagLabel).classList.add("arealab-hatched");
    if (this.values.some((value, area) => value === null && !hatched.has(area))) {
      key("no data").style.background = empty;
    }
  }

  highlight(picked, current, box) {
    const context = surface(this.marks, this.atlas.width, this.atlas.height);
    const outline = (areas, width) => {
      for (const [color, extra] of [["white", 2], ["black", 0]]) {
        context.strokeStyle = color;
        context.lineWidth = (width + extra) * this.pixel;
        areas.forEach((area) => context.stroke(this.atlas.shapes[area]));
      }
    };
    outline(picked, picked.length > 50 ? 0.6 : 1.5);
    outline(current < 0 ? [] : [current], 2.5);
    if (box) {
      const [[x0, y0], [x1, y1]] = box;
      context.fillStyle = "#0072b244";
      context.fillRect(x0, y0, x1 - x0, y1 - y0);
    }
  }

  describe(area) {
    const { interval } = this;
    const { hatched, hatchLabel } = this.data;
    const value = this.values[area];
    if (value === null) return hatched.includes(area) ? hatchLabel : format(value);
    if (this.data.classes.length) return this.data.classes[value];
    return format(value) + (interval ? ` (95%: ${format(interval[0][area])} to ${format(interval[1][area])})` : "");
  }

  locate(event) {
    const { left, top } = this.fills.getBoundingClientRect();
    return [(event.clientX - left) * this.pixel, (event.clientY - top) * this.pixel];
  }
}

function hatching(context) {
  const tile = document.createElement("canvas");
  const size = (tile.width = tile.height = Math.round(7 * devicePixelRatio));
  const pen = tile.getContext("2d");
  for (const [color, width] of [["#fff9", 2], ["#222", 0.7]]) {
    Object.assign(pen, { strokeStyle: color, lineWidth: width * devicePixelRatio }); // shows on any fill
    pen.stroke(new Path2D([-size, 0, size].map((at) => `M${at - 1} ${size + 1}l${size + 2} ${-size - 2}`).join("")));
  }
  const pattern = context.createPattern(tile, "repeat");
  pattern.setTransform(context.getTransform().inverse());
  return pattern;
}

// A button that steps through the slider's positions, and stops at the last.
function player(parent, model) {
  const button = element("button", "", element("span", "buttons", parent), "Play");
  const last = () => (model.get("scene").slider?.labels.length ?? 1) - 1;
  let timer = null;
  function pause() {
    clearInterval(timer);
    [timer, button.textContent] = [null, "Play"];
  }
  function advance() {
    if (model.get("frame") < last()) send(model, "frame", model.get("frame") + 1);
    else pause();
  }
  button.addEventListener("click", () => {
    if (timer) return pause();
    if (model.get("frame") >= last()) send(model, "frame", 0);
    [timer, button.textContent] = [setInterval(advance, 500), "Pause"];
  });
  return { button, pause };
}

// Up to four panels go in one row if the maps would still be large enough, so that they fit on a projector's screen.
function columnsFor(count, chart, width, aspect) {
  if (width < 480) return 1;
  if (count <= 4 && width >= (chart ? 1200 : 900) && (width / count) * aspect >= 220) return count;
  return count === 4 || (chart && count === 3) ? 2 : Math.min(count, 3);
}

function render({ model, el }) {
  const root = container(el);
  const caption = element("div", "caption", root);
  const frames = slider(root, (position) => send(model, "frame", position));
  const tabs = element("div", "buttons", root);
  const grid = element("div", "grid", root);
  let tab = 0;
  const tooltip = element("div", "tooltip", root);
  tooltip.setAttribute("role", "status");
  const panels = [];
  let [atlas, outlines, current, box] = [null, null, -1, null];

  const chart = new ChartPanel();
  const play = player(frames.row, model);

  function highlight() {
    panels.forEach((panel) => panel.highlight(model.get("picked"), current, box));
    chart.show(model.get("scene"), model.get("frame"), model.get("picked"), current);
  }

  function point(panel, area) {
    current = area;
    highlight();
    tooltip.replaceChildren();
    if (area < 0) return;
    const { names, details } = model.get("scene");
    element("b", "", tooltip, names[area]);
    if (details?.[area]) element("div", "", tooltip, details[area]);
    for (const each of panels) element("div", "", tooltip, `${each.title.textContent}: ${each.describe(area)}`);
    const [outer, inner] = [root.getBoundingClientRect(), panel.fills.getBoundingClientRect()];
    const x = inner.left - outer.left + panel.atlas.centers[area][0] / panel.pixel;
    const y = inner.top - outer.top + panel.atlas.centers[area][1] / panel.pixel;
    const left = x + 24 + tooltip.offsetWidth < outer.width ? x + 24 : x - 24 - tooltip.offsetWidth;
    tooltip.style.left = `${Math.max(0, left)}px`;
    tooltip.style.top = `${Math.max(0, Math.min(y + 16, outer.height - tooltip.offsetHeight))}px`;
  }

  function pick(area, adding) {
    const before = model.get("picked");
    const others = adding ? before.filter((each) => each !== area) : [];
    send(model, "picked", area < 0 || before.includes(area) ? others : [...others, area]);
  }

  function listen(panel) {
    const on = (name, listener) => panel.stage.addEventListener(name, listener);
    on("pointerdown", (event) => {
      if (event.button !== 0) return;
      box = [panel.locate(event), panel.locate(event)];
      panel.stage.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => {
      if (box) box[1] = panel.locate(event);
      const area = box ? -1 : panel.atlas.at(panel.locate(event));
      if (box || area !== current) point(panel, area);
    });
    on("pointerup", (event) => {
      if (!box) return;
      const [from, to] = box;
      box = null;
      if (Math.hypot(to[0] - from[0], to[1] - from[1]) < 5 * panel.pixel) pick(panel.atlas.at(to), event.shiftKey);
      else send(model, "picked", panel.atlas.inside(from, to));
      point(panel, panel.atlas.at(to));
    });
    on("pointercancel", () => (box = null));
    for (const name of ["pointerleave", "blur"]) on(name, () => point(panel, -1));
    on("keydown", (event) => {
      if (event.key in ARROWS) point(panel, panel.atlas.towards(current, ARROWS[event.key]));
      else if (event.key === "Enter" || event.key === " ") pick(current, true);
      else if (event.key === "Escape") pick(-1, false);
      else return;
      event.preventDefault();
    });
    return panel;
  }

  function draw(everything) {
    const scene = model.get("scene");
    if (!scene.panels) return;
    if (outlines !== model.get("outlines")) {
      outlines = model.get("outlines");
      [atlas, current] = [new Atlas(outlines), -1];
    }
    caption.textContent = scene.caption;
    frames.row.hidden = !scene.slider;
    const frame = Math.min(model.get("frame"), (scene.slider?.labels.length ?? 1) - 1);
    if (scene.slider) frames.show(scene.slider.label, scene.slider.labels.length - 1, frame, scene.slider.labels[frame]);
    const kinds = scene.panels.map((data) => (data.points ? ScatterPanel : MapPanel));
    if (kinds.length !== panels.length || kinds.some((Kind, index) => panels[index].constructor !== Kind)) {
      grid.replaceChildren();
      panels.splice(0, Infinity, ...kinds.map((Kind) => listen(new Kind(grid))));
    }
    play.button.hidden = !scene.slider?.playable;
    if (scene.chart) grid.append(chart.node);
    else chart.node.remove();
    tabs.replaceChildren();
    panels.forEach((panel, index) => {
      panel.node.style.display = scene.tabs && index !== tab ? "none" : "";
      if (scene.tabs) element("button", "", tabs, scene.panels[index].titles[0]).onclick = () => ((tab = index), draw(true));
    });
    const count = (scene.tabs ? 1 : panels.length) + Boolean(scene.chart);
    const columns = columnsFor(count, scene.chart, root.clientWidth, atlas.height / atlas.width);
    grid.dataset.rows = Math.ceil(count / columns);
    chart.node.style.gridColumn = count % columns ? "1 / -1" : "";
    grid.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
    scene.panels.forEach((data, index) => {
      if (everything || data.frames.length > 1) panels[index].show(atlas, data, frame, scene.empty);
    });
    point(panels[0], -1);
  }

  const redraw = coalesced(() => draw(true));
  model.on("change:scene", redraw);
  model.on("change:outlines", redraw);
  model.on("change:frame", coalesced(() => draw(false)));
  model.on("change:picked", coalesced(highlight));
  document.addEventListener("arealab-find", ({ detail }) => {
    const area = model.get("scene").ids.indexOf(String(detail));
    if (area >= 0) send(model, "picked", [area]);
  });
  const stopWatching = onWidthChange(root, redraw);
  return () => [stopWatching, play.pause].forEach((end) => end());
}

export default { render };
