// Helpers for every view. Text always enters the page as textContent, never as HTML.

function element(tag, className, parent, text) {
  const node = document.createElement(tag);
  if (className) node.className = `arealab-${className}`;
  if (text !== undefined) node.textContent = text;
  parent?.append(node);
  return node;
}

function format(value) {
  if (value === null) return "no data";
  return value.toLocaleString("en-US", { maximumSignificantDigits: Math.abs(value) >= 1000 ? 4 : 3 });
}

// Stands in for the kernel's side of a widget on a static page.
function offlineModel(state) {
  const listeners = {};
  return {
    get: (key) => state[key],
    set(key, value) {
      state[key] = value;
      listeners[`change:${key}`]?.forEach((listener) => listener());
    },
    on: (event, listener) => (listeners[event] ??= []).push(listener),
    save_changes() {},
  };
}

function send(model, key, value) {
  model.set(key, value);
  model.save_changes();
}

// JupyterLab would otherwise take arrows and Enter as notebook commands.
function container(el) {
  const root = element("div", "view", el);
  root.dataset.lmSuppressShortcuts = "true";
  root.addEventListener("keydown", (event) => event.stopPropagation());
  return root;
}

function slider(parent, onInput) {
  const row = element("label", "slider", parent);
  const name = element("span", "", row);
  const input = element("input", "", row);
  const readout = element("output", "", row);
  input.type = "range";
  input.min = 0;
  input.addEventListener("input", () => onInput(Number(input.value)));
  return {
    row,
    show(label, most, position, text) {
      name.textContent = label;
      input.max = most;
      input.value = position;
      input.setAttribute("aria-label", label);
      input.setAttribute("aria-valuetext", text);
      readout.textContent = text;
    },
  };
}

// Returns a cleared context that is sharp on any screen, with `width` units across.
function surface(canvas, width, height) {
  const pixels = Math.max(1, Math.round(canvas.clientWidth * devicePixelRatio));
  canvas.width = pixels;
  canvas.height = Math.max(1, Math.round((pixels * height) / width));
  const context = canvas.getContext("2d");
  context.scale(pixels / width, pixels / width);
  context.lineJoin = "round";
  return context;
}

// Runs `task` once, however many changes arrive in the same message.
function coalesced(task) {
  let queued = false;
  return () => {
    if (queued) return;
    queued = true;
    queueMicrotask(() => {
      queued = false;
      task();
    });
  };
}

function onWidthChange(node, task) {
  let width = 0;
  const observer = new ResizeObserver(() => {
    if (node.clientWidth !== width) task();
    width = node.clientWidth;
  });
  observer.observe(node);
  return () => observer.disconnect();
}
