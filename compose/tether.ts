import { Socket } from 'node:net';

// Preloaded into the launcher's Node children. The launcher holds the other end of standard input, so they go with
// it even when it is killed outright.
if (process.stdin instanceof Socket) {
  process.stdin
    .once('close', () => process.exit(1))
    .resume()
    .unref();
}
