// Marking subjects for --exclude while leafing through their pages.
// Some browsers give each local file a storage of its own, so the marks also travel in the links.
{
  const box = document.querySelector(".marks");
  const subject = box.dataset.subject;
  const folder = new URL(box.dataset.folder, location.href).href;
  const key = `brainnorm marks ${folder}`;
  const tick = box.querySelector("input"), list = box.querySelector("textarea");
  // By subject: whether it is marked, and when that was decided.
  const marks = new Map();

  const merge = (read) => {
    try {
      for (const [name, mark] of JSON.parse(read() || "[]")) {
        if (!marks.has(name) || marks.get(name)[1] < mark[1]) marks.set(name, mark);
      }
    } catch { /* Storage is switched off, or the address was edited. */ }
  };
  const marked = () => [...marks].filter(([, [bad]]) => bad).map(([name]) => name).sort(collator.compare);

  const refresh = () => {
    merge(() => localStorage.getItem(key));
    const text = JSON.stringify([...marks]), names = marked();
    try { localStorage.setItem(key, text); } catch { /* The links still carry them. */ }
    if (tick) tick.checked = names.includes(subject);
    const isPlain = names.every((name) => /^\w[\w.+-]*$/.test(name));
    list.value = `--exclude ${isPlain ? names.join(",") : "exclude.txt"}`;
    box.querySelector(".marked").hidden = !names.length;
    box.querySelector(".count").textContent = `${names.length} marked`;
    box.querySelector("a[download]").href = `data:text/plain;charset=utf-8,${encodeURIComponent(names.join("\n") + "\n")}`;
  };

  const mark = (names, bad) => {
    for (const name of names) marks.set(name, [bad, Math.max(Date.now(), (marks.get(name)?.[1] ?? 0) + 1)]);
    refresh();
  };

  if (location.hash.startsWith("#marks=")) merge(() => decodeURIComponent(location.hash.slice(7)));
  refresh();
  box.hidden = false;
  addEventListener("pageshow", refresh);
  addEventListener("focus", refresh);
  tick?.addEventListener("change", () => mark([subject], tick.checked));
  box.querySelector("button").addEventListener("click", () => {
    if (confirm("Remove every mark?")) mark(marked(), false);
  });
  list.addEventListener("focus", () => list.select());
  addEventListener("click", (event) => {
    const link = event.target.closest("a[href]"), path = link?.getAttribute("href").split("#")[0];
    if (marks.size && path?.endsWith(".html")) {
      link.setAttribute("href", `${path}#marks=${encodeURIComponent(JSON.stringify([...marks]))}`);
    }
  });
  addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.altKey || event.metaKey || event.target.matches("textarea, [type=search]")) return;
    const keys = { ArrowLeft: "a[rel=prev]", ArrowRight: "a[rel=next]", x: ".marks input" };
    if (keys[event.key]) document.querySelector(keys[event.key])?.click();
  });
}
