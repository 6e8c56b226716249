import { EXIT_FAULT, NOTE, type Mode } from '../../common/sites.js';
import type { XmlElement } from '../../common/xml/index.js';
import { expression, sequence } from '../bpel/statements.js';
import { bpel, sectionOf } from '../bpel/tree.js';
import { connectToSidecar, readContext } from './context.js';
import { NOTES, SIDECAR_ROLE } from './contracts.js';
import type { Rewrite } from './rewrite.js';
import { arrive, readRoute } from './saving/route.js';
import { assign, set } from './syntax.js';

/** A stepped process is started by a note, which stays open for the life of the run. Its answer is the end. */
export function frameStepped(rewrite: Rewrite, main: XmlElement, concurrent: boolean): Mode {
  const [partnerLink, variable] = [rewrite.nameFor('Start'), rewrite.nameFor('StartNote')];
  const port = rewrite.contracts.serveNotes();
  rewrite.provides.set(partnerLink, port);
  sectionOf(rewrite.root, 'partnerLinks').append(
    bpel('partnerLink', { name: partnerLink, partnerLinkType: NOTES, myRole: SIDECAR_ROLE }),
  );
  sectionOf(rewrite.root, 'variables').append(bpel('variable', { name: variable, messageType: NOTES }));
  connectToSidecar(rewrite);
  const start = { partnerLink, operation: NOTE.operation, variable };
  main.wrap(() =>
    sequence(
      bpel('receive', { ...start, createInstance: 'yes' }),
      assign(readContext(rewrite, variable), rewrite.saving && readRoute(rewrite)),
      concurrent ? monitored(rewrite, main) : main,
      bpel('reply', start),
    ),
  );
  return { kind: 'stepped', concurrent, service: port.service.local };
}

/**
 * Runs a monitor beside the process. ODE runs an instance until every thread waits and sends invokes only then, so what
 * the monitor reports after the sidecar releases its probe is the state between two such runs.
 */
function monitored(rewrite: Rewrite, main: XmlElement): XmlElement[] {
  const [live, locked, ended, report] = ['Live', 'Locked', 'Ended', 'Report'].map((each) => rewrite.variable(each));
  const initial = { LastSerial: '0', Live: "','", Locked: "''", Ended: "''", Report: "''" };
  const linkName = rewrite.nameFor('Monitored');
  const probe = rewrite.exchange({
    site: { kind: 'probe' },
    values: [`$${report}`, `$${locked}`],
    verdicts: [EXIT_FAULT],
  });
  const monitor = bpel(
    'while',
    {},
    bpel('sources', {}, bpel('source', { linkName })),
    expression('condition', `$${ended} = ''`),
    // The first probe leaves while other threads are starting, so it reports nothing.
    sequence(
      probe,
      assign(
        set(rewrite.variable('Report'), `$${live}`),
        set(rewrite.variable('Live'), "','"),
        rewrite.saving && arrive(rewrite),
      ),
    ),
  );
  const end = (): XmlElement => assign(set(rewrite.variable('Ended'), "'yes'"));
  // ODE never frees an invoke that was terminated, so a fault waits until the monitor has ended by itself.
  const afterMonitor = bpel('rethrow', {}, bpel('targets', {}, bpel('target', { linkName })));
  const handlers = bpel('faultHandlers', {}, bpel('catchAll', {}, sequence(end(), afterMonitor)));
  return [
    assign(Object.entries(initial).map(([purpose, value]) => set(rewrite.variable(purpose), value))),
    bpel(
      'flow',
      {},
      bpel('links', {}, bpel('link', { name: linkName })),
      monitor,
      bpel('scope', {}, handlers, sequence(main, end())),
    ),
  ];
}
