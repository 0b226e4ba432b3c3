import fs from 'node:fs';
import path from 'node:path';
import { cache } from '../scripts/setup/shell.mjs';

const RESULTS = path.join(cache, 'bench-rows.json');

/** The rows of the last whole run in this checkout. */
export function loadRows() {
  if (!fs.existsSync(RESULTS)) throw new Error('run the whole benchmark first: npm run bench');
  return JSON.parse(fs.readFileSync(RESULTS, 'utf8'));
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const show = (value, digits, unit = '') =>
  value === undefined ? '' : value.toFixed(digits) + unit;

/** Runs the contests and prints their tables, in Markdown. */
export class Report {
  /** Each contest's title, medians and targets. */
  #rows = [];

  constructor({ runs, only }) {
    this.runs = runs;
    this.only = only;
  }

  /** Without delay the processors are the limit, and times vary more than the contestants differ. */
  runsAgainst(server) {
    return server.relay ? this.runs : this.runs * 3;
  }

  wants(title) {
    return this.only.test(title);
  }

  /**
   * Contestants take turns, so that a slow moment of the machine hits all alike; the first is ours.
   * `after` checks each run's result and removes it. Gives each one's medians.
   */
  async contest(title, contestants, { before, after, time = 'seconds', runs = this.runs } = {}) {
    const samples = Object.fromEntries(Object.keys(contestants).map((name) => [name, []]));
    for (let run = 0; run < runs; run++) {
      for (const [name, start] of Object.entries(contestants)) {
        await before?.(run);
        const sample = await start();
        await after?.(sample, name);
        samples[name].push({ ...sample, time: sample[time] });
      }
    }
    const medians = {};
    console.log(`\n### ${title}\n\n| | seconds | times ours | CPU s | peak MiB | JS busy |`);
    console.log('| --- | ---: | ---: | ---: | ---: | ---: |');
    for (const [name, all] of Object.entries(samples)) {
      const figures = Object.keys(all[0]).map((key) => [
        key,
        median(all.map((sample) => sample[key])),
      ]);
      const row = (medians[name] = Object.fromEntries(figures));
      row.ratio = row.time / Object.values(medians)[0].time;
      const cells = [
        show(row.time, 2),
        show(row.ratio, 2),
        show(row.cpu, 2),
        show(row.peakMiB, 0),
        show(row.busy, 1, '%'),
      ];
      console.log(`| ${name} | ${cells.join(' | ')} |`);
    }
    this.#rows.push({ title, medians, targets: [] });
    console.log();
    return medians;
  }

  /** This and the next two set a target for the last contest. */
  atLeast(what, measured, target, unit = 'x') {
    this.#judge(what, `at least ${target}${unit}`, show(measured, 2, unit), measured >= target);
  }

  atMost(what, measured, target, unit = 'x') {
    this.#judge(
      what,
      `at most ${target}${unit}`,
      show(measured, unit ? 2 : 0, unit),
      measured <= target,
    );
  }

  /** For our own `busy` or `peakMiB`, whose column then shows the target. */
  limit(column, target) {
    const [ours] = Object.values(this.#rows.at(-1).medians);
    this.atMost(column, ours[column], target, column === 'busy' ? '%' : '');
  }

  #judge(what, target, measured, isMet) {
    this.#rows.at(-1).targets.push({ what, target, measured, isMet });
    console.log(`- ${what}: ${measured} (${target})${isMet ? '' : ' MISSED'}`);
  }

  printMisses() {
    const misses = this.#rows.flatMap(({ title, targets }) =>
      targets.filter(({ isMet }) => !isMet).map(({ what }) => `- ${title}: ${what}`),
    );
    console.log([`\n### Targets missed: ${misses.length}\n`, ...misses].join('\n'));
  }

  save() {
    fs.writeFileSync(RESULTS, JSON.stringify(this.#rows));
  }
}
