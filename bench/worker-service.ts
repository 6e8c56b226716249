/** The worker as one replica of a service. `lockstep up` says in PORT where it listens. */
import { serveWorker } from './worker.js';

await serveWorker(Number(process.env.PORT));
