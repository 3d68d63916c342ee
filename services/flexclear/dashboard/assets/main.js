// Signing in, and showing the page that the address names. The server renders and escapes it.

import { accepted, key, request } from "./api.js";
import { mountCharts, unmountCharts } from "./charts.js";
import { marketNow, setClock } from "./clock.js";
import { mountForms } from "./forms.js";
import { ignoreRepeatedPresses } from "./repeats.js";

const RETRY_SECONDS = 3;
const main = document.querySelector("main");
const [menu, message, offline] = ["menu", "message", "offline"].map((id) => document.getElementById(id));

let shownPath = null;
let loading = null;
let timer = null;

async function load() {
  loading?.abort();
  clearTimeout(timer);
  if (!key.get()) return signIn();
  const path = location.hash.startsWith("#/") ? location.hash.slice(1) : "/";
  const { signal } = (loading = new AbortController());
  const isNew = path !== shownPath;
  if (isNew) main.ariaBusy = "true";
  try {
    if (!menu.childElementCount) {
      const response = await request("/dashboard/menu", { signal });
      if (response.status === 401) return signIn("This key is unknown or has been revoked.");
      menu.append(...(await partsOf(await accepted(response))));
    }
    const url = new URL(`/dashboard${path}`, location);
    if (!url.pathname.startsWith("/dashboard/")) return location.replace("#/");
    const response = await request(url, { signal });
    if (response.status === 401) return signIn("This key is unknown or has been revoked.");
    if (response.status >= 500 || response.status === 429) throw new Error(response.statusText);
    setClock(response);
    const drawn = show(await partsOf(response), isNew);
    if (isNew) arrive(path);
    offline.hidden = true;
    later(Number(main.firstElementChild.dataset.refresh));
    await drawn.catch(reportError);
    if (!signal.aborted) main.ariaBusy = "false";
  } catch {
    if (signal.aborted) return;
    offline.hidden = false;
    later(RETRY_SECONDS);
  }
}

function later(seconds) {
  clearTimeout(timer);
  if (seconds) timer = setTimeout(() => (document.hidden ? later(1) : load()), 1000 * seconds);
}

async function partsOf(response) {
  const template = document.createElement("template");
  template.innerHTML = await response.text();
  return [...template.content.children];
}

// Sections that are unchanged or being filled in stay as they are, with their focus and zoom.
function show(parts, isNew) {
  const before = new Map(isNew ? [] : [...main.children].map((child) => [child.dataset.key, child]));
  const focused = document.activeElement;
  const focusedIn = focused.closest("[data-key]")?.dataset.key;
  const fresh = [];
  const wanted = parts.map((part) => {
    const old = before.get(part.dataset.key);
    part.source = part.outerHTML;
    if (old && (old.source === part.source || old.querySelector("[data-edited]"))) return old;
    if (old?.open) part.open = true;
    fresh.push(part);
    return part;
  });
  for (const old of [...main.children].filter((child) => !wanted.includes(child))) {
    unmountCharts(old);
    old.remove();
  }
  wanted.forEach((part, at) => main.children[at] === part || main.insertBefore(part, main.children[at]));
  if (!isNew && !focused.isConnected) refocus(focused, fresh.find((child) => child.dataset.key === focusedIn));
  countDown();
  const fetchSlide = async (url) => (await accepted(await request(url))).json();
  return Promise.all(fresh.map((part) => {
    mountForms(part, finish);
    return mountCharts(part, fetchSlide);
  }));
}

function refocus(old, section) {
  const controls = [...(section?.querySelectorAll("a, button, summary, [tabindex]") ?? [])];
  (controls.find((control) => control.isEqualNode(old)) ?? controls[0])?.focus({ preventScroll: true });
}

function arrive(path) {
  shownPath = path;
  const heading = main.querySelector("h1");
  document.title = `${heading.textContent} · flexclear`;
  for (const link of menu.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash.split("/")[1] === path.split(/[/?]/)[1] ? "page" : null;
  }
  scrollTo(0, 0);
  heading.focus({ preventScroll: true });
}

function finish({ message: text, page, error }) {
  message.className = error ? "bad" : "";
  message.replaceChildren();
  if (error || text) {
    const close = Object.assign(document.createElement("button"), { textContent: "Close" });
    close.addEventListener("click", () => message.replaceChildren());
    const line = document.createElement("span");
    line.textContent = error ? `Not done: ${error.message}` : text;
    message.append(line, close);
  }
  if (page) location.hash = page;
  else load();
}

function signIn(refusal) {
  key.forget();
  shownPath = null;
  unmountCharts(main);
  for (const part of [menu, message]) part.replaceChildren();
  main.replaceChildren(document.getElementById("sign-in").content.cloneNode(true));
  main.ariaBusy = "false";
  document.title = "Sign in · flexclear";
  const form = main.querySelector("form");
  Object.assign(form.querySelector(".note"), { hidden: !refusal, textContent: refusal });
  form.key.focus();
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    enter(form.key.value.trim());
  });
}

function enter(secret) {
  if (!/^[\w-]+$/.test(secret)) return signIn("This is not a key. A key starts with fc_.");
  key.set(secret);
  shownPath = null;
  menu.replaceChildren();
  load();
}

// A link may carry a key after its #, which a browser sends to no server.
function navigate() {
  message.replaceChildren();
  if (!location.hash.startsWith("#key=")) return load();
  const secret = location.hash.slice("#key=".length);
  history.replaceState(null, "", "#/");
  enter(secret);
}

function countDown() {
  for (const time of main.querySelectorAll(".countdown")) {
    const left = Math.max(0, Math.floor((Date.parse(time.dateTime) - marketNow()) / 1000));
    const parts = [[left / 86400, "d"], [(left / 3600) % 24, "h"], [(left / 60) % 60, "min"], [left % 60, "s"]];
    const first = parts.findIndex(([count]) => count >= 1);
    const shown = parts.slice(first, first + 2).map(([count, unit]) => `${Math.floor(count)} ${unit}`);
    time.textContent = left ? shown.join(" ") : "closed";
  }
}

menu.addEventListener("click", ({ target }) => {
  if (target.id !== "sign-out") return;
  key.forget();
  history.replaceState(null, "", "#/");
  load();
});
document.getElementById("skip").addEventListener("click", () => main.focus());
ignoreRepeatedPresses();
addEventListener("hashchange", navigate);
setInterval(countDown, 1000);
navigate();
