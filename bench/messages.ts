/** The benchmark's one kind of message. */
import { SaxesParser } from 'saxes';

export interface Item {
  id: string;
  text: string;
}

export const NAMESPACE = 'urn:lockstep:bench';
export const CONTENT_TYPE = 'text/xml; charset=utf-8';

/** Ids and texts are the benchmark's own, and hold no markup. */
export function writeItem(element: string, { id, text }: Item): string {
  const item = `<${element} xmlns="${NAMESPACE}"><id>${id}</id><text>${text}</text></${element}>`;
  return `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>${item}</s:Body></s:Envelope>`;
}

export function readItem(envelope: string): Item {
  const item: Item = { id: '', text: '' };
  let field: keyof Item | undefined;
  const parser = new SaxesParser({ xmlns: true });
  parser.on(
    'opentag',
    ({ uri, local }) => (field = uri === NAMESPACE && (local === 'id' || local === 'text') ? local : undefined),
  );
  parser.on('closetag', () => (field = undefined));
  parser.on('text', (text) => field && (item[field] += text));
  parser.write(envelope).close();
  return item;
}
