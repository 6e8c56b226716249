import type { SidecarConfig } from '../config-schema.js';
import type { FileRules } from '../output/credentials/files.js';
import { isMapping } from './document.js';
import { listensOnLoopback } from './listeners.js';
import { linesOf } from './secret.js';

const SECRET_KEY = /^(auth|groupKey|secret|token)$/;
/** The file of group keys may have some. */
const COMMENT = /^#(\s|$)/;

/** Which files this sidecar lets the live settings name. Only one that is all on loopback needs no `credentialsDir`. */
export function fileRulesOf(config: SidecarConfig): FileRules {
  const isLocal = [config.gateway, config.admin, config.peer].every(listensOnLoopback);
  const values = valuesIn({ ...config, settings: undefined, stubPartners: undefined, labels: undefined });
  return {
    folder: config.credentialsDir ?? (isLocal ? undefined : false),
    ownPaths: [config.dataDir, ...values.filter(([key]) => key.endsWith('File')).map(([, path]) => path)],
    ownSecrets: values
      .filter(([key]) => SECRET_KEY.test(key))
      .flatMap(([, secret]) => linesOf(secret))
      .filter((line) => !COMMENT.test(line)),
  };
}

/** Each text at any depth, with its key. */
function valuesIn(mapping: object): [string, string][] {
  return Object.entries(mapping).flatMap(([key, value]): [string, string][] => {
    if (typeof value === 'string') return [[key, value]];
    return isMapping(value) ? valuesIn(value) : [];
  });
}
