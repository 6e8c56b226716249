import { posix } from 'node:path';
import { digestOf } from '../../common/digest.js';
import { xpathLiteral, type XmlElement } from '../../common/xml/index.js';
import { callsIn, expressionsIn, isCallTo } from '../bpel/expressions.js';
import { replaceSpans } from '../bpel/xpath.js';
import type { Findings } from '../findings.js';
import { BPEL, XSLT } from '../namespaces.js';
import type { ProcessSource } from './descriptor.js';
import { locationOf, pathsFor } from './locations.js';
import type { Sources } from './sources.js';

/**
 * Opens the stylesheets that a process runs and those that they import, and writes each location as ODE needs it:
 * relative to the process, even inside a stylesheet, and with no character that a URI would escape.
 */
export function openStylesheets(process: ProcessSource, sources: Sources, findings: Findings): Map<string, XmlElement> {
  const opened = new Map<string, XmlElement>();

  const follow = (from: string, location: string, at: XmlElement): string | undefined =>
    findings.attempt(() => {
      const besideProcess = pathsFor(process.file, location).find((each) => sources.has(each));
      const path = besideProcess ?? sources.resolve(from, location, at);
      opened.set(path, sources.open(path));
      return plainLocation(process.file, path, sources);
    });

  for (const expression of expressionsIn(process.root)) {
    const edits = callsIn(expression).flatMap((call) => {
      const literal = isCallTo(call, BPEL, 'doXslTransform') ? call.literals[0] : undefined;
      const location = literal && follow(process.file, literal.value, expression);
      return literal && location && location !== literal.value ? [{ ...literal, text: xpathLiteral(location) }] : [];
    });
    if (edits.length > 0) expression.text = replaceSpans(expression.ownText, edits);
  }
  // The loop also reaches the stylesheets that it opens.
  for (const [path, root] of opened) {
    for (const element of [...root.elements(XSLT, 'import'), ...root.elements(XSLT, 'include')]) {
      const location = follow(path, element.attribute('href') ?? '', element);
      if (location) element.setAttribute('href', location);
    }
  }
  return opened;
}

/** A stylesheet with an awkward path is written a second time, under a plain name beside the process. */
function plainLocation(processFile: string, path: string, sources: Sources): string {
  const location = locationOf(processFile, path);
  const document = sources.documents.get(path);
  if (!document || !location.includes('%')) return location;
  const name = `stylesheet-${digestOf(path).slice(0, 12)}.xsl`;
  sources.documents.set(posix.join(posix.dirname(processFile), name), document);
  return name;
}
