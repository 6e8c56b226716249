import { invalid, validated } from '../../common/problems.js';
import { deliveryProblem } from '../../coordinator/delivery.js';
import { settingsSchema } from '../../coordinator/settings.js';
import { BAD_CONFIG, readMapping, type Mapping } from '../../proxy/config/document.js';

/** Checked here, so that a mistake is reported against the user's file and before anything starts. */
export function readFirstSettings(file: string): Mapping {
  const written = readMapping(file);
  const problem = deliveryProblem(validated(settingsSchema, written, BAD_CONFIG, file));
  if (problem) throw invalid(BAD_CONFIG, file, [problem]);
  return written;
}
