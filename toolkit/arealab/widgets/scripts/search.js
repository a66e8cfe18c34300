// A box that finds an area by its name, id or region.

const MOST_MATCHES = 60;
const PLAIN_LETTERS = { ø: "o", æ: "ae", œ: "oe", ß: "ss", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i" }; // have no accent to strip

// The words of a text without case, accents or punctuation, each after a space.
function folded(text) {
  const letters = text.normalize("NFKD").toLowerCase().replace(/[\p{M}'’ʻ]/gu, "").replace(/[øæœßłđðþı]/g, (letter) => PLAIN_LETTERS[letter]);
  return ` ${letters.replace(/[^\p{L}\p{N}]+/gu, " ").trim()}`;
}

const unpadded = (id) => id.replace(/^( ?)0+(?=\d)/, "$1");

function searchEntries(atlas, { names, ids }) {
  const members = atlas.regions.names.map(() => []);
  atlas.regions.codes.forEach((code, area) => members[code].push(area));
  const regions = atlas.regions.names.map((label, code) => ({ label, aside: `${members[code].length} areas`, areas: members[code] }));
  const areas = names.map((label, area) => ({ label, aside: atlas.regionOf(area), area, id: ids[area] }));
  return [...areas, ...(regions.length > 1 ? regions.filter(({ label }) => label) : [])].map((entry) => {
    const [name, id] = [folded(entry.label.replace(/ \([^()]*\)$/, "")), folded(entry.id ?? "")];
    const words = `${folded(entry.label)}${id}${entry.areas ? "" : folded(entry.aside)} `;
    return { ...entry, name, words, id: unpadded(id) };
  });
}

// The best come first: an id, a whole name, the start of a name, whole words, their starts, and any part of a name.
function matching(entries, text) {
  const query = folded(text);
  if (query === " ") return [];
  const [id, joined] = [unpadded(query), query.replaceAll(" ", "")];
  // A word that no area has, such as "County", need not match.
  const starts = query.match(/ \S+/g).filter((word) => entries.some(({ words }) => words.includes(word)));
  const tests = [
    (entry) => entry.id === id,
    ({ name }) => name === query,
    ({ name }) => name.startsWith(query),
    ({ words }) => starts.length && starts.every((word) => words.includes(`${word} `)),
    ({ words }) => starts.length && starts.every((word) => words.includes(word)),
    ({ words }) => words.replaceAll(" ", "").includes(joined),
  ];
  const ranked = tests.map(() => []);
  for (const entry of entries) ranked[tests.findIndex((test) => test(entry))]?.push(entry);
  return ranked.flatMap((rank, place) => (place < 2 ? rank.sort((one, other) => !one.areas - !other.areas) : rank));
}

function searchBox(parent, entries, onChoice) {
  const box = element("div", "search", parent);
  const [input, list] = [element("input", "", box), element("div", "matches", box)];
  Object.assign(list, { id: `arealab-${Math.random().toString(36).slice(2)}`, hidden: true, tabIndex: -1 });
  Object.assign(input, { type: "search", placeholder: "Find by name or id", autocomplete: "off", spellcheck: false });
  list.setAttribute("role", "listbox");
  const attributes = { role: "combobox", "aria-label": "Find an area", "aria-controls": list.id, "aria-expanded": false };
  Object.entries(attributes).forEach(([name, value]) => input.setAttribute(name, value));
  let [found, active] = [[], 0];

  function open(shown) {
    list.hidden = !shown;
    input.setAttribute("aria-expanded", shown);
  }

  function activate(place) {
    active = (place + found.length) % found.length;
    found.forEach((_, each) => list.children[each].setAttribute("aria-selected", each === active));
    input.setAttribute("aria-activedescendant", list.children[active].id);
    list.children[active].scrollIntoView({ block: "nearest" });
  }

  function choose(entry) {
    input.value = entry.label;
    open(false);
    onChoice(entry);
  }

  function search() {
    const all = matching(entries(), input.value);
    found = all.slice(0, MOST_MATCHES);
    list.replaceChildren();
    found.forEach((entry, place) => {
      const option = element("div", "", list, entry.label);
      if (entry.aside) element("span", "aside", option, ` · ${entry.aside}`);
      option.id = `${list.id}-${place}`;
      option.setAttribute("role", "option");
      option.addEventListener("click", () => choose(entry));
    });
    if (!all.length) element("div", "aside", list, "No area matches.");
    if (all.length > found.length) element("div", "aside", list, `and ${(all.length - found.length).toLocaleString("en-US")} more`);
    open(Boolean(input.value.trim()));
    if (found.length) activate(0);
  }

  input.addEventListener("input", search);
  input.addEventListener("blur", () => open(false));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // which would close the list before the click
  input.addEventListener("keydown", (event) => {
    const way = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing) return;
    if (event.key === "Escape" && !list.hidden) open(false);
    else if (!way && event.key !== "Enter") return;
    else if (list.hidden) search();
    else if (found.length && way) activate(active + way);
    else if (found.length) choose(found[active]);
    event.preventDefault();
  });
}
