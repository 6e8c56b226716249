import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { LockstepError } from '../../common/errors.js';
import type { SidecarConfig } from '../config-schema.js';
import { isLoopback, listensOnLoopback } from '../config/listeners.js';
import { splitAddress } from '../listen.js';
import type { Route } from './routes.js';

/** Decides who may use the admin port. Its methods throw `forbidden` or `unauthorized`. */
export class Guard {
  readonly #config: SidecarConfig['admin'];
  readonly #onLoopback: boolean;

  constructor(config: SidecarConfig['admin']) {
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

  checkAccess(access: Route['access'], { authorization = '' }: IncomingHttpHeaders): void {
    if (access === 'open' || (access === 'local' && this.#onLoopback)) return;
    const { token } = this.#config;
    if (token === undefined) {
      throw new LockstepError('forbidden', 'This needs the admin token, and this sidecar has none. Set admin.token.');
    }
    const given = /^Bearer +(.+)$/i.exec(authorization)?.[1];
    if (given === undefined) throw new LockstepError('unauthorized', 'This needs the admin token.');
    if (!timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', token, 'buffer'))) {
      throw new LockstepError('unauthorized', 'The admin token is wrong.');
    }
  }

  #isOwnName(hostHeader: string): boolean {
    const name = URL.parse(`http://${hostHeader}`)?.hostname.replace(/^\[|\]$/g, '') ?? '';
    const { advertise } = this.#config;
    return isLoopback(name) || (advertise !== undefined && name === splitAddress(advertise).host.toLowerCase());
  }
}
