// Requests, and how long to wait after them so that a slow link is never flooded.

const GIVE_UP_MS = 30000;
const MOST_BYTES_A_SECOND = 30000;

let unpaidBytes = 0;

// Null if there is no such thing.
export async function request(path, query = {}, options = {}) {
  // Built from the origin, as fetch refuses a URL that holds a password.
  const url = new URL(path, location.origin + location.pathname);
  for (const [name, value] of Object.entries(query)) if (value !== null) url.searchParams.set(name, value);
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(GIVE_UP_MS) });
  if (response.status === 404) return null;
  if (response.status === 409) throw new Error("refused", { cause: (await response.json()).detail });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  if (response.status === 204) return {};
  const answer = await response.json();
  if (!answer.is_whole) unpaidBytes += Number(response.headers.get("Content-Length"));
  return answer;
}

export const put = (path, query, body) =>
  request(path, query, { method: "PUT", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export function owedMs() {
  const owed = (1000 * unpaidBytes) / MOST_BYTES_A_SECOND;
  unpaidBytes = 0;
  return owed;
}
