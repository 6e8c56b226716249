/** The restart command of a local sidecar. Arguments: STATE_FOLDER REPLICA. */
import { messageOf } from '../../common/errors.js';
import { askLauncher } from './control.js';

const [folder = '', replica = ''] = process.argv.slice(2);
try {
  await askLauncher(folder, { kind: 'replaceEngine', replica });
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}
