const TOKEN_KEY = 'lockstep-token';
const TIMEOUT_MS = 45_000;
const READ_TIMEOUT_MS = 5000;

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** It lasts as long as the tab. A cookie would be sent along with other sites' requests. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value: string) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** Paths are relative, so that the console works under a prefix. With a body it is a change. */
export async function ask<T>(path: string, body?: object): Promise<T> {
  const headers = new Headers({ 'lockstep-actor': 'console' });
  if (token.get()) headers.set('authorization', `Bearer ${token.get()}`);
  if (body) headers.set('content-type', 'application/json');
  const signal = AbortSignal.timeout(body ? TIMEOUT_MS : READ_TIMEOUT_MS);
  const response = await fetch(path, { method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body), signal });
  const answer: unknown = await response.json();
  if (response.ok) return answer as T;
  throw new ApiError(response.status, (answer as { error: { message: string } }).error.message);
}

export function reasonOf(error: unknown): string {
  return error instanceof ApiError ? error.message : 'This replica does not answer.';
}
