// Linked choropleth maps: their layout, their controls, and what they share.

const TITLE_AND_LEGEND = 76; // pixels of each row that are not map
const [PAUSE, SLICE] = [80, 25]; // milliseconds of rest before painting starts, and of painting in one frame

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

// The number of columns that makes the maps largest on one screen. One more row must earn its place.
function columnsFor(count, chart, width, height, aspect) {
  if (width < 480) return 1;
  if (chart) return count <= 4 && width / count >= 300 && (width / count) * aspect >= 260 ? count : count <= 4 ? 2 : 3;
  let [best, largest] = [1, -Infinity];
  for (let columns = Math.min(count, Math.floor(width / 220)); columns > 0; columns--) {
    const rows = Math.ceil(count / columns);
    const size = Math.min((width / columns - 20) * aspect, height / rows - TITLE_AND_LEGEND);
    if (Math.ceil(count / rows) === columns && size > 1.2 * largest) [best, largest] = [columns, size];
  }
  return best;
}

function zoomButtons(parent, map) {
  const buttons = [["+", "Zoom in", 2], ["−", "Zoom out", 0.5], ["Whole map", "Whole map", 0]].map(([text, name, factor]) => {
    const button = element("button", "", parent, text);
    Object.assign(button, { type: "button", onclick: () => map.camera.zoom(factor) });
    button.title = factor ? `${name}, or hold Ctrl or ⌘ and scroll. Drag to pan; Shift-drag selects.` : "Undo the zoom";
    button.setAttribute("aria-label", name);
    return button;
  });
  return ({ goal, closest, zoomed }) =>
    buttons.forEach((button, place) => button.setAttribute("aria-disabled", place ? !zoomed : goal.share <= closest));
}

