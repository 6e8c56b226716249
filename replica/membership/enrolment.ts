import { isDeepStrictEqual } from 'node:util';
import { FIRST_LEVEL, type Release } from '../../common/levels.js';
import { previewChange } from '../../coordinator/fold/changes.js';
import type { Addresses } from '../../coordinator/model.js';
import type { Settings } from '../../coordinator/settings.js';
import type { Throttle } from '../log/throttle.js';
import type { View } from '../view.js';

interface Deps {
  id: string;
  randomId: () => string;
  view: View;
  throttle: Throttle;
  addresses: Addresses;
  release: Release;
  founders: string[];
  settings: Settings;
}

/**
 * Gets this replica into the group: founds it, tells where it listens, and asks to become a voter once it has caught
 * up.
 */
export class Enrolment {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  review(isFitToVote: () => boolean): void {
    const { id, founders, settings, addresses, release, view, throttle, randomId } = this.#deps;
    const { state } = view;
    const member = state.member(id);
    if (state.group.nonce === '' && founders.includes(id)) {
      const level = release.maxLevel > FIRST_LEVEL ? release.maxLevel : undefined;
      const isUnfounded = () => view.state.group.nonce === '';
      throttle.append({ kind: 'found', nonce: randomId(), founders, settings, level }, isUnfounded);
    } else if (member && !isDeepStrictEqual({ ...member.addresses }, addresses)) {
      throttle.append({ kind: 'announce', ...addresses });
    } else if (member?.role === 'learner' && isFitToVote()) {
      const change = { kind: 'promoteMember', member: id } as const;
      if (!('refusal' in previewChange(state, change)))
        throttle.append({ kind: 'change', id: randomId(), actor: id, change });
    }
  }
}
