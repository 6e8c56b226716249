import type { Invoke } from './invoke.js';
import type { Route } from './output-proxy.js';

const PATIENCE_MS = 500;

/**
 * Frees the instance of a run that is over, by failing whatever it sends.
 *
 * A thread whose invoke failed asks for a verdict, and exits when that fails too. The first to exit terminates the others,
 * and ODE never frees an invoke that it terminated. So the questions are held until every thread has got that far.
 */
export function drain(route: Route, held: Invoke[]): void {
  for (const invoke of held) invoke.fail();
  if (held.length <= 1) return route.close();
  const questions: Invoke[] = [];
  const finish = (): void => {
    clearTimeout(timer);
    route.close();
    for (const question of questions) question.fail();
  };
  const timer = setTimeout(finish, PATIENCE_MS).unref();
  route.redirect((question) => {
    if (questions.push(question) === held.length) finish();
  });
}
