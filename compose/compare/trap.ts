/** The servers on loopback at which every call of both sides ends, whatever its address. */
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect, createServer as createSocketServer, type Server, type Socket } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { TLSSocket } from 'node:tls';
import { messageOf } from '../../common/errors.js';
import { endToEnd } from '../../common/http/headers.js';
import type { HttpMessage, Reply } from '../../common/http/messages.js';
import { faultReply } from '../../common/soap/index.js';
import { bind } from '../../proxy/listen.js';
import { javaProgram } from '../java.js';
import { LOOPBACK } from '../ports.js';
import { withoutRelay } from '../stubs/relay.js';
import { runTool } from '../tool.js';
import type { BySide, Side } from './sides.js';

/** The key lives for one run, and guards nothing. */
const KEY_PASSWORD = 'lockstep';
/** ODE's HTTP binding gives its client the whole URL as the path, and for a proxy the client puts the origin before it. */
const DOUBLED_ORIGIN = /^https?:\/\/[^/]*\/(?=https?:\/\/)/i;
const SOCKS_NO_AUTHENTICATION = Buffer.from([5, 0]);
const socksAnswer = (code: number) => Buffer.from([5, code, 0, 1, 0, 0, 0, 0, 0, 0]);
const [SOCKS_GRANTED, SOCKS_FORBIDDEN] = [socksAnswer(0), socksAnswer(2)];

export interface TrappedCall extends HttpMessage {
  method: string;
  address: string;
}

export interface TrapOptions {
  folder: string;
  ports: BySide<number> & { socks: number };
  answer(side: Side, call: TrappedCall): Promise<Reply>;
  /** Told why a call could not be answered. Its sender gets a fault. */
  failed(why: string): void;
  /** Told when plain ODE tries to connect in another way than through its HTTP proxy. */
  blocked(): void;
}

/**
 * The group's sidecars relay their calls here. Plain ODE is held by Java's own settings, which beat every `.endpoint`
 * file: this is its HTTP proxy, which ends https tunnels itself, and its SOCKS proxy, which lets a socket reach that
 * HTTP proxy and nothing else. A hosts file keeps it from asking a name server.
 */
export class Trap {
  readonly #options: TrapOptions;
  readonly #keyFile: string;
  readonly #hostsFile: string;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();

  constructor(options: TrapOptions) {
    this.#options = options;
    this.#keyFile = join(options.folder, 'stubs.p12');
    this.#hostsFile = join(options.folder, 'hosts');
  }

  get javaProperties(): Record<string, string | number> {
    const { ode, socks } = this.#options.ports;
    return {
      ...{ 'http.proxyHost': LOOPBACK, 'http.proxyPort': ode, 'https.proxyHost': LOOPBACK, 'https.proxyPort': ode },
      ...{ 'ftp.proxyHost': LOOPBACK, 'ftp.proxyPort': ode },
      ...{ socksProxyHost: LOOPBACK, socksProxyPort: socks, socksProxyVersion: 5 },
      // Unless these are empty, Java connects to loopback addresses directly.
      ...{ 'http.nonProxyHosts': '', 'ftp.nonProxyHosts': '', socksNonProxyHosts: '' },
      'jdk.net.hosts.file': this.#hostsFile,
      'javax.net.ssl.trustStore': this.#keyFile,
      'javax.net.ssl.trustStoreType': 'PKCS12',
      'javax.net.ssl.trustStorePassword': KEY_PASSWORD,
    };
  }

  /** ODE's HTTP binding fails on a proxy that Java names and no `.endpoint` file does. */
  get endpointFile(): string {
    return `http.proxy.host=${LOOPBACK}\nhttp.proxy.port=${this.#options.ports.ode}\n`;
  }

  /** The caller closes it, even when this fails. */
  async open(signal: AbortSignal): Promise<void> {
    const { ports } = this.#options;
    writeFileSync(this.#hostsFile, `${LOOPBACK} localhost ${hostname()}\n`);
    const handler = (side: Side) => (request: IncomingMessage, response: ServerResponse) =>
      void this.#serve(side, request, response);
    const key = { pfx: await this.#makeKey(signal), passphrase: KEY_PASSWORD };
    const tunnelEnd = createSecureServer({ ...key, keepAliveTimeout: 0 }, handler('ode'));
    const proxy = createServer({ keepAliveTimeout: 0 }, handler('ode')).on('connect', (_request, socket) => {
      socket.write('HTTP/1.1 200 Connection established\r\n\r\n');
      tunnelEnd.emit('connection', socket);
    });
    await this.#listen(proxy, ports.ode);
    await this.#listen(createServer(handler('lockstep')), ports.lockstep);
    await this.#listen(
      createSocketServer({ noDelay: true }, (socket) => this.#serveSocks(socket)),
      ports.socks,
    );
  }

  close(): void {
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  /** ODE's HTTP client checks who signed a certificate, but not whom it names, so one serves for every host. */
  async #makeKey(signal: AbortSignal): Promise<Buffer> {
    const keytool = ['sun.security.tools.keytool.Main', '-genkeypair', '-keyalg', 'EC', '-dname', 'CN=stub'];
    const store = ['-storetype', 'PKCS12', '-keystore', this.#keyFile, '-storepass', KEY_PASSWORD];
    await runTool({ program: javaProgram(), missing: 'Java was not found.' }, [...keytool, ...store], { signal });
    return readFileSync(this.#keyFile);
  }

  #listen(server: Server, port: number): Promise<void> {
    this.#servers.push(server);
    server.on('connection', (socket) => {
      this.#sockets.add(socket);
      socket.on('error', () => socket.destroy()).on('close', () => this.#sockets.delete(socket));
    });
    return bind(server, `${LOOPBACK}:${port}`, 'stub partners');
  }

  async #serve(side: Side, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { url = '', method = '', headers } = request;
    const origin = `${request.socket instanceof TLSSocket ? 'https' : 'http'}://${headers.host}`;
    const address = withoutRelay(url.startsWith('/') ? origin + url : url).replace(DOUBLED_ORIGIN, '');
    const reply = await buffer(request)
      .then((body) => this.#options.answer(side, { method, address, headers: endToEnd(headers), body }))
      .catch((error: unknown) => {
        this.#options.failed(messageOf(error));
        return faultReply({ code: 'Server', reason: messageOf(error) });
      });
    response.writeHead(reply.status, { ...reply.headers, 'content-length': reply.body.length }).end(reply.body);
  }

  #serveSocks(socket: Socket): void {
    const port = this.#options.ports.ode;
    const toProxy = Buffer.from([5, 1, 0, 1, ...LOOPBACK.split('.').map(Number), port >> 8, port & 0xff]);
    socket.once('data', () => {
      socket.write(SOCKS_NO_AUTHENTICATION);
      socket.once('data', (wish) => {
        if (!wish.equals(toProxy)) {
          this.#options.blocked();
          return void socket.end(SOCKS_FORBIDDEN);
        }
        socket.write(SOCKS_GRANTED);
        const proxy = connect({ host: LOOPBACK, port, noDelay: true }).on('error', () => socket.destroy());
        socket.pipe(proxy).pipe(socket);
      });
    });
  }
}
