import type { QName, XmlDocument, XmlElement } from '../../common/xml/index.js';
import type { Problem } from '../findings.js';
import type { Definitions } from '../wsdl/definitions.js';
import type { Port } from '../wsdl/model.js';

export const DEPLOY_FILE = 'deploy.xml';

/** A unit in memory. Paths are relative to its folder, with `/` between folders. */
export interface Unit {
  /** The name of its folder. */
  name: string;
  /** The descriptor, processes, WSDL, and the schemas and stylesheets they use. The output is written from these trees. */
  documents: Map<string, XmlDocument>;
  /** Every other file, `.endpoint` files among them. The output holds them as they are here. */
  files: Map<string, Buffer>;
  /** The root of deploy.xml. */
  deployment: XmlElement;
  processes: Process[];
}

/** A deployed process. Its tree is WS-BPEL 2.0, whichever dialect it was written in. */
export interface Process {
  name: QName;
  /** The name in its .bpel file, which ODE gives as `$ode:processQName`. deploy.xml may deploy it under another. */
  type: QName;
  file: string;
  root: XmlElement;
  /** The namespace of BPEL that it was written in. */
  dialect: string;
  /** Its `<process>` in deploy.xml. */
  deployment: XmlElement;
  /** The WSDL that it imports, directly or not. */
  definitions: Definitions;
  /** The roots of the stylesheets that it runs, and of those they import, by file. */
  stylesheets: Map<string, XmlElement>;
  /** By the name of the partner link, which is how ODE binds them whatever their scope. */
  provides: Map<string, Endpoint>;
  invokes: Map<string, Endpoint>;
  /** What makes it unsafe in the `.endpoint` and `.axis2` files of its ports. */
  hazards: Problem[];
}

/** A port that a partner link is bound to. */
export interface Endpoint {
  /** Its name in the manifest: the end of the path for a provided service, the logical name for a partner. */
  name: string;
  port: Port;
  /** Its `<provide>` or `<invoke>` in deploy.xml. */
  deployment: XmlElement;
  /** What the unit's and the engine's `.endpoint` files set for this port: known, well-formed and expanded values only. */
  settings: ReadonlyMap<string, string>;
}
