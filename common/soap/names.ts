export type SoapVersion = '1.1' | '1.2';

export const ENVELOPE_NAMESPACE: Record<SoapVersion, string> = {
  '1.1': 'http://schemas.xmlsoap.org/soap/envelope/',
  '1.2': 'http://www.w3.org/2003/05/soap-envelope',
};

export const MEDIA_TYPE: Record<SoapVersion, string> = { '1.1': 'text/xml', '1.2': 'application/soap+xml' };

export const ADDRESSING_2005 = 'http://www.w3.org/2005/08/addressing';
export const ADDRESSING_2004 = 'http://schemas.xmlsoap.org/ws/2004/08/addressing';

export function isAddressing(element: { namespace: string }): boolean {
  return element.namespace === ADDRESSING_2005 || element.namespace === ADDRESSING_2004;
}
