import { decodeXml } from '../../common/xml/decode.js';
import { parseXml, writeXml, XmlError, type XmlDocument, type XmlElement } from '../../common/xml/index.js';
import { refuse, type Findings } from '../findings.js';
import { WSDL, XSD, XSLT } from '../namespaces.js';
import { withoutDoctype } from './doctype.js';
import { ENGINE_SCHEMAS, importsOf, type Import } from './imports.js';
import { locationOf, pathsFor } from './locations.js';
import { refuseOutside, type Outside } from './outside.js';

const REMEDIES = {
  'xml-encoding': 'Save the file as UTF-8, or name its encoding in the XML declaration.',
  'xml-malformed': 'Correct the XML at this line.',
  'xml-doctype': 'Write out the entities, and remove the DOCTYPE.',
  'xml-too-deep': 'Flatten the document.',
};

/** What may be copied in from outside, by the namespace of its root. Clients can read a copy through `?wsdl`. */
const EXTENSIONS = new Map([
  [WSDL, '.wsdl'],
  [XSD, '.xsd'],
  [XSLT, '.xsl'],
]);

/** The files of a unit. One moves from `files` to `documents` when it is first opened as XML. */
export class Sources {
  readonly files: Map<string, Buffer>;
  readonly documents: Map<string, XmlDocument>;
  readonly #originals: Map<string, Buffer>;
  readonly #findings: Findings;
  readonly #outside: Outside;
  /** Where each copy came from, by its path. */
  readonly #bases = new Map<string, URL>();
  /** The path of each copy, by the URL that named it. */
  readonly #copies = new Map<string, string>();
  /** A location is rewritten once it is resolved, so it must not be resolved again. */
  readonly #targets = new WeakMap<XmlElement, string>();

  /**
   * `originals` is what the version and `?wsdl` are made of, so it is kept able to stand alone: it gains what is
   * imported from outside, and a document in it is rewritten if it has a DOCTYPE or such an import.
   */
  constructor(
    originals: Map<string, Buffer>,
    documents: Map<string, XmlDocument>,
    findings: Findings,
    outside: Outside,
  ) {
    this.files = new Map(originals);
    this.documents = documents;
    this.#originals = originals;
    this.#findings = findings;
    this.#outside = outside;
  }

  has(path: string): boolean {
    return this.files.has(path) || this.documents.has(path);
  }

  pathsEndingIn(suffix: string): string[] {
    return [...this.files.keys(), ...this.documents.keys()].filter((path) => path.endsWith(suffix)).sort();
  }

  open(path: string): XmlElement {
    const known = this.documents.get(path);
    if (known) return known.root;
    const { document, hadDoctype } = parse(path, this.files.get(path) ?? Buffer.alloc(0));
    if (hadDoctype) this.#keepAsOriginal(path, document);
    this.documents.set(path, document);
    this.files.delete(path);
    return document.root;
  }

  /** The file that a location names, which is copied in if it lies outside. `at` is where the location is written. */
  resolve(from: string, location: string, at: XmlElement): string {
    const base = this.#bases.get(from);
    const paths = base ? [] : pathsFor(from, location);
    if (paths.length === 0) {
      const url = this.#outside.locate(location, base ?? this.#outside.urlOf(from), at);
      paths.push(this.#outside.pathInUnit(url) ?? this.#copies.get(url.href) ?? this.#copy(url, location, at));
    }
    return (
      paths.find((path) => this.has(path)) ??
      refuse({
        code: 'missing-import',
        at,
        message: `"${location}" is imported, but the unit has no file ${paths[0]}`,
        remedy: 'Add the file or correct the location. Upper and lower case differ.',
      })
    );
  }

  /**
   * Opens a document and all that it imports, directly or not, as far as `follows` allows. What cannot be opened becomes
   * a finding.
   */
  openWithImports(path: string, follows: (each: Import) => boolean = () => true): Map<string, XmlElement> {
    const opened = new Map<string, XmlElement>();
    const wanted = new Set([path]);
    for (const from of wanted) {
      const root = this.#findings.attempt(() => this.open(from));
      if (!root) continue;
      opened.set(from, root);
      for (const each of importsOf(root).filter(follows)) {
        if (pathsFor(from, each.location).some((file) => ENGINE_SCHEMAS.includes(file) && !this.has(file))) continue;
        const target = this.#targets.get(each.element) ?? this.#findings.attempt(() => this.#link(from, each));
        if (target !== undefined) wanted.add(target);
      }
    }
    return opened;
  }

  #link(from: string, { element, attribute, location }: Import): string {
    const target = this.resolve(from, location, element);
    const rewritten = locationOf(from, target);
    element.setAttribute(attribute, rewritten);
    this.#targets.set(element, target);
    const original = this.#originals.get(from);
    if (original && !pathsFor(from, location).includes(target)) {
      const document = parseXml(original);
      for (const each of importsOf(document.root)) {
        if (each.location === location) each.element.setAttribute(each.attribute, rewritten);
      }
      this.#keepAsOriginal(from, document);
    }
    return target;
  }

  #copy(url: URL, location: string, at: XmlElement): string {
    const { bytes, base } = this.#outside.read(url, location, at);
    const stem = this.#outside.stemOf(url);
    let document: XmlDocument;
    try {
      ({ document } = read(bytes));
    } catch (error) {
      if (!(error instanceof XmlError)) throw error;
      refuseOutside(at, location, `at its line ${error.line} ${error.message}`);
    }
    const extension =
      EXTENSIONS.get(document.root.namespace) ?? refuseOutside(at, location, 'is not a WSDL, schema or stylesheet');
    const path = stem + extension;
    this.documents.set(path, document);
    this.#keepAsOriginal(path, document);
    this.#bases.set(path, base);
    this.#copies.set(url.href, path);
    return path;
  }

  #keepAsOriginal(path: string, document: XmlDocument): void {
    this.#originals.set(path, Buffer.from(writeXml(document)));
  }
}

function read(bytes: Buffer): { document: XmlDocument; hadDoctype: boolean } {
  const text = decodeXml(bytes);
  const expanded = withoutDoctype(text);
  return { document: parseXml(expanded ?? text), hadDoctype: expanded !== undefined };
}

function parse(file: string, bytes: Buffer): ReturnType<typeof read> {
  try {
    return read(bytes);
  } catch (error) {
    if (!(error instanceof XmlError)) throw error;
    return refuse({
      code: error.code,
      at: { file, line: error.line },
      message: error.message,
      remedy: REMEDIES[error.code],
    });
  }
}
