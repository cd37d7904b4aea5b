const LIVE_TIMEOUT_MS = 6000;

/** The station answered, but not with what was asked for. Any other error means that it is out of reach. */
export class Refusal extends Error {}

export function query(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null)).toString();
}

export async function get(route, parameters = {}, signal = AbortSignal.timeout(LIVE_TIMEOUT_MS)) {
  const response = await fetch(`api/${route}?${query(parameters)}`, { signal });
  if (response.status === 401) location.reload();
  const content = await response.json();
  if (!response.ok) throw new Refusal(content.error);
  return content;
}

/** A slow query, repeated in the background: the longer it takes, the less often. */
export class SlowQuery {
  #key;
  #stop;
  #due = 0;
  answer;
  error;

  constructor(route, onAnswer) {
    this.route = route;
    this.onAnswer = onAnswer;
  }

  /** A new `key` is a new question, and discards the answer to the old one. */
  ask(key, parameters, everyMs) {
    if (key !== this.#key) {
      this.#stop?.abort();
      [this.#key, this.#due, this.answer, this.error] = [key, 0, null, null];
    }
    if (performance.now() >= this.#due) this.#fetch(parameters, everyMs);
  }

  async #fetch(parameters, everyMs) {
    this.#stop?.abort();
    const stop = (this.#stop = new AbortController());
    const began = performance.now();
    this.#due = began + 300_000; // By then the request has been lost.
    const outcome = await get(this.route, parameters, stop.signal).catch((error) => error);
    if (stop.signal.aborted) return;
    const failed = outcome instanceof Error;
    this.#due = performance.now() + (failed ? 3000 : Math.max(everyMs, 10 * (performance.now() - began)));
    if (!failed) [this.answer, this.error] = [outcome, null];
    else if (outcome instanceof Refusal) this.error = outcome.message;
    this.onAnswer();
  }
}
