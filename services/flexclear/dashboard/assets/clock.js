// The market's time: the server's, or that of a rehearsal, which stands still between moves.

const banner = document.getElementById("rehearsal");
let serverAhead = 0;
let rehearsed = null;

export function setClock({ headers }) {
  serverAhead = Date.parse(headers.get("Date")) - Date.now() || 0;
  const shown = headers.get("Rehearsal-Time");
  if (!shown) return;
  rehearsed = Date.parse(shown);
  banner.textContent = `This is a rehearsal. Its clock shows ${shown.slice(0, 16).replace("T", " ")} UTC.`;
  banner.hidden = false;
}

export function marketNow() {
  return rehearsed ?? Date.now() + serverAhead;
}
