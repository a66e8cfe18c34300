// A chain walking: its trace on the left, and on the same vertical axis its histogram and the posterior.

const [BLUE, ORANGE] = ["#0072b2", "#d55e00"];
const [WIDTH, HEIGHT, LEFT, SPLIT, TOP, BOTTOM] = [800, 320, 58, 590, 24, 276];

function line(context, points, color, width) {
  context.beginPath();
  points.forEach(([x, y]) => context.lineTo(x, y));
  Object.assign(context, { strokeStyle: color, lineWidth: width });
  context.stroke();
}

function paint(canvas, scene, walk, shown) {
  const context = surface(canvas, WIDTH, HEIGHT);
  const ink = getComputedStyle(canvas).color;
  const [low, high] = scene.span;
  const reach = [50, 200, walk.draws.length].find((steps) => shown <= steps);
  const x = (step) => LEFT + ((SPLIT - LEFT - 20) * step) / reach;
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * (Math.max(low, Math.min(high, value)) - low)) / (high - low);
  const label = (text, across, down, color = ink) => {
    context.fillStyle = color;
    context.fillText(text, across, down);
  };
  Object.assign(context, { font: "15px sans-serif", textAlign: "center", textBaseline: "middle" });
  line(context, [[LEFT, TOP], [LEFT, BOTTOM], [x(reach), BOTTOM]], ink, 1);
  for (let value = Math.ceil(low); value <= high; value++) label(value, LEFT - 16, y(value));
  for (let step = 0; step <= reach; step += reach / 5) label(step, x(step), BOTTOM + 14);
  label("Step", x(reach / 2), BOTTOM + 34);
  label("Trace", x(reach / 4), 10, BLUE);
  label("× rejected proposal", x((3 * reach) / 4), 10, ORANGE);
  label("Draws so far", SPLIT + 100, 10, BLUE);
  label("Line: exact posterior", SPLIT + 100, BOTTOM + 14);
  context.save();
  context.rotate(-Math.PI / 2);
  label("Log relative risk", -(TOP + BOTTOM) / 2, 12);
  context.restore();

  const draws = walk.draws.slice(0, shown);
  context.font = `${reach > 200 ? 8 : 15}px sans-serif`;
  draws.forEach((_, step) => {
    const proposal = walk.proposals[step];
    if (!walk.accepted[step] && proposal > low && proposal < high) label("×", x(step + 1), y(proposal), ORANGE);
  });
  line(context, draws.map((value, step) => [x(step + 1), y(value)]), BLUE, reach > 200 ? 1.2 : 2);

  const counts = new Array(44).fill(0);
  const binWidth = (high - low) / counts.length;
  draws.forEach((value) => counts[Math.max(0, Math.min(counts.length - 1, Math.floor((value - low) / binWidth)))]++);
  const length = (density) => Math.min(205, (150 * density) / Math.max(...scene.density));
  context.fillStyle = `${BLUE}99`;
  counts.forEach((count, bin) => {
    const top = y(low + (bin + 1) * binWidth);
    context.fillRect(SPLIT, top, length(count / shown / binWidth), y(low + bin * binWidth) - top - 0.5);
  });
  const spacing = (high - low) / (scene.density.length - 1);
  line(context, scene.density.map((density, at) => [SPLIT + length(density), y(low + at * spacing)]), ink, 2);
}

function render({ model, el }) {
  const root = container(el);
  const caption = element("div", "caption", root);
  const sizes = slider(root, (position) => send(model, "frame", position));
  const time = slider(root, (position) => pause(Math.max(1, position)));
  const buttons = element("div", "buttons", root);
  const play = element("button", "", buttons, "Play");
  const once = element("button", "", buttons, "One step");
  const score = element("span", "score", buttons);
  const canvas = element("canvas", "chain", root);
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "The chain's trace, beside its histogram and the exact posterior");
  const total = model.get("scene").walks[0].draws.length;
  let [shown, timer] = [total, null];

  function draw() {
    const [scene, frame] = [model.get("scene"), model.get("frame")];
    const walk = scene.walks[frame];
    const accepted = walk.accepted.slice(0, shown).reduce((sum, each) => sum + each, 0);
    const ess = walk.ess[Math.floor(shown / scene.every) - 1];
    caption.textContent = scene.caption;
    sizes.show("Step size", scene.steps.length - 1, frame, scene.steps[frame]);
    time.show("Steps taken", total, shown, String(shown));
    score.textContent =
      `Accepted ${Math.round((100 * accepted) / shown)}%` + (ess === undefined ? "" : ` · ESS ${Math.round(ess)}`);
    paint(canvas, scene, walk, shown);
  }

  function pause(at) {
    clearTimeout(timer);
    [shown, timer, play.textContent] = [at, null, "Play"];
    draw();
  }

  // Slow enough at first to follow each decision, and then faster.
  function advance() {
    shown = Math.min(total, shown + (shown < 200 ? 1 : 5));
    if (shown === total) return pause(total);
    draw();
    timer = setTimeout(advance, shown < 50 ? 160 : 25);
  }

  play.addEventListener("click", () => {
    if (timer) return pause(shown);
    [shown, play.textContent] = [shown % total, "Pause"];
    advance();
  });
  once.addEventListener("click", () => pause((shown % total) + 1));
  model.on("change:scene", draw);
  model.on("change:frame", draw);
  const unwatch = onWidthChange(root, draw);
  return () => {
    clearTimeout(timer);
    unwatch();
  };
}

export default { render };
