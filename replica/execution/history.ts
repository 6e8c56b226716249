import type { Body } from '../../coordinator/messages.js';
import type { Instance } from '../../coordinator/model.js';
import type { StateView } from '../../coordinator/state.js';
import { numberKey } from '../../coordinator/tables.js';
import type { History, OpenInstance } from '../ports/history.js';

const NO_PROGRESS = { requests: 0, agreedUpTo: 0, cutAt: 0 };

interface Source {
  readonly state: StateView;
  load(body: Body): Promise<Buffer>;
}

/** An engine is made before its replica, so the replica is asked for at each use. */
export function historyOf(replica: () => Source): History {
  return {
    limits: () => replica().state.group.settings,
    progress() {
      const { service = NO_PROGRESS, nextInstance } = replica().state.group;
      return { ...service, nextInstance };
    },
    row: (instance) => replica().state.tables.history.get(numberKey(instance)),
    open(number) {
      const instance = replica().state.instances.get(number);
      return instance && describe(instance);
    },
    allOpen: () => [...replica().state.instances.values()].map(describe),
    load: (body) => replica().load(body),
  };
}

function describe({ number, resumes, setAside }: Instance): OpenInstance {
  return { number, resumes, isSetAside: setAside !== undefined };
}