function render({ model, el }) {
  const root = container(el);
  const caption = element("div", "caption", root);
  const toolbar = element("div", "toolbar", root);
  const tabs = element("div", "tabs", toolbar);
  const frames = slider(toolbar, (position) => send(model, "frame", position));
  const tools = element("div", "tools", toolbar);
  const grid = element("div", "grid", root);
  const tooltip = element("div", "tooltip", root);
  tooltip.setAttribute("role", "status");
  const [panels, chart, play] = [[], new ChartPanel(), player(frames.row, model)];
  let [atlas, outlines, entries, tab, pointed, request, lastMove, onPaper] = [null, null, null, 0, null, 0, 0, false];

  const map = { camera: null, current: -1, point, picked: () => model.get("picked"), select: (areas) => send(model, "picked", areas) };
  searchBox(tools, () => (entries ??= searchEntries(atlas, model.get("scene"))), ({ area, areas }) =>
    areas ? map.camera.frame(atlas.around(areas), 1.1) : find(area),
  );
  const showZoom = zoomButtons(tools, map);
  const shown = () => panels.filter((panel) => !panel.node.hidden);
  const drawChart = () => chart.show(model.get("scene"), model.get("frame"), model.get("picked"), map.current);

  function find(area) {
    map.select([area]);
    map.camera.frame(atlas.around([area]), 7);
    point(shown().find((panel) => panel.zooms) ?? shown()[0], area);
  }

  // The tooltip follows the mouse's `event`, or with none stays by its area.
  function point(panel, area, event = null, box = null) {
    const changed = area !== map.current;
    if (changed || box || pointed?.box) shown().forEach((each) => each.point(area, each === panel ? box : null));
    [map.current, pointed] = [area, { panel, event, box }];
    if (changed) {
      drawChart();
      describe(area);
    }
    if (area < 0) return;
    const outer = root.getBoundingClientRect();
    const { clientX, clientY } = event ?? panel.onScreen(panel.atlas.centers[area]);
    const gap = event ? 20 : Math.min(90, 20 + (panel.zooms ? panel.atlas.widths[area] * panel.sight.scale * 0.7 : 0));
    const [x, y] = [clientX - outer.left, clientY - outer.top];
    const left = x + gap + tooltip.offsetWidth < outer.width ? x + gap : x - gap - tooltip.offsetWidth;
    tooltip.style.left = `${Math.max(0, Math.min(left, outer.width - tooltip.offsetWidth))}px`;
    tooltip.style.top = `${Math.max(0, Math.min(y + 16, outer.height - tooltip.offsetHeight))}px`;
  }

  function describe(area) {
    tooltip.replaceChildren();
    if (area < 0) return;
    const { names, details } = model.get("scene");
    element("b", "", tooltip, names[area]);
    for (const line of [atlas.regions.names.length > 1 && atlas.regionOf(area), details?.[area]]) {
      if (line) element("div", "", tooltip, line);
    }
    for (const each of panels) element("div", "", tooltip, `${each.title.textContent}: ${each.describe(area)}`);
  }

  function onMove() {
    lastMove = performance.now();
    if (pointed?.event || pointed?.box) point(pointed.panel, -1);
    showZoom(map.camera);
    animate();
  }

  function animate() {
    grid.setAttribute("aria-busy", true);
    request ||= requestAnimationFrame(() => {
      request = 0;
      follow(false);
    });
  }

  // Moves every picture to the camera's view: all at once, or as far as one frame allows.
  function follow(atOnce) {
    const { view, goal } = map.camera;
    const resting = view === goal && performance.now() - lastMove > PAUSE;
    const budget = atOnce ? Infinity : resting ? SLICE / shown().length : 0;
    const unfinished = shown().filter((panel) => panel.follow(onPaper ? goal : view, performance.now() + budget, onPaper));
    if (map.current >= 0) {
      shown().forEach((panel) => panel.point(map.current, null));
      point(pointed.panel, map.current, pointed.event);
    }
    if (!onPaper && (unfinished.length || view !== goal)) animate();
    else grid.setAttribute("aria-busy", false);
  }

  function drawTabs(scene) {
    tabs.hidden = !scene.tabs || panels.length < 2;
    tab = Math.min(tab, panels.length - 1);
    while (tabs.children.length > (scene.tabs ? panels.length : 0)) tabs.lastChild.remove();
    panels.forEach((panel, index) => {
      panel.node.hidden = scene.tabs && index !== tab;
      if (!scene.tabs) return;
      const button = tabs.children[index] ?? element("button", "", tabs);
      Object.assign(button, { type: "button", textContent: panel.title.textContent });
      button.setAttribute("aria-pressed", index === tab);
      button.onclick = () => {
        tab = index;
        draw(() => false);
      };
    });
  }

  function layOut(scene) {
    if (scene.chart) grid.append(chart.node);
    else chart.node.remove();
    const count = shown().length + Boolean(scene.chart);
    const height = Math.min(innerHeight, 950) - grid.offsetTop - 12;
    const columns = scene.tabs ? 1 : columnsFor(count, scene.chart, root.clientWidth, height, atlas.height / atlas.width);
    const rows = scene.tabs || root.clientWidth < 480 ? 1 : Math.ceil(count / columns);
    chart.node.style.gridColumn = count % columns ? "1 / -1" : "";
    grid.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
    const least = rows > 1 ? Math.max(250, Math.min(380, (300 * atlas.height) / atlas.width)) : 380; // better to scroll than squint
    grid.style.setProperty("--arealab-row-height", `${Math.floor(Math.max(least, height / rows - TITLE_AND_LEGEND))}px`);
    grid.style.setProperty("--arealab-paper-height", rows > 1 ? "85mm" : "150mm");
  }

  // Only the panels whose data are `outdated` are painted anew, and any whose size has changed.
  function draw(outdated) {
    const scene = model.get("scene");
    if (!scene.panels) return;
    if (outlines !== model.get("outlines")) {
      outlines = model.get("outlines");
      atlas = new Atlas(outlines);
      map.camera = new Camera(atlas, onMove);
      showZoom(map.camera);
      outdated = () => true;
    }
    caption.textContent = scene.caption;
    const frame = Math.min(model.get("frame"), (scene.slider?.labels.length ?? 1) - 1);
    if (scene.slider) frames.show(scene.slider.label, scene.slider.labels.length - 1, frame, scene.slider.labels[frame]);
    const kinds = scene.panels.map((data) => (data.points ? ScatterPanel : MapPanel));
    if (kinds.length !== panels.length || kinds.some((Kind, index) => panels[index].constructor !== Kind)) {
      grid.replaceChildren();
      panels.splice(0, Infinity, ...kinds.map((Kind) => listen(new Kind(grid), map)));
    }
    scene.panels.forEach((data, index) => {
      if (panels[index].data !== data) entries = null;
      if (panels[index].data !== data || outdated(data)) panels[index].show(atlas, data, frame, scene.empty);
      panels[index].picked = model.get("picked");
    });
    drawTabs(scene);
    frames.row.hidden = !scene.slider || (scene.tabs && !scene.chart && scene.panels[tab].frames.length < 2);
    play.button.hidden = !scene.slider?.playable;
    layOut(scene);
    map.current = -1;
    describe(-1);
    panels.forEach((panel) => panel.point(-1, null));
    follow(true);
    drawChart();
  }

  const redraw = coalesced(() => draw(() => false));
  model.on("change:scene", redraw);
  model.on("change:outlines", redraw);
  model.on("change:frame", coalesced(() => draw((data) => data.frames.length > 1)));
  model.on("change:picked", coalesced(() => {
    if (outlines !== model.get("outlines")) return;
    panels.forEach((panel) => panel.select(model.get("picked")));
    drawChart();
  }));

  const listening = new AbortController();
  const on = (target, name, listener) => target.addEventListener(name, listener, { signal: listening.signal });
  on(window, "resize", () => onPaper || redraw()); // also when the browser's zoom changes the density of pixels
  for (const [name, printing] of [["beforeprint", true], ["afterprint", false]]) {
    on(window, name, () => {
      onPaper = printing;
      if (atlas) (printing ? follow(true) : redraw());
    });
  }
  on(document, "arealab-find", ({ detail }) => {
    const ids = model.get("scene").ids ?? [];
    const id = ids.includes(String(detail)) ? String(detail) : ids.find((each) => unpadded(each) === unpadded(String(detail)));
    if (id === undefined) return;
    if (!atlas) draw(() => true);
    find(ids.indexOf(id));
  });
  const stopWatching = onWidthChange(root, () => onPaper || redraw());
  return () => [stopWatching, play.pause, () => listening.abort(), () => cancelAnimationFrame(request)].forEach((end) => end());
}

export default { render };
