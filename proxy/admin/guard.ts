import type { IncomingHttpHeaders } from 'node:http';
import { LockstepError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { SidecarConfig } from '../config-schema.js';
import { isLoopback, listensOnLoopback } from '../config/listeners.js';
import { splitAddress } from '../listen.js';
import { covers, rolesFrom } from './roles.js';
import type { Route } from './routes.js';
import { Tokens, type Holder } from './tokens.js';

/** Decides who may use the admin port. Its methods throw `forbidden` or `unauthorized`. */
export class Guard {
  readonly #config: SidecarConfig['admin'];
  readonly #onLoopback: boolean;
  readonly #tokens: Tokens;

  constructor(config: SidecarConfig['admin'], logger: Logger) {
    this.#tokens = new Tokens(config, logger);
    this.#config = config;
    this.#onLoopback = listensOnLoopback(config);
  }

  /** Keeps out the pages of other sites, which the operator's browser would otherwise let reach a loopback port. */
  checkOrigin({ host = '', origin }: IncomingHttpHeaders): void {
    if (this.#onLoopback && !this.#isOwnName(host)) {
      // Beyond loopback everything but the probes needs the token, so a rebound name gains nothing there.
      throw new LockstepError('forbidden', 'The Host header names neither loopback nor admin.advertise.');
    }
    if (origin !== undefined && URL.parse(origin)?.host !== host) {
      throw new LockstepError('forbidden', 'A page of another origin may not use the admin API.');
    }
  }

  /** Returns the holder of the request's token. Nothing means that the route needs no token, and got no valid one. */
  checkAccess({ access, isOpenOnLoopback }: Route, { authorization = '' }: IncomingHttpHeaders): Holder | undefined {
    if (access === 'open') return undefined;
    const given = /^Bearer +(.+)$/i.exec(authorization)?.[1];
    const holder = given === undefined ? undefined : this.#tokens.holderOf(given);
    if (holder) {
      if (covers(holder.role, access)) return holder;
      const needed = rolesFrom(access).join(' or ');
      throw new LockstepError(
        'forbidden',
        `The token ${holder.name} has the role ${holder.role}. This needs ${needed}.`,
      );
    }
    if (isOpenOnLoopback && this.#onLoopback) return undefined;
    if (this.#tokens.isEmpty) {
      throw new LockstepError('forbidden', 'This needs the admin token, and this sidecar has none. Set admin.token.');
    }
    throw new LockstepError('unauthorized', given ? 'The admin token is wrong.' : 'This needs the admin token.');
  }

  #isOwnName(hostHeader: string): boolean {
    const name = URL.parse(`http://${hostHeader}`)?.hostname.replace(/^\[|\]$/g, '') ?? '';
    const { advertise } = this.#config;
    return isLoopback(name) || (advertise !== undefined && name === splitAddress(advertise).host.toLowerCase());
  }
}
