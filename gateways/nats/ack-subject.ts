export interface Delivered {
  /** Its place in the stream. */
  readonly sequence: number;
  /** Rises by one with everything that the consumer sends. */
  readonly delivery: number;
  /** In epoch milliseconds. */
  readonly time: number;
}

/** Reads `$JS.ACK.[domain.account.]stream.consumer.attempt.sequence.delivery.nanoseconds.pending`. */
export function parseAckSubject(subject: string): Delivered {
  const tokens = subject.split('.');
  const at = tokens.length === 9 ? 5 : 7;
  return { sequence: Number(tokens[at]), delivery: Number(tokens[at + 1]), time: Number(tokens[at + 2]?.slice(0, -6)) };
}
