// Keeps countdowns on the server's clock, and redraws the page when the server says it changed.
(() => {
  const region = () => document.getElementById("live");
  if (!region()) return;
  const POLL_MS = 15000;
  // After a refetch the page rests for this many times as long, so a slow one asks seldom.
  const REST = 4;
  const MOST_REFUSALS = 2;
  let drawnAt = performance.now();
  let restsUntil = 0;
  let wanted = false;
  let working = false;

  // Each block as the server sent it, less its hidden keys, which are new every time.
  const sources = new WeakMap();
  const sourceOf = (block) => block.outerHTML.replace(/<input type="hidden" name="(csrfmiddlewaretoken|one_time_key)"[^>]*>/g, "");
  const HOLDS_BLOCKS = ".columns, .column, .tab-set, .tab-panel, .opens";
  function remember(block) {
    sources.set(block, sourceOf(block));
    if (block.matches(HOLDS_BLOCKS)) [...block.children].forEach(remember);
  }
  [...region().children].forEach(remember);

  const pause = (ms) => new Promise((done) => setTimeout(done, ms));

  const two = (number) => String(number).padStart(2, "0");

  function remaining(ms) {
    if (ms <= 0) return "(passed)";
    const seconds = Math.floor(ms / 1000);
    const days = Math.floor(seconds / 86400);
    const time = [Math.floor(seconds / 3600) % 24, Math.floor(seconds / 60) % 60, seconds % 60];
    return `(${days ? `${days} d ` : ""}${time.map(two).join(":")} left)`;
  }

  const wallClock = document.querySelector(".clock");
  let dial;
  try {
    dial = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone: wallClock.dataset.zone });
    wallClock.hidden = false;
  } catch {
    // A browser that does not know the zone shows no clock.
  }

  function tick() {
    const { clock, speed } = region().dataset;
    const now = Number(clock) + (performance.now() - drawnAt) * Number(speed);
    for (const each of document.querySelectorAll("[data-deadline]")) {
      const left = remaining(Number(each.dataset.deadline) - now);
      // As a headline it stands alone, without its brackets.
      each.textContent = each.matches(".headline .value > *") ? left.slice(1, -1) : left;
    }
    if (dial) wallClock.firstChild.textContent = dial.format(now);
  }

  async function redraw() {
    const still = "still" in region().dataset;
    if (still && !region().querySelector("[data-deadline]")) return;
    if (document.activeElement.matches("#live :is(input, select, textarea)")) return;
    const response = await fetch(location.href, { headers: { "X-Refresh": "1" } });
    if (response.status >= 429) return;
    if (response.redirected || !response.ok) return still || document.querySelector("form[data-typed]") || location.reload();
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.getElementById("live");
    if (fresh) (still ? moveDeadline : replace)(fresh);
    for (const old of document.querySelectorAll("[data-redrawn]")) {
      const now = page.getElementById(old.id);
      if (now && now.innerHTML !== old.innerHTML && !old.contains(document.activeElement)) old.replaceWith(now);
    }
  }

  // One refetch at a time. Whatever changes meanwhile is fetched by one more.
  async function soon() {
    wanted = true;
    if (working) return;
    working = true;
    while (wanted && !document.hidden) {
      await pause(Math.max(restsUntil - performance.now(), 200));
      wanted = false;
      const started = performance.now();
      await redraw().catch(() => {});
      restsUntil = performance.now() + Math.min((performance.now() - started) * REST, POLL_MS);
    }
    working = false;
  }

  // A form keeps what it shows, except that its deadline may be extended.
  function moveDeadline(fresh) {
    const [old, moved] = [region(), fresh].map((root) => root.querySelector("[data-deadline]"));
    if (moved) old.parentElement.replaceWith(moved.parentElement);
    tick();
  }

  // Replaces only the blocks that changed, also inside columns, tabs and folds.
  function merge(holder, fresh) {
    const spare = [...holder.children];
    const take = (wanted) => (spare.some(wanted) ? spare.splice(spare.findIndex(wanted), 1)[0] : null);
    const nameOf = ({ className, dataset }) => [className, dataset.panel, dataset.name].join();
    const blocks = [...fresh.children].map((block) => {
      const source = sourceOf(block);
      const same = take((old) => sources.get(old) === source);
      if (same) return same;
      const kept = block.matches(HOLDS_BLOCKS) && take((old) => nameOf(old) === nameOf(block));
      if (!kept) {
        remember(block);
        return block;
      }
      merge(kept, block);
      kept.hidden = block.hidden;
      sources.set(kept, source);
      return kept;
    });
    spare.forEach((old) => old.remove());
    blocks.forEach((block, at) => holder.children[at] === block || holder.insertBefore(block, holder.children[at] ?? null));
  }

  // Keeps what was open, and where the keyboard was.
  function replace(fresh) {
    const root = region();
    const stops = () => [...root.querySelectorAll("a, button, summary, [tabindex]")];
    const focused = document.activeElement;
    const place = stops().indexOf(focused);
    const foldName = (fold) => fold.dataset.name ?? fold.querySelector("summary")?.textContent;
    const open = new Map([...root.querySelectorAll("details")].map((fold) => [foldName(fold), fold.open]));
    merge(root, fresh);
    for (const fold of root.querySelectorAll("details")) fold.open = open.get(foldName(fold)) ?? fold.open;
    root.dispatchEvent(new Event("redrawn", { bubbles: true }));
    if (document.activeElement !== focused) stops()[place]?.focus({ preventScroll: true });
    Object.assign(root.dataset, fresh.dataset);
    drawnAt = performance.now();
    tick();
  }

  function listen(mayHaveMissed, failures = 0, refusals = 0) {
    const address = `${location.origin.replace("http", "ws")}/ws/?${region().dataset.watched}`;
    const socket = new WebSocket(address);
    socket.onmessage = ({ data }) => {
      document.body.dataset.connected = "yes";
      failures = refusals = 0;
      if (mayHaveMissed || JSON.parse(data).type === "changed") soon();
    };
    socket.onclose = async ({ code }) => {
      const wasOpen = "connected" in document.body.dataset;
      delete document.body.dataset.connected;
      if (code === 4403) return soon();
      // A browser does not say why a handshake failed. If the server is up, it refused.
      const refused = !wasOpen && (await fetch("/health/").then(({ status }) => status < 500, () => false));
      if (refused && ++refusals >= MOST_REFUSALS) return soon();
      // At random, so that all pages do not return together after a restart.
      await pause(Math.min(2000 * 2 ** failures, POLL_MS) * (1 + Math.random() / 2));
      listen(true, failures + 1, refusals);
    };
  }

  // On a phone the tabs slide, and the present page may start out of sight.
  for (const link of document.querySelectorAll(".tabs [aria-current]")) {
    link.closest("nav").scrollLeft = link.offsetLeft - innerWidth / 3;
  }
  tick();
  setInterval(tick, 250);
  setInterval(soon, POLL_MS);
  document.addEventListener("visibilitychange", () => wanted && soon());
  // After a step its background job may finish before the socket opens.
  listen(document.querySelector("[role=status]") !== null);
})();
