// One intention makes one request. An answer can arrive between the two halves of a double click,
// and the second half then meets a form that is back at its defaults, or another button altogether.

// Longer than a slow double click, and shorter than it takes to read the answer and ask again.
const PAUSE_MILLISECONDS = 2000;

// By button and request, since the form may have been drawn anew in the meantime.
const sentAt = new Map();
const nameOf = (form) => `${form.ariaLabel} ${form.dataset.request}`;

export function noteSent(form) {
  sentAt.set(nameOf(form), performance.now());
}

// Whether the form was accepted a moment ago, and has not been touched since.
export function isRepeat(form) {
  const elapsed = performance.now() - (sentAt.get(nameOf(form)) ?? -Infinity);
  return !form.dataset.edited && elapsed < PAUSE_MILLISECONDS;
}

export function ignoreRepeatedPresses() {
  let firstClickSent = false;
  const stop = (event) => {
    event.preventDefault();
    event.stopPropagation();
  };
  // `detail` counts the clicks at one spot, whatever lies there by now.
  addEventListener("click", (event) => {
    if (event.detail <= 1) firstClickSent = event.target.closest("form.request button, [data-action]") !== null;
    else if (firstClickSent) stop(event);
  }, { capture: true });
  addEventListener("keydown", (event) => {
    if (event.repeat && event.key === "Enter" && !event.target.matches("textarea")) stop(event);
  }, { capture: true });
}
