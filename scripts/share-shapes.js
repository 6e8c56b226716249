// The last step of the build. In Node 20, `{ ...old, added }` gives each object a hidden class of its own, which defeats
// the inline caches of all code that later reads it. With anything before the spread, the objects share one.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const NOTHING = '...null';

function leadingSpreadsIn(node, found = []) {
  const [first, second] = ts.isObjectLiteralExpression(node) ? node.properties : [];
  if (second && ts.isSpreadAssignment(first) && first.getText() !== NOTHING) found.push(first.getStart());
  ts.forEachChild(node, (child) => void leadingSpreadsIn(child, found));
  return found;
}

for (const part of ['common', 'coordinator', 'proxy', 'replica']) {
  const folder = fileURLToPath(new URL(`../dist/${part}`, import.meta.url));
  for (const name of readdirSync(folder, { recursive: true }).filter((each) => each.endsWith('.js'))) {
    const text = readFileSync(join(folder, name), 'utf8');
    const starts = leadingSpreadsIn(ts.createSourceFile(name, text, ts.ScriptTarget.Latest, true));
    const pieces = [0, ...starts].map((start, index) => text.slice(start, starts[index]));
    if (starts.length > 0) writeFileSync(join(folder, name), pieces.join(`${NOTHING}, `));
  }
}
