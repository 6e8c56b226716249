// One unit, saved in the ways that editors and other systems save files.
import { call, mark, sequence } from './activities.js';
import { unitFiles } from './unit.js';

const SHEET = `<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:include href="letters.xsl"/>
  <xsl:output method="text"/>
  <xsl:template match="/"><xsl:value-of select="concat($letter, .)"/></xsl:template>
</xsl:stylesheet>`;
const LETTERS = `<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
  <xsl:variable name="letter" select="'ß'"/>
</xsl:stylesheet>`;
const SCHEMA = `<xsd:schema xmlns:xsd="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:extra">
  <!-- Größe -->
  <xsd:element name="extra" type="xsd:string"/>
</xsd:schema>`;

export const SAVED_REPLY = 'é(ü)(ßgo)';

const declared = (encoding, text) => `<?xml version="1.0" encoding="${encoding}"?>\n${text}`;
const everyFile = (change) => (files) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [path, change(text)]));

/** Moves the files. `spell` is how the other files write the new names. */
const moved = (names, spell) => (files) => {
  const rename = (text) =>
    Object.entries(names).reduce((result, [old, name]) => result.replaceAll(old, spell(name)), text);
  return Object.fromEntries(Object.entries(files).map(([path, text]) => [names[path] ?? path, rename(text)]));
};
const SPACED = {
  'process.bpel': 'my process.bpel',
  'contract.wsdl': 'the contract.wsdl',
  'extra.xsd': 'more types/extra 1.xsd',
  'sheet.xsl': 'style sheet.xsl',
  'letters.xsl': 'große letters.xsl',
};

export const SAVED_FORMS = {
  Clean: (files) => files,
  ByteOrderMark: everyFile((text) => `\uFEFF${text}`),
  Utf16: everyFile((text) => Buffer.from(`\uFEFF${declared('UTF-16', text)}`, 'utf16le')),
  Utf16BigEndian: everyFile((text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()),
  Latin1: everyFile((text) => Buffer.from(declared('ISO-8859-1', text), 'latin1')),
  Crlf: everyFile((text) => text.replaceAll('\n', '\r\n')),
  // `bpel` is the prefix of the elements that the transformer builds.
  OtherPrefixes: everyFile((text) => text.replaceAll('xmlns:t=', 'xmlns:bpel=').replace(/\bt:/g, 'bpel:')),
  Spaces: moved(SPACED, (name) => name),
  EncodedSpaces: moved(SPACED, encodeURI),
};

/** The files of the unit in one of the `SAVED_FORMS`. */
export function savedFiles(form, options) {
  const body = sequence(mark('é'), call('echo', "'ü'"), call('echo', "b:doXslTransform('sheet.xsl', $request.body)"));
  const files = unitFiles({
    ...options,
    body,
    files: { 'sheet.xsl': SHEET, 'letters.xsl': LETTERS, 'extra.xsd': SCHEMA },
  });
  const schemaImport = '<xsd:import namespace="urn:extra" schemaLocation="extra.xsd"/>';
  files['contract.wsdl'] = files['contract.wsdl'].replace('<xsd:complexType', `${schemaImport}$&`);
  return SAVED_FORMS[form](files);
}
