type Write = (fields: object, message: string) => void;

/** The part of pino that Lockstep uses. Payloads and secrets never go in. */
export interface Logger {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}
