// What the mouse, fingers and keyboard do on a panel. `map` is what the linked panels share.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_KEYS = { "+": 2, "=": 2, "-": 0.5, _: 0.5, 0: 0 };

const apart = (one, other) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);

function listen(panel, map) {
  const on = (name, listener) => panel.stage.addEventListener(name, listener, { passive: false });
  const goal = () => panel.sightOf(map.camera.goal);
  const pointers = new Map(); // the last event of each that is down
  let drag = null;
  let beforeClicks = []; // the selection before each of the last two clicks

  function pick(area, adding) {
    const others = adding ? map.picked().filter((each) => each !== area) : [];
    map.select(area < 0 || map.picked().includes(area) ? others : [...others, area]);
  }

  function slide(from, to) {
    const step = 1 / goal().scale;
    map.camera.pan((from.clientX - to.clientX) * step, (from.clientY - to.clientY) * step, false);
  }

  on("pointerdown", (event) => {
    if (event.button !== 0) return;
    pointers.set(event.pointerId, event);
    panel.stage.setPointerCapture(event.pointerId);
    const pans = pointers.size > 1 || (panel.zooms && map.camera.zoomed && !event.shiftKey);
    drag = { start: event, corner: panel.locate(event), pans, moved: pointers.size > 1 };
  });
  on("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return map.point(panel, panel.atlas.at(panel.locate(event)), event);
    drag.moved ||= apart(drag.start, event) >= 5;
    if (!drag.moved) return;
    pointers.set(event.pointerId, event);
    if (!drag.pans) return map.point(panel, -1, null, [drag.corner, panel.locate(event)]);
    if (!panel.zooms) return;
    const other = [...pointers.values()].find((each) => each !== event);
    if (!other) return slide(last, event);
    const middle = (one) => ({ clientX: (one.clientX + other.clientX) / 2, clientY: (one.clientY + other.clientY) / 2 });
    map.camera.zoom((apart(event, other) || 1) / (apart(last, other) || 1), panel.locate(middle(last), goal()), false);
    slide(middle(last), middle(event));
  });
  on("pointerup", (event) => {
    if (!pointers.delete(event.pointerId) || pointers.size) return;
    const place = panel.locate(event);
    if (!drag.moved) {
      beforeClicks = [beforeClicks.at(-1), map.picked()];
      pick(panel.atlas.at(place), event.shiftKey);
    } else if (!drag.pans) map.select(panel.atlas.inside(drag.corner, place));
    map.point(panel, drag.moved && drag.pans ? -1 : panel.atlas.at(place), event);
  });
  on("pointercancel", (event) => pointers.delete(event.pointerId));
  for (const name of ["pointerleave", "blur"]) on(name, () => map.point(panel, -1));

  on("keydown", (event) => {
    const [arrow, { camera }] = [ARROWS[event.key], map];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (arrow && event.shiftKey && panel.zooms) camera.pan(...arrow.map((way) => (way * 120) / goal().scale));
    else if (arrow) step(arrow);
    else if (event.key in ZOOM_KEYS && panel.zooms) camera.zoom(ZOOM_KEYS[event.key], panel.atlas.centers[map.current]);
    else if (event.key === "Enter" || event.key === " ") pick(map.current, true);
    else if (event.key === "Escape") pick(-1, false);
    else return;
    event.preventDefault();
  });

  function step(arrow) {
    const [left, top, right, bottom] = boxOf(goal());
    const area = panel.atlas.towards(map.current, arrow, [(left + right) / 2, (top + bottom) / 2]);
    if (area < 0) return;
    const [x, y] = panel.atlas.centers[area];
    if (panel.zooms && (x < left || x > right || y < top || y > bottom)) map.camera.go({ ...map.camera.goal, x, y });
    map.point(panel, area);
  }

  if (!panel.zooms) return panel;
  on("dblclick", (event) => {
    if (beforeClicks[0]) map.select(beforeClicks[0]); // its two clicks were not meant to select
    map.camera.zoom(event.shiftKey ? 0.5 : 2, panel.locate(event, goal()));
  });
  on("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // plain scrolling is the page's. A touchpad's pinch comes with Ctrl.
    event.preventDefault();
    const pixels = Math.max(-50, Math.min(50, event.deltaY * (event.deltaMode ? 20 : 1)));
    map.camera.zoom(Math.exp(-pixels / 120), panel.locate(event, goal()), false);
  });
  on("touchmove", (event) => event.touches.length > 1 && event.cancelable && event.preventDefault());
  return panel;
}
