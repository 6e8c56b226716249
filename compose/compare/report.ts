import type { Mask } from './messages.js';
import { nameOf, type Comparison, type Step, type UnitComparison } from './model.js';
import type { ComparedUnit } from './unit.js';
import { isAnswered, judge } from './verdict.js';

export function reportOn(units: ComparedUnit[], steps: Step[], mask: Mask): Comparison {
  const provided = units.flatMap(({ targets }) => targets.map(({ service }) => service.qualifiedName));
  const compared = units.map((unit): UnitComparison => {
    const own = steps.filter(({ request }) => request.unit === unit);
    const findings = own.flatMap((step) => judge(step, mask));
    const differences = findings.filter((each) => !('because' in each));
    const isDifferent = differences.length > 0 || Object.keys(unit.refusals).length === 1;
    return {
      path: unit.path,
      verdict: isDifferent ? 'different' : own.length > 0 ? 'same' : 'notCompared',
      refusals: unit.refusals,
      requests: own.length,
      calls: own.flatMap(({ calls }) => calls.ode).length,
      differences,
      allowed: findings.filter((each) => 'because' in each),
      hints: differences.length > 0 ? hintsFor(unit) : [],
      notExercised: unit.runsOnBoth ? [...leftOut(unit, steps, provided), ...unit.notExercised] : [],
    };
  });
  return { ok: compared.every(({ verdict }) => verdict !== 'different'), units: compared };
}

function hintsFor({ hasParallelWork, hasTimers, readsClock, readsInstanceId }: ComparedUnit): string[] {
  return [
    hasParallelWork && 'It has parallel branches or processes, which ODE runs in any order.',
    hasTimers && 'It has timers, which may fire before a request on one side and after it on the other.',
    readsClock && 'It reads the clock. Only whole times that lie close together are allowed for.',
    readsInstanceId && 'It reads its instance id, which each side makes up.',
  ].filter((hint) => hint !== false);
}

function leftOut(unit: ComparedUnit, steps: Step[], provided: string[]): string[] {
  const sent = new Set(steps.map(({ request }) => nameOf(request)));
  const called = new Set(steps.flatMap(({ calls }) => calls.ode.map(({ to }) => `${to?.partner}/${to?.operation}`)));
  const unsent = unit.targets
    .filter(({ operation }) => unit.received.has(operation.name))
    .map(nameOf)
    .filter((name) => !sent.has(name));
  const uncalled = (unit.bundle?.manifest.partners ?? [])
    .filter(({ qualifiedName }) => !provided.includes(qualifiedName))
    .flatMap((partner) =>
      partner.operations.filter(({ name }) => unit.invoked.has(name)).map(({ name }) => `${partner.name}/${name}`),
    )
    .filter((name) => !called.has(name));
  const own = steps.filter(({ request }) => request.unit === unit);
  const unanswered = own.filter(({ replies }) => !isAnswered(replies.ode) && !isAnswered(replies.lockstep));
  const isEngineFault = ({ status, body }: { status: number; body: string }) =>
    status === 500 && !/<detail[^>]*>\s*<(?!\/|Exception)/.test(body);
  const faulted = own.filter(({ replies: { ode } }) => ode && isAnswered(ode) && isEngineFault(ode));
  return [
    ...(unsent.length > 0 ? [`No request was sent to ${unsent.join(', ')}.`] : []),
    ...(uncalled.length > 0 ? [`No call was made to ${uncalled.join(', ')}.`] : []),
    ...unanswered.map(({ request }) => `The reply to ${request.label}, which neither process gave.`),
    ...faulted.map(({ request }) => `The ordinary reply to ${request.label}, since the process failed on ODE.`),
  ];
}
