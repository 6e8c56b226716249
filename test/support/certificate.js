import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from './scratch.js';

/** `{ cert, key }` in PEM. */
export function selfSignedCertificate(name = 'peer') {
  const cwd = scratchFolder('tls');
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert';
  execFileSync('openssl', [...request.split(' '), '-subj', `/CN=${name}`], { cwd, stdio: 'ignore' });
  return { cert: readFileSync(join(cwd, 'cert'), 'utf8'), key: readFileSync(join(cwd, 'key'), 'utf8') };
}
