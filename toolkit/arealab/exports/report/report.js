// Sorts and filters the table of areas, and finds a clicked area on the map.
const table = document.querySelector(".areas");
if (table) {
  const body = table.tBodies[0], tools = document.querySelector(".tools");
  const [search, all, status] = tools.children;
  const folded = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const rows = [...body.rows].map(row => ({row, text: folded(`${row.cells[0].textContent} ${row.dataset.id}`)}));
  const onScreen = 20;

  const show = () => {
    const words = folded(search.value).split(/[\s,]+/), whole = table.classList.contains("whole");
    const found = rows.filter(({text}) => words.every(word => text.includes(word)));
    const fragment = document.createDocumentFragment();
    for (const {row} of found) fragment.append(row);
    body.replaceChildren(fragment);
    const shown = whole ? found.length : Math.min(onScreen, found.length);
    status.textContent = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
    all.textContent = whole ? "Show fewer" : "Show all";
    all.hidden = found.length <= onScreen;
  };

  const sort = heading => {
    const column = heading.cellIndex, before = heading.getAttribute("aria-sort");
    const rising = before ? before === "descending" : column === 0 || heading.textContent.startsWith("Rank");
    for (const each of heading.parentNode.cells) each.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const names = new Intl.Collator("en", {numeric: true}), sign = rising ? 1 : -1;
    for (const each of rows) each.key = column ? Number(each.row.cells[column].dataset.key) : each.row.cells[0].textContent;
    // Empty cells go last, whichever way the rest run.
    rows.sort(column
      ? (a, b) => isNaN(a.key) - isNaN(b.key) || sign * (a.key - b.key) || 0
      : (a, b) => sign * names.compare(a.key, b.key));
    show();
  };

  table.addEventListener("click", ({target}) => {
    if (target.tagName !== "BUTTON") return;
    if (target.closest("thead")) return sort(target.parentNode);
    document.dispatchEvent(new CustomEvent("arealab-find", {detail: target.closest("tr").dataset.id}));
    document.querySelector(".arealab-view")?.scrollIntoView({behavior: "smooth", block: "center"});
  });
  search.addEventListener("input", show);
  all.addEventListener("click", () => { table.classList.toggle("whole"); show(); });
  table.tHead.rows[0].cells[3].setAttribute("aria-sort", "descending");
  show();
}
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach(each => { each.open = true; }));
