import type { Invoke } from './invoke.js';
import type { Route } from './output-proxy.js';

const PATIENCE_MS = 500;
/** Failures that reach one instance together spin on ODE's lock, so many are spread out. */
const AT_ONCE = 16;
const GAP_MS = 50;

/**
 * Frees the instance of a run that is over, by failing whatever it sends.
 *
 * A thread whose invoke failed asks for a verdict, and exits when that fails too. The first to exit terminates the others,
 * and ODE never frees an invoke that it terminated. So the questions are held until every thread has got that far.
 */
export function drain(route: Route, held: Invoke[]): void {
  const unfailed = held.slice(AT_ONCE);
  for (const invoke of held.slice(0, AT_ONCE)) invoke.fail();
  if (held.length <= 1) return route.close();
  const questions: Invoke[] = [];
  const finish = (): void => {
    clearTimeout(timer);
    route.close();
    failGradually([...questions, ...unfailed]);
  };
  const timer = setTimeout(finish, PATIENCE_MS).unref();
  route.redirect((question) => {
    if (questions.push(question) === held.length) return finish();
    if (unfailed.length > 0) timer.refresh();
    unfailed.pop()?.fail();
  });
}

export function failGradually(invokes: Invoke[]): void {
  for (const invoke of invokes.slice(0, AT_ONCE)) invoke.fail();
  if (invokes.length > AT_ONCE) setTimeout(failGradually, GAP_MS, invokes.slice(AT_ONCE)).unref();
}
