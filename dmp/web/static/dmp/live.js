// Keeps countdowns on the server's clock, and redraws the page when the server says it changed.
(() => {
  const region = () => document.getElementById("live");
  if (!region()) return;
  const POLL_MS = 15000;
  let drawnAt = performance.now();
  let waiting = null;

  const two = (number) => String(number).padStart(2, "0");

  function remaining(ms) {
    if (ms <= 0) return "(passed)";
    const seconds = Math.floor(ms / 1000);
    const days = Math.floor(seconds / 86400);
    const time = [Math.floor(seconds / 3600) % 24, Math.floor(seconds / 60) % 60, seconds % 60];
    return `(${days ? `${days} d ` : ""}${time.map(two).join(":")} left)`;
  }

  function tick() {
    const { clock, speed } = region().dataset;
    const now = Number(clock) + (performance.now() - drawnAt) * Number(speed);
    for (const each of document.querySelectorAll("[data-deadline]")) {
      each.textContent = remaining(Number(each.dataset.deadline) - now);
    }
  }

  async function redraw() {
    waiting = null;
    const still = "still" in region().dataset;
    if (still && !region().querySelector("[data-deadline]")) return;
    if (document.activeElement.matches("#live input")) return;
    const response = await fetch(location.href, { headers: { "X-Refresh": "1" } }).catch(() => null);
    if (!response || response.status >= 429) return;
    if (response.redirected || !response.ok) return still || location.reload();
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.getElementById("live");
    if (fresh) (still ? moveDeadline : replace)(fresh);
  }

  // A form keeps what it shows, except that its deadline may be extended.
  function moveDeadline(fresh) {
    const [old, moved] = [region(), fresh].map((root) => root.querySelector("[data-deadline]"));
    if (moved) old.parentElement.replaceWith(moved.parentElement);
    tick();
  }

  // Keeps what the reader had open, and where the keyboard was.
  function replace(fresh) {
    const stops = (root) => [...root.querySelectorAll("a, button, summary, [tabindex]")];
    const focused = stops(region()).indexOf(document.activeElement);
    const folds = [...region().querySelectorAll("details")];
    fresh.querySelectorAll("details").forEach((fold, at) => { fold.open = folds[at]?.open ?? fold.open; });
    region().replaceWith(fresh);
    stops(region())[focused]?.focus({ preventScroll: true });
    drawnAt = performance.now();
    tick();
  }

  const soon = () => { waiting ??= setTimeout(redraw, 200); };

  function listen(mayHaveMissed) {
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}/ws/`);
    socket.onmessage = ({ data }) => {
      document.body.dataset.connected = "yes";
      if (mayHaveMissed || JSON.parse(data).type === "changed") soon();
    };
    socket.onclose = ({ code }) => {
      delete document.body.dataset.connected;
      if (code === 4403) soon();
      else setTimeout(() => listen(true), 3000);
    };
  }

  // On a phone the menus slide, and the present page may start out of sight.
  for (const link of document.querySelectorAll("nav [aria-current]")) {
    link.parentElement.scrollLeft = link.offsetLeft - innerWidth / 3;
  }
  tick();
  setInterval(tick, 250);
  setInterval(soon, POLL_MS);
  // After a step its background job may finish before the socket opens.
  listen(document.querySelector("[role=status]") !== null);
})();
