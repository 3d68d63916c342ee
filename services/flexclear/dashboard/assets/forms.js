// Forms and buttons, which talk to the public API directly.

import { accepted, change, request } from "./api.js";
import { marketNow } from "./clock.js";
import { isRepeat, noteSent } from "./repeats.js";

const HOUR = 3_600_000;

// `finish` is told a message and a page to go to, or an error.
export function mountForms(root, finish) {
  for (const form of root.querySelectorAll("form.request")) mountForm(form, finish);
  for (const button of root.querySelectorAll("[data-action]")) {
    const { url, method, question } = JSON.parse(button.dataset.action);
    onClick(button, finish, async () => {
      if (question && !confirm(question)) return;
      await change(url, method);
      finish({});
    });
  }
  for (const button of root.querySelectorAll("[data-download]")) {
    const { url, name } = JSON.parse(button.dataset.download);
    onClick(button, finish, async () => {
      const href = URL.createObjectURL(await (await accepted(await request(url))).blob());
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    });
  }
}

function onClick(button, finish, work) {
  button.addEventListener("click", () => whileBusy(button, work).catch((error) => finish({ error })));
}

// A disabled button would lose the keyboard's focus.
async function whileBusy(button, work) {
  if (button.ariaDisabled === "true") return;
  button.ariaDisabled = "true";
  try {
    await work();
  } finally {
    button.ariaDisabled = "false";
  }
}

function mountForm(form, finish) {
  const { url, method, fixed, done, then, timezone } = JSON.parse(form.dataset.request);
  const zone = timezone || Intl.DateTimeFormat().resolvedOptions().timeZone;
  for (const input of form.querySelectorAll("[data-kind=time]")) {
    input.defaultValue = wallClock(marketNow() + HOUR, zone).slice(0, 16);
    input.previousElementSibling.append(` (${zone})`);
  }
  for (const { options } of form.querySelectorAll("[data-kind=zone]")) {
    if (![...options].some((option) => option.value === zone)) continue;
    for (const option of options) option.defaultSelected = option.value === zone;
  }
  const refusal = form.querySelector(".refusal");
  form.addEventListener("input", () => (form.dataset.edited = "true"));
  const button = form.querySelector(".primary");
  // Enter clicks the button too. Stopping the click also keeps an emptied form from complaining.
  button.addEventListener("click", (event) => isRepeat(form) && event.preventDefault());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    whileBusy(button, async () => {
      refusal.replaceChildren();
      const values = { ...fixed, ...valuesOf(form, zone) };
      const file = form.querySelector("[type=file]")?.files[0];
      const { _method = method, ...query } = values;
      const response = await (file
        ? change(`${url}?${new URLSearchParams(query)}`, _method, await contentOf(file))
        : change(url, method, JSON.stringify(values)));
      const answer = await response.json();
      const filled = (text) => text.replace(/\{(\w+)\}/g, (_, name) => answer[name]);
      form.reset();
      delete form.dataset.edited;
      noteSent(form);
      finish({ message: filled(done), page: filled(then) });
    }).catch((error) => refusal.replaceChildren(...explained(error)));
  });
}

// A browser refuses to read a file that was saved again after it was chosen.
function contentOf(file) {
  return file.arrayBuffer().catch(() => {
    throw new Error("the file has changed since it was chosen: choose it again");
  });
}

function valuesOf(form, zone) {
  const values = {};
  for (const input of form.querySelectorAll("[data-kind]:not([type=file])")) {
    if (input.value === "" || (input.type === "checkbox" && !input.checked)) continue;
    const path = input.name.split(".");
    const name = path.pop();
    const holder = path.reduce((outer, inner) => (outer[inner] ??= {}), values);
    const value = {
      number: () => Number(input.value),
      percent: () => input.value / 100,
      time: () => instant(input.value, zone),
      json: () => JSON.parse(input.value),
      many: () => [...(holder[name] ?? []), input.value],
    }[input.dataset.kind]?.() ?? input.value;
    Object.assign(holder, name ? { [name]: value } : value);
  }
  return values;
}

// Sweden writes its dates and times in the order of ISO 8601.
function wallClock(milliseconds, timeZone) {
  return new Date(milliseconds).toLocaleString("sv-SE", { timeZone }).replace(" ", "T");
}

// The second round corrects a first guess that lay across a clock change.
function instant(wall, zone) {
  const wanted = Date.parse(`${wall}Z`);
  const closer = (guess) => guess + wanted - Date.parse(`${wallClock(guess, zone)}Z`);
  return new Date(closer(closer(wanted))).toISOString();
}

function explained({ message, faults = [] }) {
  const note = Object.assign(document.createElement("p"), { className: "note bad" });
  if (!faults.length) return [Object.assign(note, { textContent: `Not done: ${message}` })];
  note.textContent = `Nothing was stored. Found ${faults.length} fault${faults.length > 1 ? "s" : ""}:`;
  const table = document.createElement("table");
  const columns = ["row", "column", "field", "message"].filter((name) => faults.some((fault) => fault[name]));
  table.createTHead().insertRow().append(...columns.map((name) =>
    Object.assign(document.createElement("th"), { textContent: name[0].toUpperCase() + name.slice(1) })));
  const body = table.createTBody();
  for (const fault of faults) {
    const row = body.insertRow();
    for (const name of columns) row.insertCell().textContent = fault[name] ?? "";
  }
  const scroll = Object.assign(document.createElement("div"), { className: "scroll", tabIndex: 0 });
  scroll.append(table);
  return [note, scroll];
}
