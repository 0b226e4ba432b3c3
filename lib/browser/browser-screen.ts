import { homedir } from 'node:os';
import { connectTo, labelOf } from './connecting';
import {
  copy,
  enter,
  goTo,
  goUp,
  makeFolder,
  refresh,
  remove,
  rename,
  type Scene,
  setFilter,
  showDetails,
} from './file-commands';
import { ORDERS, Pane } from './pane';
import { drawPane, PANE_FRAME } from './pane-view';
import type { Context, Next, Screen } from './screens';
import type { Key } from './terminal';
import { fit, type Row } from './text';
import { Transfers } from './transfers';

/** How often a transfer's figures are drawn, and the connection is looked at. */
const TICK = 250;

const KEY_LINE = ' ? help  Tab side  Space mark  c copy  n mkdir  r rename  d delete  q quit';

/** Each key's names, how the help writes them, and what the help says. */
type Binding = [keys: Key[], shown: string, help: string, run: (scene: Scene) => unknown];

/** The two panes: this machine on the left, and the server on the right. */
export class BrowserScreen implements Screen {
  readonly #local: Pane;
  readonly #remote: Pane;
  readonly #transfers: Transfers;
  #active: Pane;
  #page = 1;
  #isLost = false;
  #timer?: NodeJS.Timeout;
  #next?: Next;

  constructor(private readonly context: Context) {
    this.#active = this.#local = new Pane(context.local);
    this.#remote = new Pane(context.remote!);
    this.#transfers = new Transfers(context.log);
  }

