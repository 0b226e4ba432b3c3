import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { abortable, ignore } from '../../util/abort';
import type { Address } from './address';
import type { Connection } from './connection';
import type { ChannelCore } from './core';
import { connectLocally, splice } from './splice';
import { TunnelSocket } from './tunnel';

const PROTOCOL = 'MIT-MAGIC-COOKIE-1';
const FIRST_PORT = 6000;
const HEADER_LENGTH = 12;
const COOKIE_LENGTH = 16;

const padded = (length: number): number => (length + 3) & ~3;
const COOKIE_START = HEADER_LENGTH + padded(PROTOCOL.length);

/**
 * Asks xauth for a display's cookie. Undefined if the display needs none, or xauth does not know
 * it.
 */
async function realCookie(display: string): Promise<Buffer | undefined> {
  const { execFile } = await import('node:child_process');
  // xauth lists a forwarded display as `unix:N`, not as `localhost:N`.
  const listed = await promisify(execFile)(
    'xauth',
    ['list', display.replace(/^localhost:/, 'unix:')],
    { timeout: 10_000 },
  ).catch(ignore);
  const hex = new RegExp(`${PROTOCOL}\\s+([0-9a-f]{32})`).exec(listed?.stdout ?? '')?.[1];
  return hex === undefined ? undefined : Buffer.from(hex, 'hex');
}

/**
 * Forwards X11. As in ssh, the server gets a random cookie, which is replaced by the real one in
 * each connection.
 */
export class X11Forwarding {
  readonly #displays = new Map<string, { address: Address; cookie?: Buffer; isSingle: boolean }>();

  constructor(private readonly connection: Connection) {}

  /**
   * Returns the cookie and the screen for the x11-req, and accepts the server's X11 channels for as
   * long as `core` is open.
   */
  async offer(
    core: ChannelCore,
    display = process.env.DISPLAY,
    isSingle: boolean,
    signal?: AbortSignal,
  ): Promise<{ cookie: string; screen: number }> {
    const [, host, number, screen = '0'] =
      /^([^-].*|):(\d{1,4})(?:\.(\d+))?$/.exec(display ?? '') ?? [];
    if (number === undefined)
      throw core.thread.fail(
        'EINVAL',
        'there is no X11 display to forward: set DISPLAY, such as :0',
        core,
      );
    const address =
      host === '' || host === 'unix'
        ? { path: `/tmp/.X11-unix/X${number}` }
        : // XQuartz names its socket, as in /private/tmp/com.apple.launchd.x/org.xquartz:0.
          host!.startsWith('/')
          ? { path: `${host}:${number}` }
          : { host, port: FIRST_PORT + Number(number) };
    const fake = randomBytes(COOKIE_LENGTH).toString('hex');
    this.#displays.set(fake, {
      address,
      isSingle,
      cookie: await abortable(realCookie(display!), signal),
    });
    const stop = this.connection.incoming.expect('x11', (offer) => {
      const client = new TunnelSocket(offer.accept('forward X11'));
      this.#serve(client).catch(() => client.destroy());
      return true;
    });
    void core.whenEnded().then(() => {
      stop();
      this.#displays.delete(fake);
    });
    return { cookie: fake, screen: Number(screen) };
  }

  async #serve(client: TunnelSocket): Promise<void> {
    let setup: Buffer | null;
    client.setTimeout(30_000, () => client.destroy());
    while (!(setup = client.read(COOKIE_START + COOKIE_LENGTH) as Buffer | null))
      await once(client, 'readable');
    client.setTimeout(0);
    const fake = setup.toString('hex', COOKIE_START);
    const display = this.#displays.get(fake);
    if (!display || !setup.subarray(HEADER_LENGTH).includes(PROTOCOL)) return void client.destroy();
    // The server is asked to allow only one too, but need not be trusted to.
    if (display.isSingle) this.#displays.delete(fake);
    const server = connectLocally(display.address);
    // Bytes 6 to 9 hold the lengths of the protocol's name and of the cookie.
    server.write(
      display.cookie
        ? Buffer.concat([setup.subarray(0, COOKIE_START), display.cookie])
        : setup.subarray(0, HEADER_LENGTH).fill(0, 6, 10),
    );
    splice(server, client);
  }
}
