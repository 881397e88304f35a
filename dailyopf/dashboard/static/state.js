// What depends on the moment of viewing: staleness, ages and who is champion.
"use strict";

(() => {
  const MINUTE = 60_000;
  const HOUR = 60 * MINUTE;
  const DAY = 24 * HOUR;

  function age(span) {
    if (span < HOUR) return `${Math.max(0, Math.floor(span / MINUTE))} min`;
    if (span < 2 * DAY) return `${Math.floor(span / HOUR)} h`;
    return `${Math.floor(span / DAY)} days`;
  }

  function dayName(card, now) {
    const wait = Date.parse(card.dataset.starts) - now;
    if (wait <= 0) return "today";
    // Count calendar days on the grid's clock, since a day can last 23 or 25 hours.
    const today = new Date(now).toLocaleDateString("sv", { timeZone: card.dataset.zone });
    return Date.parse(card.dataset.day) - Date.parse(today) === DAY ? "tomorrow" : card.dataset.day;
  }

  function showState(card, now) {
    const stale = now >= Date.parse(card.dataset.stale);
    const write = (selector, text) => {
      const element = card.querySelector(selector);
      element.textContent = text;
      element.hidden = !text;
    };
    const day = dayName(card, now);
    if (["ready", "stale"].includes(card.dataset.state)) {
      card.dataset.state = stale ? "stale" : "ready";
      write(".state-name", stale ? "Stale" : `Ready for ${day}`);
      write(".reason", stale ? card.dataset.staleReason : card.dataset.readyReason);
      write(".also", !stale && day === "today" ? "Tomorrow's model is not there yet." : "");
    } else {
      const serving = `The champion, for ${day}, still answers.`;
      write(".also", stale ? `Also stale. ${card.dataset.staleReason}` : serving);
    }
  }

  function update() {
    const now = Date.now();
    for (const card of document.querySelectorAll("[data-stale]")) showState(card, now);
    for (const element of document.querySelectorAll("[data-since]")) {
      element.textContent = age(now - Date.parse(element.dataset.since));
    }
  }

  update();
  setInterval(update, MINUTE / 2);

  for (const tag of document.querySelectorAll("[data-version]")) {
    tag.hidden = CHAMPIONS.get(tag.dataset.model) !== Number(tag.dataset.version);
  }

  // An overview left open on a wall picks up new runs, but not while somebody is reading it.
  if (document.querySelector(".written")) {
    let timer;
    const postpone = () => {
      clearTimeout(timer);
      timer = setTimeout(reload, 5 * MINUTE);
    };
    const reload = () => {
      // Reloading while the server is down would leave the browser's error page up for good.
      const probe = document.createElement("link");
      Object.assign(probe, { rel: "stylesheet", href: `static/style.css?${Date.now()}` });
      probe.onload = () => location.reload();
      probe.onerror = () => {
        probe.remove();
        postpone();
      };
      document.head.append(probe);
    };
    for (const event of ["pointerdown", "keydown", "scroll"]) {
      addEventListener(event, postpone, { capture: true, passive: true });
    }
    postpone();
  }
})();