  readonly #bindings: Binding[] = [
    [['UP', 'k'], '↑ ↓', 'move; also k j, PgUp PgDn, Home End', ({ pane }) => pane.move(-1)],
    [['DOWN', 'j'], '', '', ({ pane }) => pane.move(1)],
    [['PAGE_UP'], '', '', ({ pane }) => pane.move(-this.#page)],
    [['PAGE_DOWN'], '', '', ({ pane }) => pane.move(this.#page)],
    [['HOME'], '', '', ({ pane }) => pane.move(-Infinity)],
    [['END'], '', '', ({ pane }) => pane.move(Infinity)],
    [
      ['TAB', 'SHIFT_TAB'],
      'Tab ← →',
      'go to the other side',
      ({ other }) => (this.#active = other),
    ],
    [['LEFT'], '', '', () => (this.#active = this.#local)],
    [['RIGHT'], '', '', () => (this.#active = this.#remote)],
    [['ENTER'], 'Enter', 'enter the folder', enter],
    [['BACKSPACE', 'u'], 'Backspace u', 'go up', goUp],
    [['g'], 'g', 'go to a path', goTo],
    [
      ['s'],
      's',
      'sort by name, size or time; S reverses',
      ({ pane }) => {
        pane.order = ORDERS[(ORDERS.indexOf(pane.order) + 1) % ORDERS.length]!;
        pane.arrange();
      },
    ],
    [['S'], '', '', ({ pane }) => ((pane.isReversed = !pane.isReversed), pane.arrange())],
    [['/'], '/', 'filter by a part of the name; * is any text', setFilter],
    [
      ['.'],
      '.',
      'show hidden files, or hide them',
      ({ pane }) => ((pane.showsHidden = !pane.showsHidden), pane.arrange()),
    ],
    [[' ', 'INSERT'], 'Space', 'mark; * marks all or none', ({ pane }) => pane.toggleMark()],
    [['*'], '', '', ({ pane }) => pane.toggleAllMarks()],
    [
      ['ESCAPE'],
      'Esc',
      'drop the filter and the marks',
      ({ pane }) => (pane.marks.clear(), (pane.filter = ''), pane.arrange()),
    ],
    [['c', 'F5'], 'c F5', 'copy to the other side', copy],
    [['x'], 'x', 'cancel the copies', ({ transfers }) => void transfers.cancel()],
    [['n', 'F7'], 'n F7', 'make a folder', makeFolder],
    [['r', 'F6'], 'r F6', 'rename', rename],
    [['d', 'DELETE', 'F8'], 'd Del F8', 'delete', remove],
    [['i'], 'i', 'details', showDetails],
    [['CTRL_R'], '^R', 'list the folder again', (scene) => refresh(scene)],
    [['l'], 'l', 'the whole log', ({ dialogs, log }) => dialogs.view('Log', log.text, 'end')],
    [['o'], 'o', 'reopen a lost connection', ({ signal }) => this.#reopen(signal)],
    [['b'], 'b', 'disconnect, and go back to the form', () => this.#leave('connect')],
    [['q', 'F10'], 'q', 'quit; ^C does so without asking', () => this.#leave('quit')],
    [['?', 'F1'], '', '', ({ dialogs }) => dialogs.view('Keys', this.#help)],
  ];

  get #help(): string {
    return this.#bindings
      .flatMap(([, shown, help]) => (help ? shown.padEnd(13) + help : []))
      .join('\n');
  }

  async create(signal: AbortSignal): Promise<void> {
    const { address, dialogs, log } = this.context;
    const [local, remote] = [this.#local, this.#remote];
    this.#timer = setInterval(() => this.#tick(), TICK);
    [local.path, local.home] = [await local.files.pwd(), homedir()];
    remote.path = remote.home = await remote.files.pwd();
    const openLocal = local.open('.', signal).catch((error: unknown) => log.failure(error));
    await dialogs.busy(
      'Listing',
      Promise.all([openLocal, this.#openFirstOf(address.folders, signal)]),
    );
  }

  /** Shows the first of these folders of the server that can be listed, or else the login folder. */
  async #openFirstOf(folders: string[], signal: AbortSignal): Promise<void> {
    const pane = this.#remote;
    for (const folder of folders) {
      try {
        return await pane.open(pane.pathOf(folder), signal);
      } catch (error) {
        if (folder === folders.at(-1)) this.context.log.failure(error);
      }
    }
    await pane.open('.', signal);
  }

  async destroy(): Promise<void> {
    clearInterval(this.#timer);
    await this.#transfers.cancel();
  }

  #tick(): void {
    const { log, address } = this.context;
    const isLost = !this.#remote.files.isConnected();
    if (isLost && !this.#isLost)
      log.add(`The connection to ${labelOf(address)} is lost. Press o to reopen it`, true);
    if (isLost !== this.#isLost || this.#transfers.isBusy) this.context.redraw();
    this.#isLost = isLost;
  }

  async onKey(key: Key, signal: AbortSignal): Promise<Next | void> {
    const { dialogs, log, redraw } = this.context;
    const [pane, other] =
      this.#active === this.#local ? [this.#local, this.#remote] : [this.#remote, this.#local];
    const run = this.#bindings.find(([keys]) => keys.includes(key))?.[3];
    await run?.({ dialogs, log, redraw, pane, other, transfers: this.#transfers, signal });
    return this.#next;
  }

  async #reopen(signal: AbortSignal): Promise<void> {
    const { context } = this;
    const pane = this.#remote;
    if (pane.files.isConnected()) return context.log.add('The connection is open');
    await this.#transfers.cancel();
    await pane.files.disconnect();
    context.remote = pane.files = await connectTo(context, '', signal);
    await context.dialogs.busy('Listing', this.#openFirstOf([pane.path], signal));
  }

  async #leave(next: Next): Promise<void> {
    const question = 'A copy is running. Cancel it and leave?';
    if (
      !this.#transfers.isBusy ||
      (await this.context.dialogs.choose('Leave', question, { y: 'leave' }))
    )
      this.#next = next;
  }

  draw(width: number, height: number): Row[] {
    const { address, log } = this.context;
    const logHeight = Math.max(1, Math.min(6, Math.floor(height / 8)));
    const paneHeight = Math.max(PANE_FRAME + 1, height - logHeight - 2);
    this.#page = paneHeight - PANE_FRAME;
    const leftWidth = (width - 1) >> 1;
    const server = this.#isLost ? 'disconnected' : `${address.protocol}://${address.host}`;
    const left = drawPane(
      this.#local,
      'local',
      this.#active === this.#local,
      leftWidth,
      paneHeight,
    );
    const right = drawPane(
      this.#remote,
      server,
      this.#active === this.#remote,
      width - 1 - leftWidth,
      paneHeight,
    );
    return [
      ...left.map((row, y): Row => [...row, ['│', 'dim'], ...right[y]!]),
      this.#transfers.draw(width) ?? [['─'.repeat(width), 'dim']],
      ...log.draw(width, logHeight),
      [
        [
          fit(
            this.#isLost ? ' Connection lost:  o reopen  b back to the form  q quit' : KEY_LINE,
            width,
          ),
          'selected',
        ],
      ],
    ];
  }
}
