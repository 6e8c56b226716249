/** A logger that keeps what it is told in `lines`, as `{ level, message, ...fields }`. */
export function recordingLogger() {
  const lines = [];
  const writer = (level) => (fields, message) => lines.push({ level, message, ...fields });
  return { lines, debug: writer('debug'), info: writer('info'), warn: writer('warn'), error: writer('error') };
}
