// Sorting and searching of tables, holding a flicker, and folded parts in print. The page is complete without them.
"use strict";
const FEWEST_TO_SORT = 5, FEWEST_TO_SEARCH = 15;
const collator = new Intl.Collator("en", { numeric: true });

// What a cell sorts by: a number or text, or null if it is missing.
function keyOf(cell) {
  const text = cell.textContent;
  if (text === "–" || text === "") return null;
  if (!cell.classList.contains("n")) return text;
  const value = parseFloat(text.replace("−", "-").replace(/[,<]/g, ""));
  if (Number.isNaN(value)) return null;
  return text.startsWith("<") ? value / 2 : value;
}

// Clicks give the rising order, the falling order, and the page's own order again.
function makeSortable(table, rows) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    // Not a button inside it: Chromium leaves those out where it repeats a heading in print.
    heading.tabIndex = 0;
    heading.title = "Sort by this column";
    heading.addEventListener("keydown", (event) => { if (event.key === "Enter") heading.click(); });
    heading.addEventListener("click", () => {
      const now = heading.getAttribute("aria-sort");
      const next = now === null ? "ascending" : now === "ascending" ? "descending" : null;
      for (const other of headings) other.removeAttribute("aria-sort");
      const keyed = rows.map((row) => [keyOf(row.cells[column]), row]);
      if (next) {
        heading.setAttribute("aria-sort", next);
        const sign = next === "ascending" ? 1 : -1;
        keyed.sort(([a], [b]) => {
          if (a === null || b === null) return (a === null) - (b === null);
          return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
        });
      }
      table.tBodies[0].replaceChildren(...keyed.map(([, row]) => row));
    });
  });
}

function makeSearchable(table, rows) {
  const bar = document.createElement("div");
  bar.className = "search note";
  bar.innerHTML = '<input type="search" placeholder="Search" aria-label="Search this table"><span></span>';
  const [input, count] = bar.children;
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  const total = `${rows.length.toLocaleString("en")} rows`;
  count.textContent = total;
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/);
    rows.forEach((row, n) => { row.hidden = !words.every((word) => texts[n].includes(word)); });
    const found = rows.filter((row) => !row.hidden).length.toLocaleString("en");
    count.textContent = input.value ? `${found} of ${total} match “${input.value}”` : total;
  });
  table.parentElement.before(bar);
}

for (const table of document.querySelectorAll("table")) {
  const rows = [...table.tBodies[0].rows];
  if (rows.length >= FEWEST_TO_SORT) makeSortable(table, rows);
  if (rows.length >= FEWEST_TO_SEARCH) makeSearchable(table, rows);
}

// Clicks hold the second picture, hold the first, and let them alternate again.
for (const pair of document.querySelectorAll(".flicker")) {
  pair.addEventListener("keydown", (event) => { if (event.key === "Enter") pair.click(); });
  pair.addEventListener("click", () => {
    if (pair.dataset.held === "first") delete pair.dataset.held;
    else pair.dataset.held = pair.dataset.held ? "first" : "second";
  });
}

// Not every browser lets a style sheet open them.
let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = [...document.querySelectorAll("details:not([open])")];
  for (const part of openedForPrint) part.open = true;
});
addEventListener("afterprint", () => {
  for (const part of openedForPrint) part.open = false;
});
