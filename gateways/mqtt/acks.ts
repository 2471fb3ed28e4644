import type { Duplex } from 'node:stream';

export interface Unacked {
  readonly packetId: number;
  settled: boolean;
}

/** Sends PUBACKs once events are settled, in the order that they came, and only on the socket that they came on. */
export class Acks {
  readonly #socket: Duplex;
  readonly #queue: Unacked[] = [];
  #scheduled = false;

  constructor(socket: Duplex) {
    this.#socket = socket;
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  has(packetId: number): boolean {
    return this.#queue.some((unacked) => unacked.packetId === packetId);
  }

  add(packetId: number): Unacked {
    const unacked = { packetId, settled: false };
    this.#queue.push(unacked);
    return unacked;
  }

  settle(unacked: Unacked): void {
    unacked.settled = true;
    if (this.#scheduled || unacked !== this.#queue[0]) return;
    this.#scheduled = true;
    setImmediate(() => this.flush());
  }

  flush(): void {
    this.#scheduled = false;
    const open = this.#queue.findIndex(({ settled }) => !settled);
    const ready = this.#queue.splice(0, open < 0 ? Infinity : open);
    if (ready.length === 0 || !this.#socket.writable) return;
    // 40 02 and the packet id is a PUBACK of success in both versions.
    const packets = Buffer.allocUnsafe(4 * ready.length);
    ready.forEach(({ packetId }, index) => packets.writeUInt32BE(0x40020000 | packetId, 4 * index));
    this.#socket.write(packets);
  }
}
