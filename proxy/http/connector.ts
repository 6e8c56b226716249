import { buildConnector } from 'undici';
import { pemOf, type Pem, type RunningTls } from '../config/tls.js';

/** Makes each connection with the certificates of that moment. */
export function connectorFor(tls: RunningTls | undefined, timeout?: number): buildConnector.connector {
  let built: { pem?: Pem; connect: buildConnector.connector } | undefined;
  return (target, callback) => {
    const pem = tls && pemOf(tls);
    if (!built || built.pem !== pem) built = { pem, connect: buildConnector({ ...pem, timeout, allowH2: false }) };
    built.connect(target, callback);
  };
}
