// A tab is a link that works by itself. This changes tabs without a request, and keeps the address in step.
(() => {
  const linksOf = (set) => [...set.querySelectorAll(":scope > .tab-list > a")];

  function show(set, key) {
    for (const link of linksOf(set)) {
      if (link.dataset.tab === key) link.setAttribute("aria-current", "true");
      else link.removeAttribute("aria-current");
    }
    for (const panel of set.querySelectorAll(":scope > .tab-panel")) panel.hidden = panel.dataset.panel !== key;
  }

  function choose(set, key) {
    const own = linksOf(set).map((link) => link.dataset.tab);
    const address = new URL(location);
    const others = address.searchParams.getAll("tab").filter((each) => !own.includes(each));
    address.searchParams.delete("tab");
    for (const each of [...others, key]) address.searchParams.append("tab", each);
    address.hash = "";
    history.replaceState(null, "", address);
    show(set, key);
  }

  // A link may point at a table that is in another tab, or in a fold.
  function reveal() {
    const target = document.getElementById(location.hash.slice(1));
    if (!target || target.offsetParent && !target.closest("details:not([open])")) return;
    for (let outer = target; outer; outer = outer.parentElement) {
      if (outer.matches("details")) outer.open = true;
      if (outer.matches(".tab-panel")) choose(outer.parentElement, outer.dataset.panel);
    }
    target.scrollIntoView();
  }

  document.addEventListener("click", (event) => {
    const link = event.target.closest(".tab-list > a");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    choose(link.closest(".tab-set"), link.dataset.tab);
  });

  // The reader may have changed tabs while the new blocks were on their way.
  document.addEventListener("redrawn", () => {
    const chosen = new URLSearchParams(location.search).getAll("tab");
    for (const set of document.querySelectorAll(".tab-set")) {
      const link = linksOf(set).find((each) => chosen.includes(each.dataset.tab));
      if (link) show(set, link.dataset.tab);
    }
  });

  addEventListener("hashchange", reveal);
  reveal();
})();
