import type { Partner } from '../../common/manifest.js';
import type { Behaviour, StubRules } from '../../proxy/config/stub-rules.js';

/** Key by key, the operation's rules come first, then the partner's, then those for all. */
export function behaviourOf(rules: StubRules, partner: string, operation: string): Behaviour {
  const ofPartner = rules.partners?.[partner];
  return { ...rules, ...ofPartner, ...ofPartner?.operations?.[operation] };
}

/** The keys that name no partner, operation or fault of these, and so would silently do nothing. */
export function strayRules(rules: StubRules, partners: Partner[]): string[] {
  const problems: string[] = [];
  const check = (key: string, named: object | undefined, known: { name: string }[]) => {
    const names = [...new Set(known.map(({ name }) => name))];
    const strays = Object.keys(named ?? {}).filter((name) => !names.includes(name));
    problems.push(...strays.map((name) => `${key}.${name}: there is only ${names.join(', ') || 'none'}`));
  };
  const operationsOf = (some: Partner[]) => some.flatMap(({ operations }) => operations);
  const faultsOf = (operations: Partner['operations']) => operations.flatMap(({ faults }) => faults);
  check('partners', rules.partners, partners);
  check('faults', rules.faults, faultsOf(operationsOf(partners)));
  for (const [partner, own] of Object.entries(rules.partners ?? {})) {
    const operations = operationsOf(partners.filter(({ name }) => name === partner));
    check(`partners.${partner}.operations`, own.operations, operations);
    check(`partners.${partner}.faults`, own.faults, faultsOf(operations));
    for (const [operation, { faults }] of Object.entries(own.operations ?? {})) {
      const declared = faultsOf(operations.filter(({ name }) => name === operation));
      check(`partners.${partner}.operations.${operation}.faults`, faults, declared);
    }
  }
  return problems;
}
