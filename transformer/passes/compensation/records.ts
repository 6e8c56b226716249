import { declarePrefix, type XmlElement } from '../../../common/xml/index.js';
import { declaredName, holdsText, typeOf } from '../../bpel/declarations.js';
import { copy, expression, fromVariable, IF_SET, toVariable, wholeVariable } from '../../bpel/statements.js';
import { bpel } from '../../bpel/tree.js';
import { ODE_EXTENSION, XPATH_2 } from '../../namespaces.js';

/*
 * A scope lists its completed children in an element variable, one record each, oldest first. A record is named for its
 * scope, and holds an element `v0`, `v1`… for each variable of the snapshot that had a value. A tree lies inside
 * its element, whole, and so comes back with its own name and declarations.
 *
 * Nothing here is built from a literal, whose namespace declarations would leak into the values that pass through.
 */

export type NameSource = (stem: string) => string;

/** Statements, with the variables that they work in. */
export interface Fragment {
  variables: XmlElement[];
  copies: XmlElement[];
}

export function elementVariable(name: string, element = name): XmlElement {
  return bpel('variable', { name, element: { namespace: '', local: element } });
}

/** Gives a list a value if it has none. No scope does that as it starts, since nothing may precede a start activity. */
export function openList(list: string, freshName: NameSource): Fragment {
  const scratch = freshName('scratch-');
  return {
    variables: [elementVariable(scratch)],
    copies: [
      copy("''", toVariable(scratch)),
      copy(fromVariable(list), toVariable(scratch), IF_SET),
      copy(fromVariable(scratch), toVariable(list)),
    ],
  };
}

/** Adds to a list a record with the present values of some variables. */
export function appendRecord(list: string, kind: string, snapshot: XmlElement[], freshName: NameSource): Fragment {
  const { variables, copies } = openList(list, freshName);
  const record = freshName('record-');
  variables.push(elementVariable(record, kind));
  copies.push(copy("''", toVariable(record)));
  for (const [index, variable] of snapshot.entries()) {
    const slot = freshName('slot-');
    variables.push(elementVariable(slot, `v${index}`));
    if (holdsText(variable)) {
      copies.push(copy(fromVariable(declaredName(variable)), toVariable(slot), IF_SET), append(record, slot));
    } else {
      const empty = freshName('slot-');
      variables.push(elementVariable(empty, `v${index}`));
      const query = appending('query', `$${empty}`, '.');
      const filled = copy(bpel('from', { variable: declaredName(variable) }, query), toVariable(slot), IF_SET);
      copies.push(copy("''", toVariable(empty)), filled, append(record, slot));
    }
  }
  return { variables, copies: [...copies, append(list, record)] };
}

/** Declares the variables of a snapshot anew, with the values that a record holds. */
export function restoreRecord(record: string, snapshot: XmlElement[]): Fragment {
  return {
    variables: snapshot.map(redeclare),
    copies: snapshot.map((variable, index) => {
      const name = declaredName(variable);
      if (holdsText(variable)) return copy(`$${record}/v${index}`, toVariable(name), { ignoreMissingFromData: 'yes' });
      const options = { ignoreMissingFromData: 'yes', keepSrcElementName: 'yes' };
      return copy(`$${record}/v${index}/*`, wholeVariable('to', name), options);
    }),
  };
}

/** It keeps its line, by which later passes know a variable of the user's. */
function redeclare(variable: XmlElement): XmlElement {
  const declaration = bpel('variable', { name: declaredName(variable), ...typeOf(variable) });
  declaration.line = variable.line;
  declaration.origin = variable.origin;
  return declaration;
}

function append(parent: string, child: string): XmlElement {
  return copy(appending('from', `$${parent}`, `$${child}`), toVariable(parent), IF_SET);
}

function appending(holder: 'from' | 'query', parent: string, child: string): XmlElement {
  const written = expression(holder, '', XPATH_2);
  written.text = `${declarePrefix(written, ODE_EXTENSION)}:insert-as-last-into(${parent}, ${child})`;
  return written;
}
