import { isDeepStrictEqual } from 'node:util';
import { FIRST_LEVEL, type Release } from '../../common/levels.js';
import type { Entry } from '../../coordinator/entries.js';
import { planChange } from '../../coordinator/fold/changes.js';
import type { Addresses } from '../../coordinator/model.js';
import type { Settings } from '../../coordinator/settings.js';
import type { Appender } from '../log/appender.js';
import type { Context } from '../context.js';

const REPEAT_MS = 2000;

export interface Identity {
  addresses: Addresses;
  release: Release;
  /** Used only when the log is empty. */
  founders: string[];
  settings: Settings;
}

/** Gets this replica into the group: founds it, tells where it listens, and asks for a vote once it has caught up. */
export class Enrolment {
  private readonly writtenAt = new Map<Entry['kind'], number>();

  constructor(
    private readonly context: Context,
    private readonly appender: Appender,
    private readonly identity: Identity,
  ) {}

  /** Called only while the state is current. */
  review(isFitToVote: () => boolean): void {
    const { state, id } = this.context;
    const { founders, settings, addresses, release } = this.identity;
    const member = state.member(id);
    if (state.group.nonce === '' && founders.includes(id)) {
      const level = release.maxLevel > FIRST_LEVEL ? release.maxLevel : undefined;
      const isUnfounded = () => this.context.state.group.nonce === '';
      this.write({ kind: 'found', nonce: this.context.randomId(), founders, settings, level }, isUnfounded);
    } else if (member && !isDeepStrictEqual({ ...member.addresses }, addresses)) this.announce();
    else if (member?.role === 'learner' && isFitToVote()) {
      const change = { kind: 'promoteMember', member: id } as const;
      if (!('refusal' in planChange(state, change)))
        this.write({ kind: 'change', id: this.context.randomId(), actor: id, change });
    }
  }

  /** Also the way for a replica that needs a snapshot, and so knows no peer, to have them dial it. */
  announce(): void {
    this.write({ kind: 'announce', ...this.identity.addresses });
  }

  private write(entry: Entry, isNeeded = () => true): void {
    const { clock } = this.context;
    const at = clock.elapsed();
    if (at - (this.writtenAt.get(entry.kind) ?? -Infinity) < REPEAT_MS) return;
    this.writtenAt.set(entry.kind, at);
    this.context.spawn(
      this.appender.append(entry, { wanted: () => this.writtenAt.get(entry.kind) === at && isNeeded() }),
    );
  }
}
