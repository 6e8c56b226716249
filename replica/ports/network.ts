/** Authenticated links between sidecars. Messages to one peer keep their order, but any may be lost. */
export interface Network {
  /** Called once, before anything is sent. */
  listen(listener: NetworkListener): Promise<void>;
  /** Whom to keep links to, by replica id, each as `host:port`. An authenticated peer not named here is still heard. */
  setPeers(addresses: Map<string, string>): void;
  /** Never waits. Drops the message when there is no link, or when the peer has too much unread. */
  send(to: string, message: Buffer): void;
  close(): Promise<void>;
}

export interface NetworkListener {
  message(from: string, message: Buffer): void;
  /** Messages sent from now on reach the peer. */
  linked(peer: string): void;
  /** The link broke, which is how a killed process shows at once. */
  unlinked(peer: string): void;
}
