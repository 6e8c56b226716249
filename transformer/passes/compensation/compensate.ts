import type { XmlElement } from '../../../common/xml/index.js';
import { copy, expression, fromVariable, sequence, toVariable } from '../../bpel/statements.js';
import { bpel, isBpel, wrapActivity } from '../../bpel/tree.js';
import { instantiate, uncover, type Handler } from './handler.js';
import { elementVariable, openList, type NameSource } from './records.js';

/** The handlers of a scope's children, and the variable that lists those that have completed. */
export interface Children {
  list: string;
  handlers: Handler[];
}

/** Replaces a `compensate` or `compensateScope` with a loop that takes records off the list, newest first. */
export function expandCompensate(activity: XmlElement, children: Children | undefined, freshName: NameSource): void {
  const chosen = (children?.handlers ?? []).flatMap((handler) => {
    if (isBpel(activity, 'compensate')) return [handler];
    const { target } = handler;
    const isNamed = target && target.name === (activity.attribute('target') ?? activity.attribute('scope'));
    return isNamed ? [{ ...handler, kinds: [target.kind] }] : [];
  });
  for (const handler of chosen) uncover(handler, activity, freshName);
  wrapActivity(activity, () =>
    children && chosen.length > 0 ? loop(children.list, chosen, freshName) : bpel('empty'),
  );
}

function loop(list: string, handlers: Handler[], freshName: NameSource): XmlElement {
  const [record, done] = [freshName('record-'), freshName('done-')];
  const pending = `$${list}/*[${isAnyOf(
    handlers.flatMap(({ kinds }) => kinds),
    '.',
  )}]`;
  const opening = openList(list, freshName);
  // A record is struck off before its handler runs, so that nothing compensates it twice.
  const take = bpel(
    'assign',
    {},
    copy(`${pending}[last()]`, toVariable(record), { keepSrcElementName: 'yes' }),
    copy(fromVariable(done), `${pending}[last()]`, { keepSrcElementName: 'yes' }),
  );
  const dispatch = handlers.map((handler) =>
    bpel('if', {}, expression('condition', isAnyOf(handler.kinds, `$${record}`)), instantiate(handler, record)),
  );
  return bpel(
    'scope',
    {},
    bpel('variables', {}, opening.variables, elementVariable(record), elementVariable(done)),
    sequence(
      bpel('assign', {}, opening.copies, copy("''", toVariable(done))),
      bpel('while', {}, expression('condition', pending), sequence(take, dispatch)),
    ),
  );
}

function isAnyOf(kinds: string[], record: string): string {
  return kinds.map((kind) => `local-name(${record}) = '${kind}'`).join(' or ');
}
