import type { XmlElement } from '../../common/xml/index.js';
import { lineOf } from '../findings.js';

/** Why a process has its class. */
export interface Reason {
  line: number | undefined;
  text: string;
}

export function because(at: XmlElement, text: string): Reason {
  return { line: lineOf(at), text };
}
