import { randomUUID } from 'node:crypto';
import type { Server, Socket } from 'node:net';
import { invariant, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Network, NetworkListener } from '../../replica/ports/network.js';
import type { SidecarConfig } from '../config-schema.js';
import { configuredSecret, type Secret } from '../config/secret.js';
import { bind } from '../listen.js';
import type { Identity } from './handshake.js';
import { Link, MAX_MESSAGE_BYTES, type LinkEvents } from './link.js';
import { parsePeerSecrets } from './secrets.js';
import { createPeerServer, dial } from './transport.js';

const REDIAL_MS = 200;
const MAX_UNPROVEN_LINKS = 64;
const WARN_EVERY_MS = 10_000;

export interface NetworkOptions {
  group: string;
  id: string;
  config: SidecarConfig['peer'];
}

interface Peer {
  startId: string;
  /** Two sidecars that dial each other at once keep both links, so neither has to choose. The first is sent on. */
  links: Link[];
  /** Keeps messages in order when the peer moves from one link to another. */
  lastSerial: number;
}

export function createNetwork(options: NetworkOptions, logger: Logger): Network {
  return new PeerNetwork(options, logger);
}

class PeerNetwork implements Network {
  readonly #options: NetworkOptions;
  readonly #logger: Logger;
  readonly #self: Identity;
  readonly #secrets: Secret<string[]>;
  /** How often each peer has been dialled since it was last linked. */
  readonly #tries = new Map<string, number>();
  readonly #peers = new Map<string, Peer>();
  /** Links still in their handshake: those that were dialled, by peer, and those that came in, oldest first. */
  readonly #dialling = new Map<string, Link>();
  readonly #arriving = new Set<Link>();
  readonly #events: LinkEvents = {
    proven: (link, peer) => this.#adopt(link, peer),
    message: (peer, serial, message) => this.#deliver(peer, serial, message),
    closed: (link, reason) => this.#forget(link, reason),
  };
  #addresses = new Map<string, string>();
  #listener?: NetworkListener;
  #server?: Server;
  #redialler?: NodeJS.Timeout;
  #serial = 0;
  #warnAt = 0;

  constructor(options: NetworkOptions, logger: Logger) {
    this.#options = options;
    this.#logger = logger;
    this.#self = { group: options.group, id: options.id, startId: randomUUID() };
    this.#secrets = configuredSecret(options.config.secret, options.config.secretFile, parsePeerSecrets, logger);
  }

  async listen(listener: NetworkListener): Promise<void> {
    const { tls, listen } = this.#options.config;
    this.#server = createPeerServer(tls, this.#accept.bind(this), (reason) => this.#warnOfStranger({ reason }));
    this.#listener = listener;
    await bind(this.#server, listen, 'peer port');
    this.#server.on('error', (error) => this.#warnOfStranger({ reason: error.message }));
    if (!this.#listener) return;
    this.#redialler = setInterval(() => this.#dialMissing(), REDIAL_MS);
    this.#dialMissing();
  }

  setPeers(addresses: Map<string, string>): void {
    const earlier = this.#addresses;
    this.#addresses = new Map(addresses);
    for (const [id, link] of this.#dialling)
      if (addresses.get(id) !== earlier.get(id)) link.close('its address changed');
    for (const id of this.#tries.keys()) if (!addresses.has(id)) this.#tries.delete(id);
    if (this.#redialler) this.#dialMissing();
  }

  send(to: string, message: Buffer): void {
    invariant(message.length <= MAX_MESSAGE_BYTES, 'a peer message fits in one frame');
    this.#peers.get(to)?.links[0]?.send({ kind: 'message', serial: ++this.#serial, payload: message });
  }

  async close(): Promise<void> {
    const server = this.#server;
    clearInterval(this.#redialler);
    this.#listener = this.#redialler = this.#server = undefined;
    const proven = [...this.#peers.values()].flatMap((peer) => peer.links);
    for (const link of [...proven, ...this.#dialling.values(), ...this.#arriving])
      link.close('this sidecar is stopping');
    if (server) await new Promise((resolve) => server.close(resolve));
  }

  #dialMissing(): void {
    const { tls } = this.#options.config;
    for (const [id, address] of this.#addresses) {
      if (id === this.#self.id || this.#peers.has(id) || this.#dialling.has(id)) continue;
      const turn = this.#tries.get(id) ?? 0;
      this.#tries.set(id, turn + 1);
      try {
        const options = { self: this.#self, secrets: this.#secrets, turn, dialled: id };
        this.#dialling.set(id, new Link(dial(address, tls), options, this.#events));
      } catch (error) {
        this.#warnOfStranger({ peer: id, reason: messageOf(error) });
      }
    }
  }

  #accept(socket: Socket): void {
    if (!this.#listener) return void socket.destroy();
    const [oldest] = this.#arriving;
    if (this.#arriving.size >= MAX_UNPROVEN_LINKS) oldest?.close('too many others wait for a handshake');
    this.#arriving.add(new Link(socket, { self: this.#self, secrets: this.#secrets }, this.#events));
  }

  #adopt(link: Link, { id, startId }: Identity): void {
    this.#arriving.delete(link);
    this.#tries.delete(id);
    if (this.#dialling.get(id) === link) this.#dialling.delete(id);
    const known = this.#peers.get(id);
    if (known?.startId === startId) return void known.links.push(link);
    for (const stale of known?.links.toReversed() ?? []) stale.close('it has restarted');
    this.#peers.set(id, { startId, links: [link], lastSerial: 0 });
    this.#logger.info({ peer: id }, 'linked to a peer');
    this.#listener?.linked(id);
  }

  #deliver({ id }: Identity, serial: number, message: Buffer): void {
    const peer = this.#peers.get(id);
    if (!peer || serial <= peer.lastSerial) return;
    peer.lastSerial = serial;
    this.#listener?.message(id, message);
  }

  #forget(link: Link, reason: string): void {
    if (!link.peer) return this.#forgetUnproven(link, reason);
    const { id } = link.peer;
    const peer = this.#peers.get(id);
    if (!peer) return;
    const wasSentOn = peer.links[0] === link;
    peer.links = peer.links.filter((other) => other !== link);
    if (peer.links.length === 0) {
      this.#peers.delete(id);
      this.#logger.info({ peer: id, reason }, 'lost the link to a peer');
    }
    if (!wasSentOn) return;
    // Messages may have been lost with it, which the listener must learn even when another link takes over.
    this.#listener?.unlinked(id);
    if (peer.links.length > 0) this.#listener?.linked(id);
  }

  #forgetUnproven(link: Link, reason: string): void {
    if (this.#arriving.delete(link)) this.#warnOfStranger({ from: link.remoteAddress, reason });
    for (const [id, dialled] of this.#dialling) {
      if (dialled !== link) continue;
      this.#dialling.delete(id);
      if (!reason.includes('ECONNREFUSED')) this.#warnOfStranger({ peer: id, reason });
    }
  }

  #warnOfStranger(fields: object): void {
    if (!this.#listener || performance.now() < this.#warnAt) return;
    this.#warnAt = performance.now() + WARN_EVERY_MS;
    this.#logger.warn(fields, 'a peer connection failed before both sides were proven');
  }
}
