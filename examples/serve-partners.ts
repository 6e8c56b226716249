/** `npm run partners`: the examples' partners, at the address that their WSDL files name. */
import { PARTNER_PORT, servePartners } from './partners.js';

await servePartners(PARTNER_PORT, ({ name, fields }) => console.log(name, JSON.stringify(fields)));
console.log(`The example partners listen on http://127.0.0.1:${PARTNER_PORT} and print each call.`);
