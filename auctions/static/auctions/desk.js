// Sorts, searches and pages the lot's tables in place, so that a half-typed ladder stays.
(() => {
  const lot = document.querySelector(".desk-lot");

  async function show(address, table) {
    const response = await fetch(address).catch(() => null);
    const page = response?.ok && new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page && page.querySelector(`.desk-lot #${table.id}`);
    if (!fresh) return;
    table.replaceWith(fresh);
    fresh.querySelector(".scroll, input")?.focus({ preventScroll: true });
  }

  lot.addEventListener("click", (event) => {
    const link = event.target.closest("section[id] a[href^='?']:not(.exports a)");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    show(link.href, link.closest("section"));
  });

  lot.addEventListener("submit", (event) => {
    event.preventDefault();
    show(`?${new URLSearchParams(new FormData(event.target))}`, event.target.closest("section"));
  });
})();
