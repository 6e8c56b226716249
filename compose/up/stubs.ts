import { LockstepError } from '../../common/errors.js';
import type { Bundle } from '../../common/manifest.js';
import { invalid, validated } from '../../common/problems.js';
import { BAD_CONFIG, readMapping } from '../../proxy/config/document.js';
import { stubRules, type StubRules } from '../../proxy/config/stub-rules.js';
import { strayRules } from '../stubs/rules.js';
import type { Plan } from './state-folder.js';

export function readStubRules(file: string): StubRules {
  return validated(stubRules, readMapping(file), BAD_CONFIG, file);
}

export function requireRulesFit(rules: StubRules | undefined, bundles: Bundle[]): void {
  const partners = bundles.flatMap(({ manifest }) => manifest.partners);
  const problems = rules && bundles.length > 0 ? strayRules(rules, partners) : [];
  if (problems.length > 0) throw invalid(BAD_CONFIG, 'The file of stub rules', problems);
}

/** Rehearsed instances must never go on against real partners, nor real ones against stubs. */
export function resumedStubs(stored: Plan, wished: StubRules | undefined, say: (line: string) => void) {
  const held = stored.kind === 'group' ? stored.stubs : undefined;
  if (wished && !held) {
    throw new LockstepError(
      'other-kind',
      'The state folder holds a group that calls real partners. Use another --state folder for --stub-partners.',
    );
  }
  if (held && !wished) say('It began with stub partners, and keeps them.');
  return held && { stubs: wished ?? held };
}
