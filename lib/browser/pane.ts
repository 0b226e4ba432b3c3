// One side's folder: its entries, their order, the cursor and the marks.
import { type FileEntry, FileTransfer } from '../index';

export const ORDERS = ['name', 'size', 'time'] as const;

const byName = new Intl.Collator('en', { numeric: true }).compare;
const isFolder = (entry: FileEntry): number => Number(entry.type === 'directory');

export class Pane {
  path = '';
  /** The entries on show, in their order. */
  entries: FileEntry[] = [];
  cursor = 0;
  /** The index of the first entry on the screen. */
  top = 0;
  order: (typeof ORDERS)[number] = 'name';
  isReversed = false;
  filter = '';
  showsHidden = false;
  /** The names of the marked entries. Only entries on show are ever marked. */
  readonly marks = new Set<string>();
  /** The folder that `~` stands for. */
  home = '';
  #byName: FileEntry[] = [];
  #loads = 0;

  constructor(public files: FileTransfer) {}

  get current(): FileEntry | undefined {
    return this.entries[this.cursor];
  }

  get total(): number {
    return this.#byName.length;
  }

  /** What a command acts on: the marked entries, or else the one under the cursor. */
  get chosen(): FileEntry[] {
    return this.marks.size > 0
      ? this.entries.filter(({ name }) => this.marks.has(name))
      : this.entries.slice(this.cursor, this.cursor + 1);
  }

  /** Expands `~` in a path that the user has typed. */
  pathOf(text: string): string {
    return text.replace(/^~(?=\/|$)/, () => this.home);
  }

  /** Shows a folder, with the cursor on the name `select`. If it cannot be listed, the pane stays as it is. */
  async open(path: string, signal?: AbortSignal, select?: string): Promise<void> {
    this.#loads++;
    const listed = await this.files.list(path, { signal });
    const absolute = await this.files.changeDir(path, { signal });
    this.#loads++;
    if (absolute !== this.path)
      [this.path, this.filter, this.entries, this.cursor, this.top] = [absolute, '', [], 0, 0];
    if (this.entries.length === 0) this.marks.clear();
    this.#take(listed, select);
  }

  /** Lists the folder again. The result is dropped if the user has moved on meanwhile. */
  async refresh(signal?: AbortSignal, select?: string): Promise<void> {
    const load = ++this.#loads;
    const listed = await this.files.list(this.path, { signal });
    if (load === this.#loads) this.#take(listed, select);
  }

  #take(listed: FileEntry[], select?: string): void {
    this.#byName = listed.sort((a, b) => byName(a.name, b.name));
    if (select?.startsWith('.') && listed.some(({ name }) => name === select))
      this.showsHidden = true;
    this.arrange(select);
  }

  /** Applies the order, the filter and `showsHidden`. The cursor stays on its entry if it can. */
  arrange(select = this.current?.name): void {
    const parts = this.filter.toLowerCase().split('*');
    const matches = (name: string): boolean => {
      let at = 0;
      return parts.every((part) => (at = name.indexOf(part, at)) >= 0 && (at += part.length) >= 0);
    };
    const shown = this.#byName.filter(
      ({ name }) => (this.showsHidden || !name.startsWith('.')) && matches(name.toLowerCase()),
    );
    if (this.order === 'size') shown.sort((a, b) => b.size - a.size);
    if (this.order === 'time') shown.sort((a, b) => b.mtime.getTime() - a.mtime.getTime());
    if (this.isReversed) shown.reverse();
    this.entries = shown.sort((a, b) => isFolder(b) - isFolder(a));
    // A mark that cannot be seen would be deleted unawares.
    const names = new Set(this.marks.size > 0 ? shown.map(({ name }) => name) : []);
    for (const name of this.marks) if (!names.has(name)) this.marks.delete(name);
    const found = shown.findIndex(({ name }) => name === select);
    this.move(found < 0 ? 0 : found - this.cursor);
  }

  move(steps: number): void {
    this.cursor = Math.max(0, Math.min(this.entries.length - 1, this.cursor + steps));
  }

  toggleMark(): void {
    const name = this.current?.name;
    if (name !== undefined && !this.marks.delete(name)) this.marks.add(name);
    this.move(1);
  }

  toggleAllMarks(): void {
    if (this.marks.size > 0) return this.marks.clear();
    for (const { name } of this.entries) this.marks.add(name);
  }
}
