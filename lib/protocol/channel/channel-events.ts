import type { Duplex, Readable } from 'node:stream';
import type { ExitStatus } from './core';

/** The events of a Channel, each with the arguments of its listener. */
export interface ChannelEvents {
  /** The server has sent EOF. Data that came before it may still be unread. */
  eof: [];
  /** The server has reported how the program ended. Output may still follow. */
  exit: [status: ExitStatus];
  /** A chunk of the program's stdout: a Buffer or, after `setEncoding()`, a string. */
  data: Parameters<Parameters<Duplex['on']>[1]>;
  /** All of stdout has been read. */
  end: [];
  /** The stream has closed, and emits nothing more. */
  close: [];
  /** The session was lost, or a write failed. */
  error: [error: Error];
  /** There is room to write again, after `write()` returned false. */
  drain: [];
  /** All that was written has been sent, and EOF after it. */
  finish: [];
  /** `read()` has data to give, or the stream has ended. */
  readable: [];
  /** The stream has stopped emitting `data`. */
  pause: [];
  /** The stream has started to emit `data`. */
  resume: [];
  /** A stream has been piped into the channel. */
  pipe: [source: Readable];
  /** A stream is no longer piped into the channel. */
  unpipe: [source: Readable];
}

/** The type of a Channel's `on()` and its relatives. */
export interface AddChannelListener<Self> {
  /** Adds a listener for one of the channel's own events. */
  <Name extends keyof ChannelEvents>(
    event: Name,
    listener: (...args: ChannelEvents[Name]) => void,
  ): Self;
  /** Adds a listener for any other event. */
  (...args: Parameters<Duplex['on']>): Self;
}
