/** A document that a unit imports from outside its folder. */
export interface OutsideDocument {
  bytes: Buffer;
  /** What the locations in it are relative to. */
  base: URL;
}

export interface EndpointFile {
  /** Findings name it so. */
  path: string;
  bytes: Buffer;
}

/** What a unit needs from outside its folder. Whatever of it the unit uses becomes part of the unit's version. */
export interface UnitOptions {
  /** Gives a document that a unit imports by URL, or throws why it cannot. Without it such an import is refused. */
  readUrl?: (url: URL) => OutsideDocument;
  /** ODE's engine-wide `.endpoint` files, or folders that hold them, such as its `WEB-INF/conf`. */
  endpointFiles?: readonly (string | EndpointFile)[];
  /** The values of `${system.NAME}` in `.endpoint` files, by name. */
  systemProperties?: Readonly<Record<string, string>>;
  /** The values of `${env.NAME}` in `.endpoint` files, by name. The caller's own environment is never read. */
  environment?: Readonly<Record<string, string>>;
}
