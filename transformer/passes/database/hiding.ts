import type { XmlElement } from '../../../common/xml/index.js';
import { findDeclaration, kindOf, namingAttributeOf, ownerOf } from '../../bpel/declarations.js';
import { renameDeclaration } from '../../bpel/rename.js';
import { elementsIn, nameSource } from '../../bpel/tree.js';

/** A commit stores the variables that an inner one hides too, so each must have a name wherever the process waits. */
export function uncoverVariables(process: XmlElement): void {
  const freshName = nameSource(process);
  for (const declaration of elementsIn(process, 'variable', 'catch', 'onEvent', 'forEach')) {
    const name = declaration.attribute(namingAttributeOf(declaration));
    if (name === undefined) continue;
    const outside = ownerOf(declaration).parent;
    if (outside && findDeclaration(kindOf(declaration), name, outside)) {
      renameDeclaration(declaration, freshName(`${name}-`));
    }
  }
}
