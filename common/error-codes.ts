/** Every code that an error of Lockstep can have. Scripts depend on them, so none is ever renamed. */
export type ErrorCode =
  UsageCode | MachineCode | MessageCode | RequestCode | AdminCode | EngineCode | StorageCode | LogCode;

/** What a command was given. */
type UsageCode =
  | 'bad-bundle'
  | 'bad-config'
  | 'bad-settings'
  | 'bad-size'
  | 'bad-state-folder'
  | 'cannot-read'
  | 'cannot-write'
  | 'no-sample'
  | 'no-such-replica'
  | 'not-a-unit'
  | 'other-kind'
  | 'state-not-empty'
  | 'twin-units'
  | 'unit-refused'
  | 'wrong-call';

/** Running things on this machine. */
type MachineCode =
  | 'already-running'
  | 'cache-busy'
  | 'cannot-listen'
  | 'child-failed'
  | 'compare-failed'
  | 'interrupted'
  | 'missing-tool'
  | 'no-group'
  | 'not-ready'
  | 'not-running'
  | 'port-taken'
  | 'tool-failed';

/** A message that cannot be read. */
type MessageCode =
  | 'bad-charset'
  | 'bad-message'
  | 'doctype'
  | 'incomplete-body'
  | 'malformed-compression'
  | 'malformed-multipart'
  | 'malformed-xml'
  | 'must-understand'
  | 'not-soap'
  | 'slow-body'
  | 'too-complex'
  | 'too-deep'
  | 'too-large'
  | 'unsupported-encoding'
  | 'version-mismatch'
  | 'xml-doctype'
  | 'xml-encoding'
  | 'xml-malformed'
  | 'xml-too-deep';

/** A client's request that is not taken, or not answered. */
type RequestCode =
  | 'address-not-allowed'
  | 'bad-addressing'
  | 'bad-correlation'
  | 'bad-id'
  | 'bad-sequence'
  | 'id-conflict'
  | 'method-not-allowed'
  | 'no-gateway'
  | 'no-instance'
  | 'no-majority'
  | 'no-reply'
  | 'not-found'
  | 'overloaded'
  | 'instance-full'
  | 'purged'
  | 'suspended'
  | 'timeout'
  | 'unavailable'
  | 'unknown-operation'
  | 'unknown-service'
  | 'wrong-message';

/** The admin API. */
type AdminCode =
  | 'bad-request'
  | 'forbidden'
  | 'internal'
  | 'level-too-low'
  | 'refused'
  | 'unauthorized'
  | 'unreachable'
  | 'unknown-version'
  | 'wrong-method';

/** The engine. */
type EngineCode = 'engine-down' | 'restart-failed' | 'unit-rejected';

/** What is stored. */
type StorageCode =
  | 'backup-cut-off'
  | 'backup-damaged'
  | 'bad-blob'
  | 'bad-saved-state'
  | 'damaged'
  | 'disk-full'
  | 'missing-key'
  | 'newer-format'
  | 'not-a-backup'
  | 'record-too-large'
  | 'store-damaged'
  | 'store-format'
  | 'store-in-use'
  | 'wrong-key';

/** The log. */
type LogCode =
  | 'log-diverged'
  | 'log-exists'
  | 'log-forbidden'
  | 'log-forged'
  | 'log-format'
  | 'log-lost'
  | 'log-replaced'
  | 'zookeeper-too-large'
  | 'zookeeper-unreachable'
  | `zookeeper-${ZooKeeperRefusal}`;

/** ZooKeeper's own reason, or its number for one that Lockstep does not expect. */
export type ZooKeeperRefusal =
  'bad-version' | 'no-auth' | 'no-node' | 'node-exists' | 'not-empty' | 'quota-exceeded' | `error${number}`;

/** A code that another process of Lockstep sent. One from a later release is passed on as it is. */
export function relayedCode(code: string): ErrorCode {
  return code as ErrorCode;
}
