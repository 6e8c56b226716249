import type { QName, XmlElement } from '../../common/xml/index.js';

/** Where something is defined. */
interface Defined {
  file: string;
  source: XmlElement;
}

/** It has an element or a type. */
export interface Part {
  name: string;
  element?: QName;
  type?: QName;
}

export interface Message extends Defined {
  name: QName;
  parts: Part[];
}

export interface Operation {
  name: string;
  source: XmlElement;
  /** Without parts when the operation has no input, in which case it can be invoked but not provided. */
  input: Message;
  /** Absent when the operation is one-way. */
  output?: Message;
  faults: { name: QName; message: Message }[];
}

export interface PortType extends Defined {
  name: QName;
  operations: Operation[];
}

/** How one message travels in a SOAP envelope. Empty in an HTTP binding. */
export interface BoundMessage {
  /** The element around the parts, in the RPC style. */
  wrapper?: QName;
  bodyParts: Part[];
  /** A header's part may belong to another message than the body's. */
  headers: { message: Message; part: Part }[];
}

export interface BoundOperation {
  operation: Operation;
  source: XmlElement;
  soapAction: string;
  input: BoundMessage;
  output?: BoundMessage;
}

export interface Binding extends Defined {
  name: QName;
  kind: 'soap' | 'http';
  portType: PortType;
  operations: BoundOperation[];
}

export interface Port extends Defined {
  service: QName;
  name: string;
  binding: Binding;
  /** As the WSDL has it. */
  address: string;
  /** The `soap:address` or `http:address`. */
  addressSource: XmlElement;
}

export interface Alias extends Defined {
  part?: Part;
  /** The `<query>`, when there is one with text in it. */
  query?: XmlElement;
}
