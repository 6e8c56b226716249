export const BPEL = 'http://docs.oasis-open.org/wsbpel/2.0/process/executable';
export const PARTNER_LINK_TYPES = 'http://docs.oasis-open.org/wsbpel/2.0/plnktype';
export const PROPERTIES = 'http://docs.oasis-open.org/wsbpel/2.0/varprop';
export const SERVICE_REFERENCES = 'http://docs.oasis-open.org/wsbpel/2.0/serviceref';
export const BPEL_DRAFT = 'http://schemas.xmlsoap.org/ws/2004/03/business-process/';
export const BPEL_1_1 = 'http://schemas.xmlsoap.org/ws/2003/03/business-process/';

export const XPATH_1 = 'urn:oasis:names:tc:wsbpel:2.0:sublang:xpath1.0';
export const XPATH_2 = 'urn:oasis:names:tc:wsbpel:2.0:sublang:xpath2.0';
export const XQUERY = 'urn:oasis:names:tc:wsbpel:2.0:sublang:xquery1.0';
export const XPATH_FUNCTIONS = 'http://www.w3.org/2005/xpath-functions';

export const WSDL = 'http://schemas.xmlsoap.org/wsdl/';
export const WSDL_SOAP = 'http://schemas.xmlsoap.org/wsdl/soap/';
export const WSDL_HTTP = 'http://schemas.xmlsoap.org/wsdl/http/';
export const XSD = 'http://www.w3.org/2001/XMLSchema';
export const XSLT = 'http://www.w3.org/1999/XSL/Transform';

export const ODE_DEPLOY = 'http://www.apache.org/ode/schemas/dd/2007/03';
export const ODE_EXTENSION = 'http://www.apache.org/ode/type/extension';
export const ODE_RECOVERY = 'http://ode.apache.org/activityRecovery';
export const ODE_EXTERNAL_VARIABLES = 'http://ode.apache.org/externalVariables';

/** Of the attributes that users may put on their activities, such as `vital`. */
export const LOCKSTEP_EXTENSION = 'urn:lockstep:bpel';
