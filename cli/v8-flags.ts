import { setFlagsFromString } from 'node:v8';

/** Suits V8 to a sidecar. It must run before the sidecar's code is loaded. */
export function tuneForSidecar(): void {
  // On a large machine V8 would let the heap grow to four times what is live before it collects.
  setFlagsFromString('--heap-growing-percent=40');
  // A full collection would drop the shapes of short-lived objects, and with them the optimised code of a request's path.
  setFlagsFromString('--retain-maps-for-n-gc=100');
  // Most of that path runs once or twice a request, and would be optimised only after many thousands. Later V8s lack the flag.
  if (process.versions.v8.startsWith('11.3.')) setFlagsFromString('--interrupt-budget=20000');
}
