// Requests with the visitor's key, which only this tab knows and which never enters a URL.

export const key = {
  get: () => sessionStorage.getItem("key"),
  set: (secret) => sessionStorage.setItem("key", secret),
  forget: () => sessionStorage.removeItem("key"),
};

export function request(url, { headers, ...options } = {}) {
  return fetch(url, { ...options, headers: { ...headers, Authorization: `Bearer ${key.get()}` } });
}

// A lost answer is asked for again under the same Idempotency-Key, so the change is made once.
export async function change(url, method, body) {
  const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  for (const pause of [500, 1500]) {
    const response = await request(url, { method, body, headers }).catch(() => null);
    if (response && ![502, 503, 504].includes(response.status)) return accepted(response);
    await new Promise((resume) => setTimeout(resume, pause));
  }
  return accepted(await request(url, { method, body, headers }));
}

// The response, unless it is a refusal. That is thrown, with its list of faults.
export async function accepted(response) {
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: response.statusText }));
  throw Object.assign(new Error(problem.detail), { faults: problem.errors ?? [] });
}
